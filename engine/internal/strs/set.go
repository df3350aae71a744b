package strs

import (
	"math"

	"github.com/redoubt-kv/redoubt/engine/internal/argv"
	"github.com/redoubt-kv/redoubt/engine/internal/core"
)

// store replaces old, the entry found at key, and reports the change.
func store(c *core.Ctx, key, value []byte, old core.Entry, x expiry, deadline int64) {
	e := core.StringEntry(value, deadline)
	if x.kind == keepTTL {
		e.Deadline = old.Deadline
	} else {
		c.Bind(key, 0)
	}
	c.Put(key, e)
	c.Notify(key, core.EventString, "set")
	if deadline != 0 {
		c.Notify(key, core.EventGeneric, "expire")
	}
}

// setIf stores value if o's condition holds. With GET it replies with the old
// value; otherwise the reply is the caller's.
func setIf(c *core.Ctx, key, value []byte, o options) (stored bool, err error) {
	deadline, err := o.expiry.deadline(c)
	if err != nil {
		return false, err
	}
	if o.get {
		if _, err := replyWith(c, key); err != nil {
			return false, err
		}
	}
	old, found := c.Peek(key)
	if stored, err = o.test.holds(c, old, found); stored {
		store(c, key, value, old, o.expiry, deadline)
	} else {
		c.Find(key) // a refusal is a use too; storing counts one by itself
	}
	return stored, err
}

func set(c *core.Ctx, args [][]byte) error {
	o, err := parseOptions(args[3:], forSet)
	if err != nil {
		return err
	}
	stored, err := setIf(c, args[1], args[2], o)
	switch {
	case err != nil || o.get:
	case stored:
		c.Out.OK()
	default:
		c.Out.Null()
	}
	return err
}

func setNX(c *core.Ctx, args [][]byte) error {
	stored, err := setIf(c, args[1], args[2], options{test: condition{kind: ifMissing}})
	if err == nil {
		c.Out.Flag(stored)
	}
	return err
}

func setFor(unit option) core.Handler {
	return func(c *core.Ctx, args [][]byte) error {
		_, err := setIf(c, args[1], args[3], options{expiry: expiry{unit, args[2]}})
		if err == nil {
			c.Out.OK()
		}
		return err
	}
}

func getSet(c *core.Ctx, args [][]byte) error {
	_, err := setIf(c, args[1], args[2], options{get: true})
	return err
}

// setAll stores every pair of key and value if o's condition holds for all keys.
func setAll(c *core.Ctx, pairs [][]byte, o options) (stored bool, err error) {
	if len(pairs)%2 != 0 {
		return false, core.ErrArity(c.Cmd.Name)
	}
	deadline, err := o.expiry.deadline(c)
	if err != nil {
		return false, err
	}
	c.VisitLookups(2*len(pairs) - 3) // storing a key takes about four
	for i := 0; o.test.kind != 0 && i < len(pairs); i += 2 {
		old, found := c.Peek(pairs[i])
		if ok, err := o.test.holds(c, old, found); !ok {
			return false, err
		}
	}
	for i := 0; i < len(pairs); i += 2 {
		old, _ := c.Peek(pairs[i])
		store(c, pairs[i], pairs[i+1], old, o.expiry, deadline)
	}
	return true, nil
}

func mset(c *core.Ctx, args [][]byte) error {
	_, err := setAll(c, args[1:], options{})
	if err == nil {
		c.Out.OK()
	}
	return err
}

func msetNX(c *core.Ctx, args [][]byte) error {
	stored, err := setAll(c, args[1:], options{test: condition{kind: ifMissing}})
	if err == nil {
		c.Out.Flag(stored)
	}
	return err
}

func parseMSetEx(args [][]byte) (pairs [][]byte, o options, err error) {
	n, err := argv.IntIn(args[1], 1, math.MaxInt32, core.Error("ERR invalid numkeys value"))
	if err != nil {
		return nil, o, err
	}
	rest := args[2:]
	if 2*n > int64(len(rest)) {
		return nil, o, core.Errorf("wrong number of key-value pairs")
	}
	o, err = parseOptions(rest[2*n:], forMSetEx)
	return rest[:2*n], o, err
}

func msetEx(c *core.Ctx, args [][]byte) error {
	pairs, o, err := parseMSetEx(args)
	if err != nil {
		return err
	}
	stored, err := setAll(c, pairs, o)
	if err == nil {
		c.Out.Flag(stored)
	}
	return err
}
