// Package strs holds the string commands. A string is an immutable Go string in
// its entry until a command changes part of it; from then on it is a core.Buffer.
// Counters are kept as their decimal text.
//
// Handlers copy what they store and, like all of the engine, take no locks.
package strs

import (
	"slices"

	"github.com/redoubt-kv/redoubt/engine/internal/core"
	"github.com/redoubt-kv/redoubt/engine/internal/declare"
)

const (
	read  = core.ReadOnly | core.Fast
	grow  = core.Write | core.DenyOOM
	quick = grow | core.Fast

	expirySyntax  = "EX seconds | PX milliseconds | EXAT unix-time-seconds | PXAT unix-time-milliseconds"
	compareSyntax = "IFEQ ifeq-value | IFNE ifne-value | IFDEQ ifdeq-digest | IFDNE ifdne-digest"
)

// Family declares the string commands.
func Family() core.Family {
	return core.Family{Group: "string", Commands: slices.Concat(readers(), writers(), editors(), removers())}
}

func readers() []*core.Command {
	return []*core.Command{
		{
			Name: "get", Arity: 2, Flags: read, Keys: declare.Key("RO access"), Since: "1.0.0",
			Syntax: "key", Summary: "Get a string.", Handler: get,
		},
		{
			Name: "mget", Arity: -2, Flags: read, Keys: declare.AllKeys("RO access"), Since: "1.0.0",
			Syntax: "key [key ...]", Summary: "Get several strings, with nil for each key that holds none.", Handler: mget,
		},
		{
			Name: "strlen", Arity: 2, Flags: read, Keys: declare.Key("RO"), Since: "2.2.0",
			Syntax: "key", Summary: "Count the bytes of a string.", Handler: strlen,
		},
		{
			Name: "getrange", Arity: 4, Flags: core.ReadOnly, Keys: declare.Key("RO access"), Since: "2.4.0",
			Syntax: "key start end", Summary: "Get the bytes of a string between two offsets.", Handler: getRange,
		},
		{
			Name: "substr", Arity: 4, Flags: core.ReadOnly, Keys: declare.Key("RO access"), Since: "1.0.0",
			Syntax: "key start end", Summary: "An older name for GETRANGE.", Handler: getRange,
		},
		{
			Name: "digest", Arity: 2, Flags: read, Keys: declare.Key("RO access"), Since: "8.4.0",
			Syntax: "key", Summary: "Get the XXH3 hash of a string, for IFDEQ and IFDNE.", Handler: digest,
		},
		{
			Name: "lcs", Arity: -3, Flags: core.ReadOnly, Since: "7.0.0",
			Keys:    []core.KeySpec{{Flags: "RO access", Index: 1, Last: 1}},
			Syntax:  "key1 key2 [LEN] [IDX] [MINMATCHLEN min-match-len] [WITHMATCHLEN]",
			Summary: "Find the longest subsequence that two strings share.", Handler: lcs,
		},
	}
}

func writers() []*core.Command {
	pairs := func(flags string) []core.KeySpec { return []core.KeySpec{{Flags: flags, Index: 1, Last: -1, Step: 2}} }
	return []*core.Command{
		{
			Name: "set", Arity: -3, Flags: grow, Since: "1.0.0",
			Keys: declare.Key("RW access update variable_flags"), FindKeys: setKeys,
			Syntax:  "key value [NX | XX | " + compareSyntax + "] [GET] [" + expirySyntax + " | KEEPTTL]",
			Summary: "Store a string in place of any value, optionally on a condition or with a deadline.", Handler: set,
			Growth: setGrowth,
		},
		{
			Name: "setnx", Arity: 3, Flags: quick, Keys: declare.Key("OW insert"), Since: "1.0.0",
			Syntax: "key value", Summary: "Store a string unless the key exists.", Handler: setNX,
			Growth: ifMissingGrowth,
		},
		{
			Name: "setex", Arity: 4, Flags: grow, Keys: declare.Key("OW update"), Since: "2.0.0",
			Syntax: "key seconds value", Summary: "Store a string for a number of seconds.", Handler: setFor(inSeconds),
			Growth: setForGrowth,
		},
		{
			Name: "psetex", Arity: 4, Flags: grow, Keys: declare.Key("OW update"), Since: "2.6.0",
			Syntax: "key milliseconds value", Summary: "Store a string for a number of milliseconds.", Handler: setFor(inMillis),
			Growth: setForGrowth,
		},
		{
			Name: "getset", Arity: 3, Flags: quick, Keys: declare.Key("RW access update"), Since: "1.0.0",
			Syntax: "key value", Summary: "Store a string and get the one it replaces.", Handler: getSet,
			Growth: overwriteGrowth,
		},
		{
			Name: "mset", Arity: -3, Flags: grow, Keys: pairs("OW update"), Since: "1.0.1",
			Syntax: "key value [key value ...]", Summary: "Store several strings at once.", Handler: mset,
			Growth: overwriteGrowth,
		},
		{
			Name: "msetnx", Arity: -3, Flags: grow, Keys: pairs("OW insert"), Since: "1.0.1",
			Syntax: "key value [key value ...]", Summary: "Store several strings, or none if any of the keys exists.", Handler: msetNX,
			Growth: ifMissingGrowth,
		},
		{
			Name: "msetex", Arity: -4, Flags: grow, Since: "8.4.0",
			Keys:    []core.KeySpec{{Flags: "OW update", Index: 1, Counted: true, Step: 2}},
			Syntax:  "numkeys key value [key value ...] [NX | XX] [" + expirySyntax + " | KEEPTTL]",
			Summary: "Store several strings with one deadline, optionally only if all or none of the keys exist.", Handler: msetEx,
			Growth: msetExGrowth,
		},
	}
}

