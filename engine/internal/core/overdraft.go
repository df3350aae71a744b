package core

import (
	"slices"
	"strings"
)

// Some commands may overdraw the ceiling, in modest amounts, as refusing them would keep data
// in or lose it:
//
//   - One that needs room to take data out, as a consumer group notes what it has delivered.
//   - A blocked command that is served.
//   - The rest of a script or transaction that has begun to write, since nothing is rolled back.
const (
	maxOverdrawBytes  = 256 << 10 // by one operation
	overdraftFraction = 16        // of the ceiling, by all together
	minOverdraftBytes = 1 << 20
)

func (c *Ctx) overdraft() int64 { return max(c.Shares().Data/overdraftFraction, minOverdraftBytes) }

// staysWithin leaves out ClientBytes, which can themselves be above the ceiling.
func (c *Ctx) staysWithin(overdraft, bytes int64) bool {
	return c.UsedMemory()+c.budget.reserved+bytes <= c.Shares().Data+overdraft
}

// mayOverdraw reports whether a single command may take that many bytes above the ceiling.
func (c *Ctx) mayOverdraw(bytes int64) bool {
	return bytes <= maxOverdrawBytes-c.budget.reserved && c.staysWithin(c.overdraft(), bytes)
}

// mayFinish is mayOverdraw for a script or transaction. It leaves part of the overdraft to single
// commands, and more unless it has taken data out, such as a job that it is about to put elsewhere.
func (c *Ctx) mayFinish(bytes int64) bool {
	b := &c.budget
	grown, overdraft := c.UsedMemory()-b.usedBefore, c.overdraft()/2
	if b.tookOut {
		overdraft += c.overdraft() / 4
	}
	return bytes <= maxOverdrawBytes-grown-b.reserved && c.staysWithin(overdraft, bytes)
}

// PlanToPutBack is for a transaction that may remove values and store them again, in that many
// bytes. It reports whether the overdraft has room for that.
func (c *Ctx) PlanToPutBack(bytes int64) bool {
	c.budget.tookOut = true
	return c.mayFinish(bytes)
}

// noteWrite follows a write command that has succeeded.
func (c *Ctx) noteWrite(cmd *Command) {
	b := &c.budget
	deletes := func(spec KeySpec) bool { return strings.Contains(spec.Flags, "delete") }
	b.begun, b.tookOut = true, b.tookOut || c.changed && slices.ContainsFunc(cmd.Keys, deletes)
}

// ReserveToDrain is Reserve for growth without which data cannot be taken out. A modest amount is granted at the ceiling too.
func (c *Ctx) ReserveToDrain(bytes int64) {
	may := c.mayOverdraw
	if c.Nested() {
		may, c.budget.tookOut = c.mayFinish, true
	}
	if bytes > c.RoomLeft() && may(bytes) {
		c.budget.reserved += bytes
		return
	}
	c.Reserve(bytes)
}
