package bloom

import (
	"errors"
	"slices"

	"github.com/redoubt-kv/redoubt/engine/internal/core"
	"github.com/redoubt-kv/redoubt/engine/internal/keyspace"
	"github.com/redoubt-kv/redoubt/engine/internal/keyword"
	"github.com/redoubt-kv/redoubt/engine/resp"
)

const errNotFound core.Error = "ERR not found"

func reserve(c *core.Ctx, args [][]byte) error {
	if len(args) > 7 {
		return core.ErrArity(c.Cmd.Name)
	}
	r, err := parseReserve(c, args[2:])
	if err != nil {
		return err
	}
	switch f, err := core.Get[*filter](c, args[1]); {
	case err != nil:
		return err
	case f != nil:
		return core.Errorf("item exists")
	}
	if _, err := open(c, args[1], r, 0); err != nil {
		return err
	}
	c.Out.OK()
	return nil
}

// open returns the filter at key for changing, created from r if there is none.
// It draws on the budgets for adding that many items.
func open(c *core.Ctx, key []byte, r recipe, items int) (*filter, error) {
	f, err := core.Edit[*filter](c, key)
	if err != nil {
		return nil, err
	}
	if f != nil {
		f.drawForItems(c, items, 0)
		return f, nil
	}
	if f, err = r.create(); err == nil {
		f.drawForItems(c, items, keyspace.KeyBytes(key)+f.Size())
		c.Create(key, f)
	}
	return f, err
}

func addOne(c *core.Ctx, args [][]byte) error {
	f, err := open(c, args[1], defaultRecipe(), 1)
	if err != nil {
		return err
	}
	added, err := f.add(hash(args[2]))
	if err != nil {
		return err
	}
	if added {
		c.ChangedQuietly(args[1])
	}
	c.Out.Bool(added)
	return nil
}

func addMany(c *core.Ctx, args [][]byte) error { return addAll(c, args[1], args[2:], defaultRecipe()) }

func insert(c *core.Ctx, args [][]byte) error {
	r, items, err := parseInsert(c, args[2:])
	if err != nil {
		return err
	}
	return addAll(c, args[1], items, r)
}

// addAll replies for each item, with an error for one that finds no room. A
// filter that does not scale ends the reply there.
func addAll(c *core.Ctx, key []byte, items [][]byte, r recipe) error {
	f, err := open(c, key, r, len(items))
	if err != nil {
		return err
	}
	mark, before, n := c.Out.Len(), f.items, 0
	for ; n < len(items) && !errors.Is(err, errFull); n++ {
		var added bool
		if added, err = f.add(hash(items[n])); err != nil {
			c.Out.Error(err.Error())
		} else {
			c.Out.Bool(added)
		}
	}
	c.Out.HeaderAt(mark, (*resp.Writer).Array, n)
	if f.items != before {
		c.ChangedQuietly(key)
	}
	return nil
}

func exists(c *core.Ctx, args [][]byte) error {
	replySeen(c, args[1], args[2:])
	return nil
}

func existMany(c *core.Ctx, args [][]byte) error {
	c.Out.Array(len(args) - 2)
	replySeen(c, args[1], args[2:])
	return nil
}

func replySeen(c *core.Ctx, key []byte, items [][]byte) {
	f, _ := core.Get[*filter](c, key) // as in RedisBloom, another type has seen nothing
	if f != nil {
		c.Visit(f.probeSteps(f.allProbes(), len(items)))
	}
	for _, item := range items {
		if c.Out.Full() {
			return
		}
		c.Out.Bool(f != nil && f.has(hash(item)))
	}
}

func card(c *core.Ctx, args [][]byte) error {
	f, err := core.Get[*filter](c, args[1])
	switch {
	case err != nil:
	case f == nil:
		c.Out.Int(0)
	default:
		c.Out.Int(f.items)
	}
	return err
}

// fact is one line of BF.INFO.
type fact struct {
	keyword, label string
	value          int64
}

func (f *filter) facts() []fact {
	return []fact{
		{"capacity", "Capacity", f.capacity},
		{"size", "Size", filterOverhead + int64(len(f.layers))*layerOverhead + f.fullBytes},
		{"filters", "Number of filters", int64(len(f.layers))},
		{"items", "Number of items inserted", f.items},
		{"expansion", "Expansion rate", f.expansion},
	}
}

func info(c *core.Ctx, args [][]byte) error {
	if len(args) > 3 {
		return core.ErrArity(c.Cmd.Name)
	}
	f, err := core.Get[*filter](c, args[1])
	if err != nil {
		return err
	}
	if f == nil {
		return errNotFound
	}
	facts := f.facts()
	if len(args) == 3 {
		if facts = slices.DeleteFunc(facts, func(x fact) bool { return !keyword.Is(args[2], x.keyword) }); len(facts) == 0 {
			return core.Error("Invalid information value")
		}
	}
	labelled := len(facts) > 1 || c.Out.RESP3
	if labelled {
		c.Out.Map(len(facts))
	} else {
		c.Out.Array(1)
	}
	for _, x := range facts {
		if labelled {
			c.Out.Status(x.label)
		}
		if x.keyword == "expansion" && x.value == 0 {
			c.Out.Null()
		} else {
			c.Out.Int(x.value)
		}
	}
	return nil
}
