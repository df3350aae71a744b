package keys

import (
	"bytes"

	"github.com/redoubt-kv/redoubt/engine/internal/argv"
	"github.com/redoubt-kv/redoubt/engine/internal/core"
	"github.com/redoubt-kv/redoubt/engine/internal/cost"
	"github.com/redoubt-kv/redoubt/engine/internal/keyspace"
	"github.com/redoubt-kv/redoubt/engine/internal/keyword"
)

const errSameKey core.Error = "ERR source and destination objects are the same"

// counting returns a handler that counts the arguments for which do succeeds.
func counting(do func(c *core.Ctx, key []byte) bool) core.Handler {
	return func(c *core.Ctx, args [][]byte) error {
		c.VisitLookups(len(args) - 1)
		var n int64
		for _, key := range args[1:] {
			if do(c, key) {
				n++
			}
		}
		c.Out.Int(n)
		return nil
	}
}

func exists(c *core.Ctx, key []byte) bool {
	_, found := c.Inspect(key)
	return found
}

func touch(c *core.Ctx, key []byte) bool {
	_, found := c.Find(key)
	return found
}

func typeOf(c *core.Ctx, args [][]byte) error {
	if e, found := c.Inspect(args[1]); found {
		c.Out.Status(e.Type())
	} else {
		c.Out.Status("none")
	}
	return nil
}

// putNew stores e as a new key, even if it takes the place of another.
func putNew(c *core.Ctx, key []byte, e core.Entry) {
	c.Delete(key)
	c.Put(key, e)
}

func rename(c *core.Ctx, args [][]byte) error {
	_, err := renameKey(c, args[1], args[2], true)
	c.Out.OK()
	return err
}

func renameIfFree(c *core.Ctx, args [][]byte) error {
	renamed, err := renameKey(c, args[1], args[2], false)
	c.Out.Flag(renamed)
	return err
}

func renameKey(c *core.Ctx, from, to []byte, replace bool) (renamed bool, err error) {
	e, found := c.Find(from)
	if !found {
		return false, argv.ErrNoSuchKey
	}
	if bytes.Equal(from, to) || exists(c, to) && !replace {
		return false, nil
	}
	longer := cost.Allocated(len(to)) - cost.Allocated(len(from))
	if c.BoundTo(from) != 0 { // the tie has the name too
		longer *= 2
	}
	c.Reserve(longer - c.SizeAt(to))
	c.Rename(from, to, e)
	c.Notify(from, core.EventGeneric, "rename_from")
	c.Notify(to, core.EventGeneric, "rename_to")
	return true, nil
}

func move(c *core.Ctx, args [][]byte) error {
	key := args[1]
	db, err := argv.DBIndex(args[2])
	if err != nil {
		return err
	}
	if db == c.DB {
		return errSameKey
	}
	e, moved := c.Find(key)
	if _, changesOnArrival := e.Value().(core.Numbered); changesOnArrival { // and has yet to be deleted here
		e = e.Clone()
	}
	c.InDB(db, func() {
		if moved = moved && !exists(c, key); moved {
			c.Put(key, e)
		}
	})
	if moved {
		c.Delete(key)
		c.Notify(key, core.EventGeneric, "move_from")
		c.InDB(db, func() { c.Notify(key, core.EventGeneric, "move_to") })
	}
	c.Out.Flag(moved)
	return nil
}

func copyKey(c *core.Ctx, args [][]byte) (err error) {
	from, to, db, replace := args[1], args[2], c.DB, false
	for i := 3; i < len(args); i++ {
		switch {
		case keyword.Is(args[i], "replace"):
			replace = true
		case keyword.Is(args[i], "db") && i+1 < len(args):
			i++
			if db, err = argv.DBIndex(args[i]); err != nil {
				return err
			}
		default:
			return core.ErrSyntax
		}
	}
	if db == c.DB && bytes.Equal(from, to) {
		return errSameKey
	}
	e, copied := c.Find(from)
	c.InDB(db, func() {
		if copied = copied && (!exists(c, to) || replace); copied {
			// The copy shares its pieces at first, and later writes are not charged for parting them.
			c.VisitAllocation(int(e.Size(0) - keyspace.EntryBytes))
			c.ReserveReplacement(e.Size(len(to)), c.SizeAt(to))
			e.Access = 0 // the copy has no history of use
			putNew(c, to, e.Clone())
			c.Notify(to, core.EventGeneric, "copy_to")
		}
	})
	c.Out.Flag(copied)
	return nil
}
