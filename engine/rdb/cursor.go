package rdb

import (
	"errors"
	"strconv"
)

// A walker passes the entries of a packed blob to yield, in order, with
// integers as decimal text, until yield returns false. It validates as it
// goes, so it may fail after yielding entries.
type walker func(blob []byte, yield func(entry []byte) bool) error

const (
	// packedEnd is the last byte of a listpack, a ziplist and a zipmap.
	packedEnd = 0xFF
	// uncounted is the count in a listpack or ziplist with too many entries for it.
	uncounted = 0xFFFF
)

// What can be wrong with a packed blob.
var (
	errSize     = errors.New("size does not match the header")
	errCount    = errors.New("entry count does not match the header")
	errEnd      = errors.New("end marker is missing or misplaced")
	errOverrun  = errors.New("entry runs past the end")
	errEncoding = errors.New("unknown encoding")
	errBackLink = errors.New("wrong link to an earlier entry")
)

// cursor takes pieces off a blob. Asking for more than there is sets short and
// gives zero values, so a decoder checks bounds once per entry.
type cursor struct {
	rest   []byte
	short  bool
	digits []byte
}

func (c *cursor) bytes(n uint64) []byte {
	if n > uint64(len(c.rest)) {
		c.rest, c.short = nil, true
		return nil
	}
	p := c.rest[:n:n]
	c.rest = c.rest[n:]
	return p
}

// uint takes a little-endian number of size bytes.
func (c *cursor) uint(size uint64) uint64 { return decodeUint(c.bytes(size)) }

// intText takes a signed little-endian number of size bytes, as decimal does.
func (c *cursor) intText(size uint64) []byte { return c.decimal(decodeInt(c.bytes(size))) }

// decimal renders v as text that is valid until the next call.
func (c *cursor) decimal(v int64) []byte {
	c.digits = strconv.AppendInt(c.digits[:0], v, 10)
	return c.digits
}

// more reports whether an entry is next, rather than an end marker or nothing.
func (c *cursor) more() bool { return len(c.rest) > 0 && c.rest[0] != packedEnd }

// finish checks, once more is false, that only the end marker is left and
// that the header's count, if it gave one, was right.
func (c *cursor) finish(counted bool, announced, found uint64) error {
	switch {
	case len(c.rest) != 1:
		return errEnd
	case counted && announced != found:
		return errCount
	}
	return nil
}
