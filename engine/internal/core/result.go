package core

import "math/bits"

// StoreResult ends a command that stores a collection of n elements: it replaces
// key with v, or removes it if n is 0, and replies n. The command has reserved v's
// size, and its arguments have room for the key.
func (c *Ctx) StoreResult(key []byte, v Value, n int, class EventClass, event string) {
	if n == 0 {
		c.Remove(key)
	} else {
		c.Peek(key) // an expired value is reported before it is replaced
		c.Create(key, v)
		c.Changed(key, class, event)
	}
	c.Out.Int(int64(n))
}

// Room is the memory drawn for a result whose size shows only as it is built.
type Room struct {
	c      *Ctx
	stored bool
	bytes  int64
}

// StoredRoom returns an empty Room that grows by Reserve.
func (c *Ctx) StoredRoom() Room { return Room{c: c, stored: true} }

// WorkingRoom returns an empty Room that grows by Borrow.
func (c *Ctx) WorkingRoom() Room { return Room{c: c} }

// Fit makes the room at least that large, or ends the command.
func (r *Room) Fit(bytes int64) {
	if bytes > r.bytes {
		r.grow(bytes)
	}
}

func (r *Room) grow(bytes int64) {
	if r.stored {
		r.c.Reserve(bytes - r.bytes)
	} else {
		bytes += bytes / 32 // so that few calls need to Borrow
		r.c.Borrow(bytes - r.bytes)
	}
	r.bytes = bytes
}

// SortSteps is the price of sorting n elements whose texts have that many bytes in all.
// Counting the comparisons would not do, as they differ between versions of Go.
func SortSteps(n int, textBytes int64) int64 {
	return int64(bits.Len(uint(n))) * (int64(n) + textBytes/(2*BytesPerStep))
}

// SearchSteps is the price of finding a key of that length in a tree of n.
func SearchSteps(n, keyBytes int) int64 {
	return int64(bits.Len(uint(n))) * int64(1+keyBytes/BytesPerStep)
}
