package hashes

import (
	"strconv"

	"github.com/redoubt-kv/redoubt/engine/internal/argv"
	"github.com/redoubt-kv/redoubt/engine/internal/core"
	"github.com/redoubt-kv/redoubt/engine/internal/nocopy"
	"github.com/redoubt-kv/redoubt/engine/internal/num"
)

// orCreate returns h, or a new hash at key if h is nil.
func orCreate(c *core.Ctx, key []byte, h *Hash) *Hash {
	if h == nil {
		h = &Hash{}
		c.Create(key, h)
	}
	return h
}

// shrunk reports that h lost fields, and removes its key with the last.
func shrunk(c *core.Ctx, key []byte, h *Hash, event string) {
	if c.Changed(key, core.EventHash, event); h.len() == 0 {
		c.Remove(key)
	}
}

// setFields does the work of HSET and HMSET, and counts the new fields.
func setFields(c *core.Ctx, key []byte, pairs [][]byte) (added int64, err error) {
	if len(pairs)%2 != 0 {
		return 0, core.ErrArity(c.Cmd.FullName)
	}
	h, err := core.Edit[*Hash](c, key)
	if err != nil {
		return 0, err
	}
	lim := limitsOf(c.State)
	drawForPairs(c, key, h, pairs, lim)
	if h != nil && h.NextDeadline() != 0 {
		c.Visit(h.timerSteps(len(pairs) / 2))
	}
	h = orCreate(c, key, h)
	if h.expect(len(pairs)/2, lim); h.len() == 0 {
		h.reserve(pairs, lim)
	}
	for ; len(pairs) > 0; pairs = pairs[2:] {
		if h.put(pairs[0], pairs[1], lim) {
			added++
		} else {
			h.store().setDeadline(pairs[0], 0)
		}
	}
	c.Changed(key, core.EventHash, "hset")
	return added, nil
}

func hset(c *core.Ctx, args [][]byte) error {
	added, err := setFields(c, args[1], args[2:])
	if err == nil {
		c.Out.Int(added)
	}
	return err
}

func hmset(c *core.Ctx, args [][]byte) error {
	_, err := setFields(c, args[1], args[2:])
	if err == nil {
		c.Out.OK()
	}
	return err
}

// fieldEdit is one field of a hash, found in order to be written.
type fieldEdit struct {
	key, field []byte
	hash       *Hash  // nil if the key is missing
	value      []byte // "0" unless found
	found      bool
}

func editField(c *core.Ctx, key, field []byte) (fieldEdit, error) {
	h, err := core.Edit[*Hash](c, key)
	e := fieldEdit{key: key, field: field, hash: h}
	if h != nil {
		c.Visit(h.searchSteps(1))
		e.value, e.found = h.Get(field)
	}
	if !e.found {
		e.value = nocopy.Bytes("0")
	}
	return e, err
}

// write replaces the value and keeps the field's deadline.
func (e fieldEdit) write(c *core.Ctx, value []byte, event string) {
	lim := limitsOf(c.State)
	drawForPairs(c, e.key, e.hash, [][]byte{e.field, value}, lim)
	orCreate(c, e.key, e.hash).put(e.field, value, lim)
	c.Changed(e.key, core.EventHash, event)
}

func hsetnx(c *core.Ctx, args [][]byte) error {
	e, err := editField(c, args[1], args[2])
	if err != nil {
		return err
	}
	if !e.found {
		e.write(c, args[3], "hset")
	}
	c.Out.Flag(!e.found)
	return nil
}

func hincrby(c *core.Ctx, args [][]byte) error {
	step, err := argv.Int(args[3])
	if err != nil {
		return err
	}
	e, err := editField(c, args[1], args[2])
	if err != nil {
		return err
	}
	n, ok := num.ParseInt(e.value)
	if !ok {
		return core.Errorf("hash value is not an integer")
	}
	if n, err = argv.Add(n, step); err != nil {
		return err
	}
	e.write(c, strconv.AppendInt(nil, n, 10), "hincrby")
	c.Out.Int(n)
	return nil
}

func hincrbyfloat(c *core.Ctx, args [][]byte) error {
	c.Visit(num.LongSteps(args[3]))
	step, ok := num.ParseLong(args[3])
	switch {
	case !ok:
		return argv.ErrNotFloat
	case step.IsInf():
		return core.Errorf("value is NaN or Infinity")
	}
	e, err := editField(c, args[1], args[2])
	if err != nil {
		return err
	}
	c.Visit(num.LongSteps(e.value))
	n, ok := num.ParseLong(e.value)
	if !ok {
		return core.Errorf("hash value is not a float")
	}
	sum, ok := n.Add(step)
	if !ok {
		return argv.ErrNotFinite
	}
	e.write(c, nocopy.Bytes(sum), "hincrbyfloat")
	c.Out.BulkString(sum)
	return nil
}

func hdel(c *core.Ctx, args [][]byte) error {
	h, err := core.Edit[*Hash](c, args[1])
	if err != nil {
		return err
	}
	if h != nil {
		c.Visit(h.searchSteps(len(args) - 2))
	}
	var removed int64
	for _, field := range args[2:] {
		if h != nil && h.store().remove(field) {
			removed++
		}
	}
	if removed > 0 {
		shrunk(c, args[1], h, "hdel")
	}
	c.Out.Int(removed)
	return nil
}
