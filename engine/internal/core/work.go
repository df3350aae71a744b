package core

import (
	"github.com/redoubt-kv/redoubt/engine/internal/glob"
)

const (
	// A pattern can cost its length times the text's. Beyond what ordinary ones
	// need, a command may take this many steps, and a subscriber's pattern that
	// many for one message, after which it does not match.
	maxCommandGlobSteps = 1 << 27
	maxMessageGlobSteps = 1 << 20
	globStepsPerWork    = 4

	// maxOvershootBytes is how far a transaction or script, which is not cut short
	// by maxmemory, may take the data above it.
	maxOvershootBytes = 1 << 30

	errCostlyPattern Error = "ERR pattern is too costly to match"
)

// work is what an operation has done that its arguments and replies do not show.
type work struct {
	steps       int64 // in the unit of the script budget
	globExcess  int   // of the current command
	scriptSteps int64
}

// Worked counts steps towards the budget of the script that runs the command, if any.
func (c *Ctx) Worked(steps int64) { c.work.steps += steps }

// TakeWork returns the steps counted since it was last called.
func (c *Ctx) TakeWork() (steps int64) {
	steps, c.work.steps = c.work.steps, 0
	return steps
}

// Selects matches a pattern for a command that only reads. If matching gets too
// costly it selects nothing more, and the command's reply becomes an error.
func (c *Ctx) Selects(pattern, text []byte) bool {
	return glob.IsAll(pattern) || c.match(pattern, text, &c.work.globExcess, maxCommandGlobSteps)
}

func (c *Ctx) match(pattern, text []byte, excess *int, limit int) bool {
	if *excess > limit {
		return false
	}
	const ordinaryPasses = 16
	ordinary := ordinaryPasses * (len(text) + 1)
	matched, steps := glob.Bounded(pattern, text, ordinary+limit-*excess)
	*excess += max(steps-ordinary, 0)
	c.Worked(1 + int64(steps/globStepsPerWork))
	return matched
}

// ScriptSteps returns how many of budget a script may take. The scripts of one
// transaction share it. A connection whose script has run out of steps gets a
// hundredth for the rest of the log entry, so a pipeline of runaways stays short.
func (c *Ctx) ScriptSteps(budget int64) int64 {
	if !c.ReadOnly && c.runaways[c.conn()] {
		budget /= 100
	}
	return max(budget-c.work.scriptSteps, 0)
}

// ScriptEnded notes what a script took, which must be the same on every replica.
func (c *Ctx) ScriptEnded(steps int64, ranOut bool) {
	if c.work.scriptSteps += steps; ranOut && !c.ReadOnly {
		if c.runaways == nil {
			c.runaways = map[Client]bool{}
		}
		c.runaways[c.conn()] = true
	}
}

func (s *State) farOverLimit() bool {
	return s.memory.limit != 0 && s.UsedMemory()-maxOvershootBytes > s.memory.limit
}
