// Package strs holds the string commands. A string is an immutable Go string in
// its entry until a command changes part of it; from then on it is a core.Buffer.
package strs

import "github.com/redoubt-kv/redoubt/engine/internal/core"

// Family declares the string commands.
func Family() core.Family {
	return core.Family{Group: "string", Commands: []*core.Command{
		{
			Name: "get", Arity: 2, Flags: core.ReadOnly | core.Fast, Keys: core.Key("RO access"), Since: "1.0.0",
			Syntax: "key", Summary: "Get a string.", Handler: get,
		},
		{
			Name: "append", Arity: 3, Flags: core.Write | core.DenyOOM | core.Fast, Keys: core.Key("RW insert"), Since: "2.0.0",
			Syntax: "key value", Summary: "Add bytes to the end of a string.", Handler: appendTo,
		},
	}}
}

func get(c *core.Ctx, args [][]byte) error {
	s, found, err := c.GetString(args[1])
	if err != nil {
		return err
	}
	if found {
		c.Out.Bulk(s)
	} else {
		c.Out.Null()
	}
	return nil
}

func appendTo(c *core.Ctx, args [][]byte) error {
	key, tail := args[1], args[2]
	s, found, err := c.GetString(key)
	switch {
	case err != nil:
		return err
	case len(s)+len(tail) > core.MaxStringBytes:
		return core.ErrTooLong
	case found:
		buf, _ := c.EditString(key)
		buf.Bytes = append(buf.Bytes, tail...)
	default:
		c.Put(key, core.Entry{Str: string(tail)})
	}
	c.Changed(key, core.EventString, "append")
	c.Out.Int(int64(len(s) + len(tail)))
	return nil
}
