package core

// HandlerReserves is the Command.Growth of a command whose handler reserves all that it adds, if anything.
func HandlerReserves(*Ctx, [][]byte) int64 { return 0 }

// NewKeyGrowth is HandlerReserves, except that it counts the arguments if the first is a
// missing key. A transaction that has no room for those is then refused as a whole.
func NewKeyGrowth(c *Ctx, args [][]byte) int64 {
	if _, found := c.Peek(args[1]); found {
		return 0
	}
	return ArgumentGrowth(args)
}

// KeyBytes returns what is accounted to a key that holds a Value, beside the Value's Size.
func KeyBytes(key []byte) int64 { return EntryBytes + boxBytes + Allocated(len(key)) }

// SizeAt returns the bytes accounted to key and its value, or 0 if there is none.
func (c *Ctx) SizeAt(key []byte) int64 {
	if e, found := c.Peek(key); found {
		return e.Size(len(key))
	}
	return 0
}

// HasReserved reports whether the command has reserved that much in all.
func (c *Ctx) HasReserved(bytes int64) bool { return bytes <= c.budget.reserved }

// ReserveInAll is Reserve for the whole growth of a command, that for its arguments included.
func (c *Ctx) ReserveInAll(bytes int64) {
	if !c.HasReserved(bytes) {
		c.Reserve(bytes - c.budget.reserved)
	}
}

// ReserveReplacement is ReserveInAll for bytes that take the place of freed ones.
// Both exist for a while, and what of that is above the ceiling is borrowed.
func (c *Ctx) ReserveReplacement(bytes, freed int64) {
	c.ReserveInAll(bytes - freed)
	if overlap := bytes - c.budget.reserved; overlap > 0 {
		belowCeiling := min(overlap, max(c.RoomLeft(), 0))
		c.Borrow(overlap - belowCeiling)
		c.announce(belowCeiling)
	}
}
