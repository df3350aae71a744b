package strs

import "github.com/redoubt-kv/redoubt/engine/internal/core"

// replyWith replies with the string at key, or nil.
func replyWith(c *core.Ctx, key []byte) (found bool, err error) {
	s, found, err := c.ReadString(key)
	switch {
	case err != nil:
	case found:
		c.ReplyBulk(s)
	default:
		c.Out.Null()
	}
	return found, err
}

func get(c *core.Ctx, args [][]byte) error {
	_, err := replyWith(c, args[1])
	return err
}

func mget(c *core.Ctx, args [][]byte) error {
	c.VisitLookups(len(args) - 1)
	c.Out.Array(len(args) - 1)
	for _, key := range args[1:] {
		if _, err := replyWith(c, key); err != nil {
			c.Out.Null()
		}
	}
	return nil
}

func strlen(c *core.Ctx, args [][]byte) error {
	s, _, err := c.GetString(args[1])
	if err == nil {
		c.Out.Int(int64(len(s)))
	}
	return err
}

func digest(c *core.Ctx, args [][]byte) error {
	s, found, err := c.GetString(args[1])
	switch {
	case err != nil:
	case found:
		c.Out.BulkString(digestOf(c, s))
	default:
		c.Out.Null()
	}
	return err
}

func getEx(c *core.Ctx, args [][]byte) error {
	key := args[1]
	o, err := parseOptions(args[2:], forGetEx)
	if err != nil {
		return err
	}
	if found, err := replyWith(c, key); err != nil || !found {
		return err
	}
	deadline, err := o.expiry.deadline(c)
	if err != nil {
		return err
	}
	e, _ := c.Peek(key)
	event := "expire"
	switch {
	case o.expiry.kind == persist && e.Deadline != 0:
		event = "persist"
	case deadline == 0:
		return nil
	case c.Reached(deadline):
		c.Remove(key)
		return nil
	}
	e.Deadline = deadline
	c.Put(key, e)
	c.Notify(key, core.EventGeneric, event)
	return nil
}

func getDel(c *core.Ctx, args [][]byte) error {
	_, err := replyWith(c, args[1])
	if err == nil {
		c.Remove(args[1])
	}
	return err
}

func delEx(c *core.Ctx, args [][]byte) error {
	switch len(args) {
	case 2:
		return removeIf(c, args[1], condition{})
	case 4:
		test := condition{optionNamed(args[2]), args[3]}
		e, found := c.Peek(args[1])
		if found && e.Type() != "string" {
			return core.Errorf("Key should be of string type if conditions are specified")
		}
		if found && !test.compares() {
			return core.Errorf("Invalid condition. Use IFEQ, IFNE, IFDEQ, or IFDNE")
		}
		return removeIf(c, args[1], test)
	}
	return core.ErrArity(c.Cmd.Name)
}

func delIfEq(c *core.Ctx, args [][]byte) error {
	return removeIf(c, args[1], condition{ifEqual, args[2]})
}

func removeIf(c *core.Ctx, key []byte, test condition) error {
	e, found := c.Find(key)
	ok, err := test.holds(c, e, found)
	if err == nil {
		c.Out.Flag(ok && c.Remove(key))
	}
	return err
}
