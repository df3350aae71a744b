package rdb

import "errors"

var errOrder = errors.New("members are not in ascending order")

// walkIntset yields the members of an intset: their width in bytes (4 bytes),
// their count (4), and the numbers in ascending order.
func walkIntset(blob []byte, yield func([]byte) bool) error {
	c := cursor{rest: blob}
	width, count := c.uint(4), c.uint(4)
	switch {
	case c.short || width*count != uint64(len(c.rest)):
		return errSize
	case width != 2 && width != 4 && width != 8:
		return errEncoding
	}
	var previous int64
	for i := range count {
		v := decodeInt(c.bytes(width))
		if i > 0 && v <= previous {
			return errOrder
		}
		if !yield(c.decimal(v)) {
			break
		}
		previous = v
	}
	return nil
}
