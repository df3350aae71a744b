package core

import (
	"fmt"

	"github.com/redoubt-kv/redoubt/engine/slot"
)

// Scope says where a command runs in a sharded cluster.
type Scope uint8

// The scopes.
const (
	// ByKeys commands run in the shard of their keys. One without keys runs wherever its
	// transaction or script does, and by itself in the control group.
	ByKeys Scope = iota
	// Spanning commands concern every shard. The server sends each its part, which it
	// cannot do from within a transaction or a script.
	Spanning
	// OnControl commands need the control group, as do the following, which change the catalog.
	OnControl
	ChangesAccess
	ChangesFunctions
)

// NeedsControl reports whether such a command runs only in the control group.
func (s Scope) NeedsControl() bool { return s >= OnControl }

// ErrCrossSlot refuses an operation on the keys of several slots.
const ErrCrossSlot Error = "CROSSSLOT Keys in request don't hash to the same slot: give them one hash tag, as in {user1}:a and {user1}:b"

const errUndeclaredSlot Error = "CROSSSLOT Script has no slot: name at least one of its keys in the call, and give all of them one hash tag"

// SlotOf returns the slot of a call's keys, slot.None if it has none, or ErrCrossSlot.
func (cmd *Command) SlotOf(args [][]byte) (int, error) {
	var room [4]KeyRef
	refs, _ := cmd.AppendKeys(room[:0], args) // a call with a malformed count uses no keys
	found := slot.None
	if cmd.TagAt != 0 && slot.HasTag(args[cmd.TagAt]) {
		found = slot.Of(args[cmd.TagAt])
	}
	for _, ref := range refs {
		next := slot.Of(args[ref.Index])
		if found != slot.None && found != next {
			return slot.None, ErrCrossSlot
		}
		found = next
	}
	return found, nil
}

// CheckScope returns why a transaction or a script cannot hold the command in a sharded
// cluster, or nil. hasKeys says whether that has a slot.
func (cmd *Command) CheckScope(hasKeys bool) error {
	switch {
	case cmd.Scope == Spanning:
		return Error(fmt.Sprintf("CROSSSLOT '%s' concerns every slot: send it by itself, outside transactions and scripts", cmd.FullName))
	case cmd.Scope.NeedsControl() && hasKeys:
		return Error(fmt.Sprintf("CROSSSLOT '%s' belongs to no slot: send it outside transactions and scripts that have keys", cmd.FullName))
	}
	return nil
}

// confine keeps an operation in a sharded cluster to one slot, which the State must own. The
// server routes by the same rules, but only the log decides, and only here are a script's calls known.
func (c *Ctx) confine(cmd *Command, args [][]byte) error {
	if c.depth > 0 || cmd.Scope != Spanning {
		if err := cmd.CheckScope(c.layout.IsShard()); err != nil {
			return err
		}
	}
	if c.depth == 0 {
		for _, queued := range c.Op.Queued {
			if inner, err := c.Table.Lookup(queued); err == nil {
				if err := c.claimSlotOf(inner, queued); err != nil {
					return err
				}
			}
		}
	}
	return c.claimSlotOf(cmd, args)
}

func (c *Ctx) claimSlotOf(cmd *Command, args [][]byte) error {
	wanted, err := cmd.SlotOf(args)
	if wanted == slot.None {
		return err
	}
	return c.claim(wanted)
}

func (c *Ctx) claim(wanted int) error {
	switch {
	case c.hasSlot && c.slot == wanted:
	case c.hasSlot:
		return ErrCrossSlot
	case c.InScript:
		return errUndeclaredSlot
	case c.layout.Slots.Owner(wanted) != c.layout.Group:
		return Error(fmt.Sprintf("WRONGSHARD slot %d belongs to another shard", wanted))
	}
	c.slot, c.hasSlot = wanted, true
	return nil
}

// CheckSlot is for a key that the call does not name. It returns an error if the cluster is
// sharded and the key is not of the operation's slot.
func CheckSlot(c *Ctx, key []byte) error {
	if c.layout.Slots == nil {
		return nil
	}
	return c.claim(slot.Of(key))
}
