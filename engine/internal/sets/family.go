package sets

import (
	"math"

	"github.com/redoubt-kv/redoubt/engine/internal/core"
	"github.com/redoubt-kv/redoubt/engine/internal/declare"
	"github.com/redoubt-kv/redoubt/engine/rdb"
)

var (
	maxIntsetEntries = &core.Setting{
		Name: "set-max-intset-entries", Default: "512", Parse: core.IntSetting(0, math.MaxInt64),
		Summary: "The most members of a set kept as a sorted array of integers.",
	}
	maxListpackEntries = &core.Setting{
		Name: "set-max-listpack-entries", Default: "128", Parse: core.IntSetting(0, math.MaxInt64),
		Summary: "The most members of a packed set.",
	}
	maxListpackValue = &core.Setting{
		Name: "set-max-listpack-value", Default: "64", Parse: core.IntSetting(0, math.MaxInt64),
		Summary: "The longest member of a packed set, in bytes.",
	}
)

func limitsOf(s *core.State) limits {
	return limits{s.Setting(maxIntsetEntries), s.Setting(maxListpackEntries), s.Setting(maxListpackValue), s.Seed()}
}

// Family declares the set commands.
func Family() core.Family {
	return core.Family{
		Group:    "set",
		Commands: append(memberCommands(), algebraCommands()...),
		Kinds:    []core.Kind{{Types: []rdb.Type{rdb.TypeSet, rdb.TypeSetIntset, rdb.TypeSetListpack}, Decode: decode}},
		Settings: []*core.Setting{maxIntsetEntries, maxListpackEntries, maxListpackValue},
	}
}

func memberCommands() []*core.Command {
	return []*core.Command{
		{
			Name: "sadd", Arity: -3, Flags: core.Write | core.DenyOOM | core.Fast, Keys: declare.Key("RW insert"), Since: "1.0.0",
			Syntax: "key member [member ...]", Summary: "Put members into a set and count the new ones.", Growth: saddGrowth, Handler: sadd,
		},
		{
			Name: "srem", Arity: -3, Flags: core.Write | core.Fast, Keys: declare.Key("RW delete"), Since: "1.0.0",
			Syntax: "key member [member ...]", Summary: "Take members out of a set.", Handler: srem,
		},
		{
			Name: "smove", Arity: 4, Flags: core.Write | core.Fast, Keys: declare.Key("RW access delete", "RW insert"), Since: "1.0.0",
			Syntax: "source destination member", Summary: "Take a member out of one set and put it into another.", Handler: smove,
		},
		{
			Name: "spop", Arity: -2, Flags: core.Write | core.Fast, Keys: declare.Key("RW access delete"), Since: "1.0.0",
			Syntax: "key [count]", Summary: "Take random members out of a set and return them.", Handler: spop,
		},
		{
			Name: "scard", Arity: 2, Flags: core.ReadOnly | core.Fast, Keys: declare.Key("RO"), Since: "1.0.0",
			Syntax: "key", Summary: "Count a set's members.", Handler: scard,
		},
		{
			Name: "sismember", Arity: 3, Flags: core.ReadOnly | core.Fast, Keys: declare.Key("RO"), Since: "1.0.0",
			Syntax: "key member", Summary: "Tell whether a set has a member.", Handler: sismember,
		},
		{
			Name: "smismember", Arity: -3, Flags: core.ReadOnly | core.Fast, Keys: declare.Key("RO access"), Since: "6.2.0",
			Syntax: "key member [member ...]", Summary: "Tell which of several members a set has.", Handler: smismember,
		},
		{
			Name: "smembers", Arity: 2, Flags: core.ReadOnly, Keys: declare.Key("RO access"), Since: "1.0.0",
			Syntax: "key", Summary: "List a set's members.", Handler: smembers,
		},
		{
			Name: "srandmember", Arity: -2, Flags: core.ReadOnly, Keys: declare.Key("RO access"), Since: "1.0.0",
			Syntax: "key [count]", Summary: "Pick random members of a set; a negative count allows repeats.", Handler: srandmember,
		},
		{
			Name: "sscan", Arity: -3, Flags: core.ReadOnly, Keys: declare.Key("RO access"), Since: "2.8.0",
			Syntax: "key cursor [MATCH pattern] [COUNT count]", Summary: "List a set's members a few at a time.", Handler: sscan,
		},
	}
}

func algebraCommands() []*core.Command {
	const keys, destinationAndKeys = "key [key ...]", "destination key [key ...]"
	storeKeys := func(flags string) []core.KeySpec {
		return append(declare.Key(flags), core.KeySpec{Flags: "RO access", Index: 2, Last: -1})
	}
	return []*core.Command{
		{
			Name: "sinter", Arity: -2, Flags: core.ReadOnly, Keys: declare.AllKeys("RO access"), Since: "1.0.0",
			Syntax: keys, Summary: "List the members that all the sets have.", Handler: sinter,
		},
		{
			Name: "sintercard", Arity: -3, Flags: core.ReadOnly, Since: "7.0.0",
			Keys:   []core.KeySpec{{Flags: "RO access", Index: 1, Counted: true}},
			Syntax: "numkeys key [key ...] [LIMIT limit]", Summary: "Count the members that all the sets have.", Handler: sintercard,
		},
		{
			Name: "sinterstore", Arity: -3, Flags: core.Write | core.DenyOOM, Keys: storeKeys("RW update"), Since: "1.0.0",
			Syntax: destinationAndKeys, Summary: "Store the members that all the sets have.", Handler: storing(intersection),
		},
		{
			Name: "sunion", Arity: -2, Flags: core.ReadOnly, Keys: declare.AllKeys("RO access"), Since: "1.0.0",
			Syntax: keys, Summary: "List the members that any of the sets has.", Handler: sunion,
		},
		{
			Name: "sunionstore", Arity: -3, Flags: core.Write | core.DenyOOM, Keys: storeKeys("OW update"), Since: "1.0.0",
			Syntax: destinationAndKeys, Summary: "Store the members that any of the sets has.", Handler: storing(union),
		},
		{
			Name: "sdiff", Arity: -2, Flags: core.ReadOnly, Keys: declare.AllKeys("RO access"), Since: "1.0.0",
			Syntax: keys, Summary: "List the members that only the first set has.", Handler: sdiff,
		},
		{
			Name: "sdiffstore", Arity: -3, Flags: core.Write | core.DenyOOM, Keys: storeKeys("OW update"), Since: "1.0.0",
			Syntax: destinationAndKeys, Summary: "Store the members that only the first set has.", Handler: storing(difference),
		},
	}
}
