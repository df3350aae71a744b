package txn

import (
	"slices"

	"github.com/redoubt-kv/redoubt/engine/internal/core"
	"github.com/redoubt-kv/redoubt/engine/internal/nocopy"
)

// changedKeyBytes is the working memory for a key in changes.
const changedKeyBytes = 64

// fits reports whether the queued commands' arguments fit below the ceiling together, so that
// a transaction is seldom refused halfway. A command may still need more than its arguments show.
func fits(c *core.Ctx) bool {
	var rough int64
	for _, args := range c.Op.Queued {
		rough += core.ArgumentGrowth(args)
	}
	if rough <= c.RoomLeft() || !addsData(c) {
		return true
	}
	// A command's own estimate counts on its key's value, which an earlier one may have removed.
	var growth, atWorst int64
	earlier := changes{keys: map[string]bool{}}
	eachQueued(c, func(cmd *core.Command, args [][]byte) {
		keys, _ := cmd.KeysOf(args) // a command with a malformed count fails by itself
		estimate := max(c.Growth(cmd, args), 0)
		growth += estimate
		if cmd.Flags&core.DenyOOM != 0 && earlier.touchAny(args, keys) {
			estimate = max(estimate, core.ArgumentGrowth(args))
		}
		atWorst += estimate
		earlier.add(c, cmd, args, keys)
	})
	c.Repay(earlier.borrowed)
	room := max(c.RoomLeft(), 0)
	return atWorst <= room || growth <= room && c.PlanToPutBack(atWorst)
}

// changes is the keys that some commands may change, in whichever database.
type changes struct {
	keys     map[string]bool
	all      bool
	borrowed int64
}

func (ch *changes) add(c *core.Ctx, cmd *core.Command, args [][]byte, keys []core.KeyRef) {
	if inner, call, _ := cmd.Wrapped(args); inner != nil {
		innerKeys, _ := inner.KeysOf(call)
		ch.add(c, inner, call, innerKeys)
	}
	writes, isScript := cmd.Flags&core.Write != 0, cmd.Flags&(core.NoMandatoryKeys|core.ReadOnly) == core.NoMandatoryKeys
	switch {
	case isScript || writes && len(keys) == 0:
		ch.all = true
	case writes:
		bytes := changedKeyBytes * int64(len(keys))
		c.Borrow(bytes)
		ch.borrowed += bytes
		for _, key := range keys {
			ch.keys[nocopy.String(args[key.Index])] = true
		}
	}
}

func (ch *changes) touchAny(args [][]byte, keys []core.KeyRef) bool {
	return ch.all || slices.ContainsFunc(keys, func(key core.KeyRef) bool { return ch.keys[string(args[key.Index])] })
}
