package lists

import (
	"github.com/redoubt-kv/redoubt/engine/internal/core"
	"github.com/redoubt-kv/redoubt/engine/internal/declare"
	"github.com/redoubt-kv/redoubt/engine/rdb"
)

// Family declares the list commands.
func Family() core.Family {
	return core.Family{
		Group:    "list",
		Commands: append(plainCommands(), takingCommands()...),
		Settings: []*core.Setting{maxListpackSize, compressDepth},
		Kinds: []core.Kind{{
			Types:  []rdb.Type{rdb.TypeList, rdb.TypeListZiplist, rdb.TypeListQuicklist, rdb.TypeListQuicklist2},
			Decode: decode,
		}},
	}
}

func plainCommands() []*core.Command {
	const (
		grows  = core.Write | core.DenyOOM
		pushed = "key element [element ...]"
	)
	return []*core.Command{
		{
			Name: "lpush", Arity: -3, Flags: grows | core.Fast, Keys: declare.Key("RW insert"), Since: "1.0.0",
			Syntax: pushed, Summary: "Add elements at the head of a list.", Handler: push(left, true),
		},
		{
			Name: "rpush", Arity: -3, Flags: grows | core.Fast, Keys: declare.Key("RW insert"), Since: "1.0.0",
			Syntax: pushed, Summary: "Add elements at the tail of a list.", Handler: push(right, true),
		},
		{
			Name: "lpushx", Arity: -3, Flags: grows | core.Fast, Keys: declare.Key("RW insert"), Since: "2.2.0",
			Syntax: pushed, Summary: "Add elements at the head of a list that exists.", Handler: push(left, false),
		},
		{
			Name: "rpushx", Arity: -3, Flags: grows | core.Fast, Keys: declare.Key("RW insert"), Since: "2.2.0",
			Syntax: pushed, Summary: "Add elements at the tail of a list that exists.", Handler: push(right, false),
		},
		{
			Name: "linsert", Arity: 5, Flags: grows, Keys: declare.Key("RW insert"), Since: "2.2.0",
			Syntax:  "key <BEFORE | AFTER> pivot element",
			Summary: "Add an element next to the first one that equals pivot.", Handler: linsert,
		},
		{
			Name: "lset", Arity: 4, Flags: grows, Keys: declare.Key("RW update"), Since: "1.0.0",
			Syntax: "key index element", Summary: "Replace the element at an index.", Handler: lset,
			Growth: declare.HandlerReserves,
		},
		{
			Name: "lrem", Arity: 4, Flags: core.Write, Keys: declare.Key("RW delete"), Since: "1.0.0",
			Syntax:  "key count element",
			Summary: "Remove occurrences of an element: the first count, the last -count, or with 0 all.", Handler: lrem,
		},
		{
			Name: "ltrim", Arity: 4, Flags: core.Write, Keys: declare.Key("RW delete"), Since: "1.0.0",
			Syntax: "key start stop", Summary: "Keep only the elements between two indexes.", Handler: ltrim,
		},
		{
			Name: "llen", Arity: 2, Flags: core.ReadOnly | core.Fast, Keys: declare.Key("RO"), Since: "1.0.0",
			Syntax: "key", Summary: "Count the elements of a list.", Handler: llen,
		},
		{
			Name: "lindex", Arity: 3, Flags: core.ReadOnly, Keys: declare.Key("RO access"), Since: "1.0.0",
			Syntax: "key index", Summary: "Get the element at an index.", Handler: lindex,
		},
		{
			Name: "lrange", Arity: 4, Flags: core.ReadOnly, Keys: declare.Key("RO access"), Since: "1.0.0",
			Syntax: "key start stop", Summary: "Get the elements between two indexes.", Handler: lrange,
		},
		{
			Name: "lpos", Arity: -3, Flags: core.ReadOnly, Keys: declare.Key("RO access"), Since: "6.0.6",
			Syntax:  "key element [RANK rank] [COUNT num-matches] [MAXLEN len]",
			Summary: "Find the indexes at which an element occurs.", Handler: lpos,
		},
	}
}

// takingCommands are those that pop or move elements.
func takingCommands() []*core.Command {
	const (
		taken    = "RW access delete"
		waits    = core.Write | core.Blocking
		moved    = "source destination <LEFT | RIGHT> <LEFT | RIGHT>"
		multiPop = "numkeys key [key ...] <LEFT | RIGHT> [COUNT count]"
	)
	moveKeys := declare.Key(taken, "RW insert")
	beforeTimeout := []core.KeySpec{{Flags: taken, Index: 1, Last: -2}}
	return []*core.Command{
		{
			Name: "lpop", Arity: -2, Flags: core.Write | core.Fast, Keys: declare.Key(taken), Since: "1.0.0",
			Syntax: "key [count]", Summary: "Take elements from the head of a list.", Handler: pop(left),
		},
		{
			Name: "rpop", Arity: -2, Flags: core.Write | core.Fast, Keys: declare.Key(taken), Since: "1.0.0",
			Syntax: "key [count]", Summary: "Take elements from the tail of a list.", Handler: pop(right),
		},
		{
			Name: "blpop", Arity: -3, Flags: waits, Keys: beforeTimeout, Since: "2.0.0",
			Syntax:  "key [key ...] timeout",
			Summary: "Take the head of the first list that exists, or wait for one.", Handler: blockingPop(left),
		},
		{
			Name: "brpop", Arity: -3, Flags: waits, Keys: beforeTimeout, Since: "2.0.0",
			Syntax:  "key [key ...] timeout",
			Summary: "Take the tail of the first list that exists, or wait for one.", Handler: blockingPop(right),
		},
		{
			Name: "lmpop", Arity: -4, Flags: core.Write, Since: "7.0.0",
			Keys:   []core.KeySpec{{Flags: taken, Index: 1, Counted: true}},
			Syntax: multiPop, Summary: "Take elements from the first list that exists.", Handler: lmpop,
		},
		{
			Name: "blmpop", Arity: -5, Flags: waits, Since: "7.0.0",
			Keys:    []core.KeySpec{{Flags: taken, Index: 2, Counted: true}},
			Syntax:  "timeout " + multiPop,
			Summary: "Take elements from the first list that exists, or wait for one.", Handler: lmpop,
		},
		{
			Name: "lmove", Arity: 5, Flags: core.Write | core.DenyOOM, Keys: moveKeys, Since: "6.2.0",
			Syntax: moved, Summary: "Move an element from an end of one list to an end of another.", Handler: lmove,
			Growth: declare.HandlerReserves,
		},
		{
			Name: "blmove", Arity: 6, Flags: waits | core.DenyOOM, Keys: moveKeys, Since: "6.2.0",
			Syntax: moved + " timeout", Summary: "Like LMOVE, but wait for an element.", Handler: lmove,
			Growth: declare.HandlerReserves,
		},
		{
			Name: "rpoplpush", Arity: 3, Flags: core.Write | core.DenyOOM, Keys: moveKeys, Since: "1.2.0",
			Syntax:  "source destination",
			Summary: "Move the tail of one list to the head of another.", Handler: rpoplpush,
			Growth: declare.HandlerReserves,
		},
		{
			Name: "brpoplpush", Arity: 4, Flags: waits | core.DenyOOM, Keys: moveKeys, Since: "2.2.0",
			Syntax:  "source destination timeout",
			Summary: "Like RPOPLPUSH, but wait for an element.", Handler: rpoplpush,
			Growth: declare.HandlerReserves,
		},
	}
}
