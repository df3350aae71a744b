package bitmaps

import (
	"github.com/redoubt-kv/redoubt/engine/internal/argv"
	"github.com/redoubt-kv/redoubt/engine/internal/core"
)

const (
	maxBits int64 = argv.MaxStringBytes * 8

	errOffset core.Error = "ERR bit offset is not an integer or out of range"
	errBit    core.Error = "ERR bit is not an integer or out of range"
)

// parseOffset returns the bit offset of an argument that counts in units of step bits.
func parseOffset(arg []byte, step int64) (int64, error) {
	n, err := argv.IntIn(arg, 0, (maxBits-1)/step, errOffset)
	return n * step, err
}

// editBits returns the string at key for changing, padded to hold n bits, and
// whether that took padding.
func editBits(c *core.Ctx, key []byte, n int64) (s []byte, grown bool, err error) {
	length := int((n + 7) / 8)
	buf, err := c.EditStringTo(key, length)
	if err != nil {
		return nil, false, err
	}
	before := len(buf.Bytes)
	buf.Extend(length)
	return buf.Bytes, len(buf.Bytes) > before, nil
}

func getBit(c *core.Ctx, args [][]byte) error {
	offset, err := parseOffset(args[2], 1)
	if err != nil {
		return err
	}
	s, _, err := c.GetString(args[1])
	if err == nil {
		c.Out.Int(int64(load(s, offset, 1)))
	}
	return err
}

func setBit(c *core.Ctx, args [][]byte) error {
	offset, err := parseOffset(args[2], 1)
	if err != nil {
		return err
	}
	bit, err := argv.IntIn(args[3], 0, 1, errBit)
	if err != nil {
		return err
	}
	s, grown, err := editBits(c, args[1], offset+1)
	if err != nil {
		return err
	}
	old := int64(load(s, offset, 1))
	if grown || old != bit {
		store(s, offset, 1, uint64(bit))
		c.Changed(args[1], core.EventString, "setbit")
	}
	c.Out.Int(old)
	return nil
}
