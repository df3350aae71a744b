package hashes

import (
	"math"
	"slices"

	"github.com/redoubt-kv/redoubt/engine/internal/core"
	"github.com/redoubt-kv/redoubt/engine/internal/declare"
	"github.com/redoubt-kv/redoubt/engine/rdb"
)

var (
	maxListpackEntries = &core.Setting{
		Name: "hash-max-listpack-entries", Alias: "hash-max-ziplist-entries", Default: "512",
		Summary: "The most fields of a packed hash.", Parse: core.IntSetting(0, math.MaxInt64),
	}
	maxListpackValue = &core.Setting{
		Name: "hash-max-listpack-value", Alias: "hash-max-ziplist-value", Default: "64",
		Summary: "The longest field or value of a packed hash, in bytes.", Parse: core.MemorySetting(0, math.MaxInt64),
	}
)

func limitsOf(s *core.State) limits {
	return limits{s.Setting(maxListpackEntries), s.Setting(maxListpackValue), s.Seed()}
}

// Family declares the hash commands.
func Family() core.Family {
	return core.Family{
		Group:    "hash",
		Commands: slices.Concat(writeCommands(), readCommands(), expiryCommands()),
		Kinds: []core.Kind{{
			Types: []rdb.Type{rdb.TypeHash, rdb.TypeHashZipmap, rdb.TypeHashZiplist, rdb.TypeHashListpack}, Decode: decode,
		}},
		Settings: []*core.Setting{maxListpackEntries, maxListpackValue},
	}
}

const (
	fastWrite = core.Write | core.DenyOOM | core.Fast
	fastRead  = core.ReadOnly | core.Fast
)

func writeCommands() []*core.Command {
	return []*core.Command{
		{
			Name: "hset", Arity: -4, Flags: fastWrite, Keys: declare.Key("RW update"), Since: "2.0.0", Handler: hset,
			Growth: setGrowth,
			Syntax: "key field value [field value ...]", Summary: "Write fields of a hash, clearing their deadlines, and count the new ones.",
		},
		{
			Name: "hmset", Arity: -4, Flags: fastWrite, Keys: declare.Key("RW update"), Since: "2.0.0", Handler: hmset,
			Growth: setGrowth,
			Syntax: "key field value [field value ...]", Summary: "The older form of HSET, which replies OK.",
		},
		{
			Name: "hsetnx", Arity: 4, Flags: fastWrite, Keys: declare.Key("RW insert"), Since: "2.0.0", Handler: hsetnx,
			Growth: newFieldGrowth,
			Syntax: "key field value", Summary: "Write a field unless the hash has it.",
		},
		{
			Name: "hincrby", Arity: 4, Flags: fastWrite, Keys: declare.Key("RW access update"), Since: "2.0.0", Handler: hincrby,
			Growth: newFieldGrowth,
			Syntax: "key field increment", Summary: "Add an integer to a field.",
		},
		{
			Name: "hincrbyfloat", Arity: 4, Flags: fastWrite, Keys: declare.Key("RW access update"), Since: "2.6.0", Handler: hincrbyfloat,
			Growth: newFieldGrowth,
			Syntax: "key field increment", Summary: "Add a floating-point number to a field.",
		},
		{
			Name: "hdel", Arity: -3, Flags: core.Write | core.Fast, Keys: declare.Key("RW delete"), Since: "2.0.0", Handler: hdel,
			Syntax: "key field [field ...]", Summary: "Take fields out of a hash.",
		},
	}
}

