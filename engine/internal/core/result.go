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

// DescentSteps is the price of one descent of a tree, or binary search, over n elements.
func DescentSteps(n int) int64 {
	const cachedLevels, missSteps = 10, 3
	levels := bits.Len(uint(n))
	return int64(levels + missSteps*max(levels-cachedLevels, 0))
}

// SearchSteps is DescentSteps for a key of that length, which may be compared at each level.
func SearchSteps(n, keyBytes int) int64 {
	return DescentSteps(n) + int64(bits.Len(uint(n)))*int64(keyBytes/(2*BytesPerStep))
}

// SortSteps is the price of sorting n elements whose texts have that many bytes in all.
// Counting the comparisons would not do, as they differ between versions of Go.
func SortSteps(n int, textBytes int64) int64 {
	return int64(n)*DescentSteps(n) + int64(bits.Len(uint(n)))*(textBytes/(2*BytesPerStep))
}