func editors() []*core.Command {
	counter := declare.Key("RW access update")
	return []*core.Command{
		{
			Name: "append", Arity: 3, Flags: quick, Keys: declare.Key("RW insert"), Since: "2.0.0",
			Syntax: "key value", Summary: "Add bytes to the end of a string.", Handler: appendTo,
		},
		{
			Name: "setrange", Arity: 4, Flags: grow, Keys: declare.Key("RW update"), Since: "2.2.0",
			Syntax: "key offset value", Summary: "Write bytes into a string at an offset, padding it with zeros.", Handler: setRange,
			Growth: declare.NewKeyGrowth,
		},
		{
			Name: "incr", Arity: 2, Flags: quick, Keys: counter, Since: "1.0.0",
			Syntax: "key", Summary: "Add one to a counter.", Handler: incr,
			Growth: declare.NewKeyGrowth,
		},
		{
			Name: "decr", Arity: 2, Flags: quick, Keys: counter, Since: "1.0.0",
			Syntax: "key", Summary: "Subtract one from a counter.", Handler: decr,
			Growth: declare.NewKeyGrowth,
		},
		{
			Name: "incrby", Arity: 3, Flags: quick, Keys: counter, Since: "1.0.0",
			Syntax: "key increment", Summary: "Add an integer to a counter.", Handler: incrBy,
			Growth: declare.NewKeyGrowth,
		},
		{
			Name: "decrby", Arity: 3, Flags: quick, Keys: counter, Since: "1.0.0",
			Syntax: "key decrement", Summary: "Subtract an integer from a counter.", Handler: decrBy,
			Growth: declare.NewKeyGrowth,
		},
		{
			Name: "incrbyfloat", Arity: 3, Flags: quick, Keys: counter, Since: "2.6.0",
			Syntax: "key increment", Summary: "Add a floating-point number to a counter.", Handler: incrByFloat,
			Growth: declare.NewKeyGrowth,
		},
	}
}

func removers() []*core.Command {
	const remove = core.Write | core.Fast
	return []*core.Command{
		{
			Name: "getex", Arity: -2, Flags: remove, Keys: declare.Key("RW access update"), Since: "6.2.0",
			Syntax: "key [" + expirySyntax + " | PERSIST]", Summary: "Get a string and change its deadline.", Handler: getEx,
		},
		{
			Name: "getdel", Arity: 2, Flags: remove, Keys: declare.Key("RW access delete"), Since: "6.2.0",
			Syntax: "key", Summary: "Get a string and delete it.", Handler: getDel,
		},
		{
			Name: "delex", Arity: -2, Flags: remove, Since: "8.4.0",
			Keys: declare.Key("RW access delete variable_flags"), FindKeys: delExKeys,
			Syntax:  "key [" + compareSyntax + "]",
			Summary: "Delete a key, optionally only if its string or digest compares as asked.", Handler: delEx,
		},
		{
			Name: "delifeq", Arity: 3, Flags: remove, Keys: declare.Key("RW access delete"), Since: "8.4.0",
			Syntax: "key value", Summary: "Delete a string if it equals a value.", Handler: delIfEq,
		},
	}
}

// setKeys asks for the right to read the key only if the call can reveal its value.
func setKeys(args [][]byte) []core.KeyRef {
	if o, _ := parseOptions(args[min(3, len(args)):], forSet); o.get || o.test.compares() {
		return []core.KeyRef{{Index: 1, Flags: "RW access update"}}
	}
	return []core.KeyRef{{Index: 1, Flags: "OW update"}}
}

func delExKeys(args [][]byte) []core.KeyRef {
	if len(args) > 2 {
		return []core.KeyRef{{Index: 1, Flags: "RW access delete"}}
	}
	return []core.KeyRef{{Index: 1, Flags: "RM delete"}}
}
