package rdb

import "math/bits"

// A ziplist, the listpack's forerunner, is its size (4 bytes), the offset of
// its last entry (4), its entry count (2), the entries and packedEnd. An entry
// is the size of the one before, an encoding and data. These are the
// encodings' first bytes; below zlString14 the byte is a string's length.
const (
	zlString14 = 0x40 // 01LLLLLL LLLLLLLL
	zlString32 = 0x80 // the length follows, big-endian
	zlInt16    = 0xC0
	zlInt32    = 0xD0
	zlInt64    = 0xE0
	zlInt24    = 0xF0
	zlZero     = 0xF1 // from here up to zlInt8: the numbers 0 to 12
	zlInt8     = 0xFE
)

// longSize, as a size in a ziplist or zipmap, says that four bytes hold it.
const longSize = 0xFE

func (c *cursor) zipSize() uint64 {
	if size := c.uint(1); size != longSize {
		return size
	}
	return c.uint(4)
}

func walkZiplist(blob []byte, yield func([]byte) bool) error {
	c := cursor{rest: blob}
	size, tail, count := c.uint(4), c.uint(4), c.uint(2)
	if c.short || size != uint64(len(blob)) {
		return errSize
	}
	offset := func() uint64 { return size - uint64(len(c.rest)) }
	var found uint64
	last := offset()
	for ; c.more(); found++ {
		start := offset()
		previousSize := c.zipSize()
		entry, known := c.ziplistEntry()
		switch {
		case !known:
			return errEncoding
		case c.short:
			return errOverrun
		case previousSize != start-last:
			return errBackLink
		case !yield(entry):
			return nil
		}
		last = start
	}
	if tail != last {
		return errBackLink
	}
	return c.finish(count != uncounted, count, found)
}

func (c *cursor) ziplistEntry() (entry []byte, known bool) {
	switch first := c.uint(1); {
	case first < zlString14:
		return c.bytes(first), true
	case first < zlString32:
		return c.bytes((first-zlString14)<<8 | c.uint(1)), true
	case first < zlInt16:
		return c.bytes(uint64(bits.ReverseBytes32(uint32(c.uint(4))))), true
	case first == zlInt8:
		return c.intText(1), true
	case first == zlInt16:
		return c.intText(2), true
	case first == zlInt24:
		return c.intText(3), true
	case first == zlInt32:
		return c.intText(4), true
	case first == zlInt64:
		return c.intText(8), true
	case zlZero <= first && first < zlInt8:
		return c.decimal(int64(first - zlZero)), true
	}
	return nil, false
}
