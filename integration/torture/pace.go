package torture

const (
	// maxBurst is how many writes to one key a pipeline holds.
	maxBurst = 3
	// maxLanes is how many keys an unpaced linear workload has in use at a time. The
	// check is exponential in a key's concurrent commands, so a deep pipeline is
	// spread over many keys, and none sees more at once than in a paced round.
	maxLanes = 32
	// maxCommands bounds the history, which is kept in memory until the check. Beyond
	// it clients are paced again, and the round ends with its present step.
	maxCommands = 1_000_000
)

func (r *round) historyFull() bool { return r.commands.Load() >= maxCommands }

// lanes returns how many keys of a workload are in use.
func (r *round) lanes() int {
	if r.unpaced && !r.historyFull() {
		return maxLanes
	}
	return 1
}

// runsFree reports whether the client acts again without waiting for the beat. One
// whose node is down or refuses it waits, or it would only spin.
func (c *client) runsFree() bool { return c.lanes() > 1 && c.conn != nil && !c.rebuffed }

// burst returns how many writes to one key to pipeline.
func (c *client) burst() int { return pick(c.dice, 1, 1, 2, maxBurst) }

// width returns how many lanes the next pipeline covers.
func (c *client) width() int { return 1 + c.dice.IntN(c.lanes()) }

// pickLanes returns the lanes that the next pipeline covers.
func (c *client) pickLanes() []int {
	lanes := c.dice.Perm(c.lanes())
	return lanes[:1+c.dice.IntN(len(lanes))]
}

// depth returns how many commands to pipeline where the check's cost does not depend on it.
func (c *client) depth() int { return c.burst() * c.width() }