func readCommands() []*core.Command {
	return []*core.Command{
		{
			Name: "hget", Arity: 3, Flags: fastRead, Keys: declare.Key("RO access"), Since: "2.0.0", Handler: reading(hget),
			Syntax: "key field", Summary: "Get a field's value.",
		},
		{
			Name: "hmget", Arity: -3, Flags: fastRead, Keys: declare.Key("RO access"), Since: "2.0.0", Handler: reading(hmget),
			Syntax: "key field [field ...]", Summary: "Get the values of several fields.",
		},
		{
			Name: "hexists", Arity: 3, Flags: fastRead, Keys: declare.Key("RO"), Since: "2.0.0", Handler: reading(hexists),
			Syntax: "key field", Summary: "Tell whether a hash has a field.",
		},
		{
			Name: "hstrlen", Arity: 3, Flags: fastRead, Keys: declare.Key("RO"), Since: "3.2.0", Handler: reading(hstrlen),
			Syntax: "key field", Summary: "Count the bytes of a field's value.",
		},
		{
			Name: "hlen", Arity: 2, Flags: fastRead, Keys: declare.Key("RO"), Since: "2.0.0", Handler: reading(hlen),
			Syntax: "key", Summary: "Count a hash's fields.",
		},
		{
			Name: "hgetall", Arity: 2, Flags: core.ReadOnly, Keys: declare.Key("RO access"), Since: "2.0.0", Handler: reading(hgetall),
			Syntax: "key", Summary: "List a hash's fields with their values.",
		},
		{
			Name: "hkeys", Arity: 2, Flags: core.ReadOnly, Keys: declare.Key("RO access"), Since: "2.0.0", Handler: reading(hkeys),
			Syntax: "key", Summary: "List a hash's fields.",
		},
		{
			Name: "hvals", Arity: 2, Flags: core.ReadOnly, Keys: declare.Key("RO access"), Since: "2.0.0", Handler: reading(hvals),
			Syntax: "key", Summary: "List a hash's values.",
		},
		{
			Name: "hrandfield", Arity: -2, Flags: core.ReadOnly, Keys: declare.Key("RO access"), Since: "6.2.0", Handler: hrandfield,
			Syntax: "key [count [WITHVALUES]]", Summary: "Pick random fields of a hash; a negative count allows repeats.",
		},
		{
			Name: "hscan", Arity: -3, Flags: core.ReadOnly, Keys: declare.Key("RO access"), Since: "2.8.0", Handler: hscan,
			Syntax: "key cursor [MATCH pattern] [COUNT count]", Summary: "List a hash's fields and values a few at a time.",
		},
	}
}

func expiryCommands() []*core.Command {
	const since, fields = "7.4.0", "FIELDS numfields field [field ...]"
	setter := func(name, argument, summary string, scale timeScale) *core.Command {
		return &core.Command{
			Name: name, Arity: -6, Flags: fastWrite, Keys: declare.Key("RW update"), Since: since, Handler: scale.expire,
			Growth: declare.HandlerReserves,
			Syntax: "key " + argument + " [NX | XX | GT | LT] " + fields, Summary: summary,
		}
	}
	getter := func(name, summary string, scale timeScale) *core.Command {
		return &core.Command{
			Name: name, Arity: -5, Flags: fastRead, Keys: declare.Key("RO access"), Since: since, Handler: scale.report,
			Syntax: "key " + fields, Summary: summary,
		}
	}
	seconds, millis := timeScale{1000, true}, timeScale{1, true}
	unixSeconds, unixMillis := timeScale{1000, false}, timeScale{1, false}
	return []*core.Command{
		setter("hexpire", "seconds", "Make fields expire after some seconds.", seconds),
		setter("hpexpire", "milliseconds", "Make fields expire after some milliseconds.", millis),
		setter("hexpireat", "unix-time-seconds", "Make fields expire at a Unix time in seconds.", unixSeconds),
		setter("hpexpireat", "unix-time-milliseconds", "Make fields expire at a Unix time in milliseconds.", unixMillis),
		getter("httl", "Get the seconds that fields have left.", seconds),
		getter("hpttl", "Get the milliseconds that fields have left.", millis),
		getter("hexpiretime", "Get the deadlines of fields in Unix seconds.", unixSeconds),
		getter("hpexpiretime", "Get the deadlines of fields in Unix milliseconds.", unixMillis),
		{
			Name: "hpersist", Arity: -5, Flags: core.Write | core.Fast, Keys: declare.Key("RW update"), Since: since, Handler: hpersist,
			Syntax: "key " + fields, Summary: "Clear the deadlines of fields.",
		},
	}
}
