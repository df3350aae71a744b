package core

// At Level1 a script pays for a command by an estimate, plus what the handler reports here.

// ChargeLevel1 counts steps towards the budget of a script at Level1, and nowhere else.
func (c *Ctx) ChargeLevel1(steps int64) { c.work.level1Steps += steps }

// TakeLevel1Steps returns what ChargeLevel1 has counted since the last call.
func (c *Ctx) TakeLevel1Steps() (steps int64) {
	steps, c.work.level1Steps = c.work.level1Steps, 0
	return steps
}

// level1ScriptSteps gives a connection whose script has run out of steps a hundredth
// for the rest of the log entry, so that a pipeline of runaways stays short.
func (c *Ctx) level1ScriptSteps(budget int64) int64 {
	if !c.ReadOnly && c.runaways[c.conn()] {
		return budget / 100
	}
	return budget
}

func (c *Ctx) noteLevel1Runaway() {
	if c.ReadOnly {
		return
	}
	if c.runaways == nil {
		c.runaways = map[Client]bool{}
	}
	c.runaways[c.conn()] = true
}
