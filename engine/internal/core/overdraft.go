package core

// Taking data out can need some room first: a consumer group notes what it has delivered, and a
// blocked move creates its destination. Such a command may overdraw the ceiling, in modest amounts.
// So may any blocked command that is served.
const (
	maxOverdrawBytes  = 256 << 10 // by one command
	overdraftFraction = 16        // of the ceiling, by all together
	minOverdraftBytes = 1 << 20
)

// mayOverdraw leaves out ClientBytes, which can themselves be above the ceiling.
func (c *Ctx) mayOverdraw(bytes int64) bool {
	ceiling := c.Shares().Data
	return bytes <= maxOverdrawBytes-c.budget.reserved &&
		c.UsedMemory()+c.budget.reserved+bytes <= ceiling+max(ceiling/overdraftFraction, minOverdraftBytes)
}

// ReserveToDrain is Reserve for growth without which data cannot be taken out. A modest amount is granted at the ceiling too.
func (c *Ctx) ReserveToDrain(bytes int64) {
	if bytes > c.RoomLeft() && c.mayOverdraw(bytes) {
		c.budget.reserved += bytes
		return
	}
	c.Reserve(bytes)
}
