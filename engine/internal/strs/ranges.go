package strs

import (
	"github.com/redoubt-kv/redoubt/engine/internal/argv"
	"github.com/redoubt-kv/redoubt/engine/internal/core"
)

func getRange(c *core.Ctx, args [][]byte) error {
	start, err := argv.Int(args[2])
	if err != nil {
		return err
	}
	end, err := argv.Int(args[3])
	if err != nil {
		return err
	}
	s, _, err := c.GetString(args[1])
	if err != nil {
		return err
	}
	from, to := argv.StringSpan(start, end, int64(len(s)))
	if end < start && start < 0 {
		to = from
	}
	c.ReplyBulk(s[from:to])
	return nil
}

func setRange(c *core.Ctx, args [][]byte) error {
	key, part := args[1], args[3]
	offset, err := argv.Int(args[2])
	if err != nil {
		return err
	}
	if offset < 0 {
		return core.Errorf("offset is out of range")
	}
	s, _, err := c.GetString(key)
	switch {
	case err != nil:
		return err
	case len(part) == 0:
		c.Out.Int(int64(len(s)))
		return nil
	case offset > int64(argv.MaxStringBytes-len(part)):
		return argv.ErrTooLong
	}
	return writeAt(c, key, int(offset), part, "setrange")
}

func appendTo(c *core.Ctx, args [][]byte) error {
	key, tail := args[1], args[2]
	s, found, err := c.GetString(key)
	switch {
	case err != nil:
		return err
	case len(s)+len(tail) > argv.MaxStringBytes:
		return argv.ErrTooLong
	case found:
		return writeAt(c, key, len(s), tail, "append")
	}
	c.Put(key, core.Entry{Str: string(tail)})
	c.Notify(key, core.EventString, "append")
	c.Out.Int(int64(len(tail)))
	return nil
}

// writeAt copies part into the string at key, and replies with its new length.
func writeAt(c *core.Ctx, key []byte, offset int, part []byte, event string) error {
	buf, err := c.EditStringTo(key, offset+len(part))
	if err != nil {
		return err
	}
	buf.Extend(offset + len(part))
	copy(buf.Bytes[offset:], part)
	c.Changed(key, core.EventString, event)
	c.Out.Int(int64(len(buf.Bytes)))
	return nil
}
