package core

import (
	"github.com/redoubt-kv/redoubt/engine/internal/clients"
	"github.com/redoubt-kv/redoubt/engine/internal/nocopy"
)

// At Level1 a script pays for a command by an estimate, plus what the handler reports here.

// ChargeLevel1 counts steps towards the budget of a script at Level1, and nowhere else.
func (c *Ctx) ChargeLevel1(steps int64) { c.work.level1Steps += steps }

// TakeWork returns what ChargeLevel1 has counted since the last call.
func (c *Ctx) TakeWork() (steps int64) {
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
		c.runaways = map[clients.Client]bool{}
	}
	c.runaways[c.conn()] = true
}

// triesEveryWaiter says that a change of a key has all its waiters of the right Type tried,
// whatever their Interest and however many block again. At Level1 each try leaves traces in the state.
func (t *Table) triesEveryWaiter() bool { return t.Level == Level1 }

// level1Patterns tries every pattern on a channel, as a script pays for each.
func (c *Ctx) level1Patterns(channel []byte) (matching []*clients.Audience) {
	for pattern, a := range c.clients.Subscriptions.Audiences(clients.Pattern) {
		if c.match(nocopy.Bytes(pattern), channel, new(int), maxMessageGlobSteps) {
			matching = append(matching, a)
		}
	}
	return matching
}

// MayCutReply reports whether a loop that only writes the reply may stop. That holds only at
// Level1, where nothing bounds such a loop, and its steps do not count.
func (c *Ctx) MayCutReply() bool { return c.Out.Full() && c.Level() == Level1 }
