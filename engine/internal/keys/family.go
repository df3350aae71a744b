// Package keys holds the commands that work on keys of any type: existence,
// deadlines, listing, moving, serializing and inspecting. It keeps no state of
// its own, and follows the rules of package core.
package keys

import (
	"slices"

	"github.com/redoubt-kv/redoubt/engine/internal/core"
	"github.com/redoubt-kv/redoubt/engine/internal/declare"
)

const (
	fastRead  = core.ReadOnly | core.Fast
	fastWrite = core.Write | core.Fast
)

// Family declares the commands.
func Family() core.Family {
	return core.Family{Group: "generic", Commands: slices.Concat(
		keyCommands(), deadlineCommands(), databaseCommands(), []*core.Command{objectCommand(), memoryCommand()},
	)}
}

func keyCommands() []*core.Command {
	return []*core.Command{
		{
			Name: "del", Arity: -2, Flags: core.Write | core.Deletes, Keys: declare.AllKeys("RM delete"), Since: "1.0.0",
			Syntax: "key [key ...]", Summary: "Delete keys, and count those that existed.", Handler: counting((*core.Ctx).Remove),
		},
		{
			Name: "unlink", Arity: -2, Flags: fastWrite | core.Deletes, Keys: declare.AllKeys("RM delete"), Since: "4.0.0",
			Syntax: "key [key ...]", Summary: "The same as DEL: memory is always freed in the background.",
			Handler: counting((*core.Ctx).Remove),
		},
		{
			Name: "exists", Arity: -2, Flags: fastRead, Keys: declare.AllKeys("RO"), Since: "1.0.0",
			Syntax: "key [key ...]", Summary: "Count how many of the keys exist.", Handler: counting(exists),
		},
		{
			// Changing the time of last use is all it is for, and that time is replicated.
			Name: "touch", Arity: -2, Flags: fastRead, Keys: declare.AllKeys("RO"), Since: "3.2.1", Route: declare.Always(core.Logged),
			Syntax: "key [key ...]", Summary: "Mark keys as just used, and count those that exist.", Handler: counting(touch),
		},
		{
			Name: "type", Arity: 2, Flags: fastRead, Keys: declare.Key("RO"), Since: "1.0.0",
			Syntax: "key", Summary: "Get the type of a key's value.", Handler: typeOf,
		},
		{
			Name: "rename", Arity: 3, Flags: core.Write, Keys: declare.Key("RW access delete", "OW update"), Since: "1.0.0",
			Syntax: "key newkey", Summary: "Give a key another name, replacing any key that has it.", Handler: rename,
		},
		{
			Name: "renamenx", Arity: 3, Flags: fastWrite, Keys: declare.Key("RW access delete", "OW insert"), Since: "1.0.0",
			Syntax: "key newkey", Summary: "Give a key another name, if that name is free.", Handler: renameIfFree,
		},
		{
			Name: "copy", Arity: -3, Flags: core.Write | core.DenyOOM, Keys: declare.Key("RO access", "OW update"), Since: "6.2.0",
			Syntax: "source destination [DB destination-db] [REPLACE]", Summary: "Duplicate a key, with its deadline.", Handler: copyKey,
			Growth: declare.HandlerReserves,
		},
		{
			Name: "move", Arity: 3, Flags: fastWrite, Keys: declare.Key("RW access update"), Since: "1.0.0",
			Syntax: "key db", Summary: "Transfer a key to another database, if its name is free there.", Handler: move,
		},
		{
			Name: "dump", Arity: 2, Flags: core.ReadOnly, Keys: declare.Key("RO access"), Since: "2.6.0",
			Syntax: "key", Summary: "Serialize a value for RESTORE.", Handler: dump,
		},
		{
			Name: "restore", Arity: -4, Flags: core.Write | core.DenyOOM, ACL: "dangerous", Keys: declare.Key("OW update"), Since: "2.6.0",
			Syntax:  "key ttl serialized-value [REPLACE] [ABSTTL] [IDLETIME seconds] [FREQ frequency]",
			Summary: "Store a value that Redoubt or Redis serialized with DUMP.", Handler: restore,
			Growth: declare.NewKeyGrowth,
		},
	}
}

func deadlineCommands() []*core.Command {
	setter := func(name, since, argument, summary string, form timeForm) *core.Command {
		return &core.Command{
			Name: name, Arity: -3, Flags: fastWrite, Keys: declare.Key("RW update"), Since: since,
			Syntax: "key " + argument + " [NX | XX | GT | LT]", Summary: summary, Handler: form.setDeadline,
		}
	}
	getter := func(name, since, summary string, form timeForm) *core.Command {
		return &core.Command{
			Name: name, Arity: 2, Flags: fastRead, Keys: declare.Key("RO access"), Since: since,
			Syntax: "key", Summary: summary, Handler: form.getDeadline,
		}
	}
	seconds, millis := timeForm{unitMillis: 1000}, timeForm{unitMillis: 1}
	unixSeconds, unixMillis := timeForm{unitMillis: 1000, absolute: true}, timeForm{unitMillis: 1, absolute: true}
	return []*core.Command{
		setter("expire", "1.0.0", "seconds", "Have a key deleted after some seconds.", seconds),
		setter("pexpire", "2.6.0", "milliseconds", "Have a key deleted after some milliseconds.", millis),
		setter("expireat", "1.2.0", "unix-time-seconds", "Have a key deleted at a Unix time in seconds.", unixSeconds),
		setter("pexpireat", "2.6.0", "unix-time-milliseconds", "Have a key deleted at a Unix time in milliseconds.", unixMillis),
		getter("ttl", "1.0.0", "Get the seconds that a key has left.", seconds),
		getter("pttl", "2.6.0", "Get the milliseconds that a key has left.", millis),
		getter("expiretime", "7.0.0", "Get a key's deadline in Unix seconds.", unixSeconds),
		getter("pexpiretime", "7.0.0", "Get a key's deadline in Unix milliseconds.", unixMillis),
		{
			Name: "persist", Arity: 2, Flags: fastWrite, Keys: declare.Key("RW update"), Since: "2.2.0",
			Syntax: "key", Summary: "Take away a key's deadline.", Handler: persist,
		},
	}
}

func databaseCommands() []*core.Command {
	return []*core.Command{
		{
			Name: "keys", Arity: 2, Scope: core.Spanning, Flags: core.ReadOnly, ACL: "dangerous", Since: "1.0.0",
			Syntax: "pattern", Summary: "List all keys that match a pattern, in one step.", Handler: listKeys,
		},
		{
			Name: "scan", Arity: -2, Scope: core.Spanning, Flags: core.ReadOnly, Since: "2.8.0",
			Syntax:  "cursor [MATCH pattern] [COUNT count] [TYPE type]",
			Summary: "List keys a few at a time, with a cursor that holds on every node.", Handler: scan,
		},
		{Name: "randomkey", Arity: 1, Scope: core.Spanning, Flags: core.ReadOnly, Since: "1.0.0", Summary: "Pick a key at random.", Handler: randomKey},
		{
			Name: "dbsize", Arity: 1, Scope: core.Spanning, Flags: fastRead, Group: "server", ACL: "keyspace", Since: "1.0.0",
			Summary: "Count the keys of the current database.", Handler: dbSize,
		},
		{
			Name: "swapdb", Arity: 3, Scope: core.Spanning, Flags: fastWrite, Group: "server", ACL: "keyspace dangerous", Since: "4.0.0",
			Syntax: "index1 index2", Summary: "Exchange the contents of two databases.", Handler: swapDB,
		},
		{
			Name: "flushdb", Arity: -1, Scope: core.Spanning, Flags: core.Write | core.Deletes, Group: "server", ACL: "keyspace dangerous", Since: "1.0.0",
			Syntax: "[ASYNC | SYNC]", Summary: "Empty the current database.", Handler: flushDB,
		},
		{
			Name: "flushall", Arity: -1, Scope: core.Spanning, Flags: core.Write | core.Deletes, Group: "server", ACL: "keyspace dangerous", Since: "1.0.0",
			Syntax: "[ASYNC | SYNC]", Summary: "Empty every database.", Handler: flushAll,
		},
	}
}

// inspector declares a subcommand that looks at one key without using it.
func inspector(name, since, summary string, handler core.Handler) *core.Command {
	return &core.Command{
		Name: name, Arity: 3, Flags: core.ReadOnly, Keys: []core.KeySpec{{Flags: "RO", Index: 2}}, Since: since,
		Syntax: "key", Summary: summary, Handler: handler,
	}
}

func objectCommand() *core.Command {
	return &core.Command{Name: "object", Arity: -2, Since: "2.2.3", Summary: "Inspect how a key is stored and used.", Subcommands: []*core.Command{
		inspector("encoding", "2.2.3", "Name the representation of a value.", inspecting(encoding)),
		inspector("refcount", "2.2.3", "Always 1: keys do not share values.", inspecting(refCount)),
		inspector("idletime", "2.2.3", "Get the seconds since the last recorded use of a key.", inspecting(idleTime)),
		inspector("freq", "4.0.0", "Get the logarithmic count of a key's uses, under an LFU policy.", inspecting(frequency)),
		declare.HelpCommand("6.2.0"),
	}}
}

func memoryCommand() *core.Command {
	usage := inspector("usage", "4.0.0", "Get the bytes accounted to a key and its value.", memoryUsage)
	usage.Arity, usage.Syntax = -3, "key [SAMPLES count]"
	stateless := declare.Always(core.Stateless)
	return &core.Command{Name: "memory", Arity: -2, Group: "server", Since: "4.0.0", Summary: "Inspect the use of memory.", Subcommands: []*core.Command{
		usage,
		{Name: "stats", Arity: 2, Scope: core.Spanning, Since: "4.0.0", Summary: "Break down the accounted memory.", Handler: memoryStats},
		{Name: "doctor", Arity: 2, Scope: core.Spanning, Since: "4.0.0", Summary: "Say in words how near the data is to maxmemory.", Handler: memoryDoctor},
		{
			Name: "purge", Arity: 2, Since: "4.0.0", Route: stateless,
			Summary: "Do nothing: the Go runtime returns free memory by itself.", Handler: memoryPurge,
		},
		{
			Name: "malloc-stats", Arity: 2, Since: "4.0.0", Route: stateless,
			Summary: "Say that there is no allocator report.", Handler: mallocStats,
		},
		declare.HelpCommand("4.0.0"),
	}}
}
