package streams

import (
	"math"

	"github.com/redoubt-kv/redoubt/engine/internal/core"
	"github.com/redoubt-kv/redoubt/engine/internal/declare"
	"github.com/redoubt-kv/redoubt/engine/internal/keyword"
	"github.com/redoubt-kv/redoubt/engine/rdb"
)

var (
	nodeMaxEntries = &core.Setting{
		Name: "stream-node-max-entries", Default: "100", Parse: core.IntSetting(0, math.MaxInt64),
		Summary: "The most entries in one node of a stream, or 0 for no limit.",
	}
	nodeMaxBytes = &core.Setting{
		Name: "stream-node-max-bytes", Default: "4096", Parse: core.MemorySetting(0, math.MaxInt64),
		Summary: "The size at which a node of a stream is full, or 0 for no limit.",
	}
)

// Family declares the stream commands.
func Family() core.Family {
	return core.Family{
		Group:    "stream",
		Commands: append(append(entryCommands(), consumerCommands()...), xgroupCommand(), xinfoCommand()),
		Settings: []*core.Setting{nodeMaxEntries, nodeMaxBytes},
		Kinds: []core.Kind{{
			Types:  []rdb.Type{rdb.TypeStreamListpacks, rdb.TypeStreamListpacks2, rdb.TypeStreamListpacks3},
			Decode: decode,
		}},
	}
}

const streamsSyntax = "STREAMS key [key ...] id [id ...]"

// streamsKeys declares the keys after the word STREAMS, sought from index on.
func streamsKeys(index int) []core.KeySpec {
	return []core.KeySpec{{Flags: "RO access", Index: index, Keyword: "streams", Last: -1, Limit: 2}}
}

// skipGroupOptions steps over the options of XREADGROUP as its parser does, since a
// group or a consumer may be named STREAMS too.
func skipGroupOptions(args [][]byte) (group []byte, streamsAt int) {
	i := 1
	for ; i < len(args) && !keyword.Is(args[i], "streams"); i++ {
		switch {
		case keyword.Is(args[i], "group") && i+1 < len(args):
			group = args[i+1]
			i += 2
		case keyword.Is(args[i], "count"), keyword.Is(args[i], "block"):
			i++
		}
	}
	return group, i
}

func groupReadKeys(args [][]byte) (refs []core.KeyRef) {
	_, streamsAt := skipGroupOptions(args)
	for n := range (len(args) - streamsAt - 1) / 2 {
		refs = append(refs, core.KeyRef{Index: streamsAt + 1 + n, Flags: "RO access"})
	}
	return refs
}

func entryCommands() []*core.Command {
	const trimSyntax = "<MAXLEN | MINID> [= | ~] threshold [LIMIT count]"
	return []*core.Command{
		{
			Name: "xadd", Arity: -5, Flags: core.Write | core.DenyOOM | core.Fast, Keys: declare.Key("RW update"), Since: "5.0.0",
			Syntax:  "key [NOMKSTREAM] [" + trimSyntax + "] <* | id> field value [field value ...]",
			Summary: "Add an entry at the end of a stream.", Handler: xadd,
		},
		{
			Name: "xtrim", Arity: -4, Flags: core.Write, Keys: declare.Key("RW delete"), Since: "5.0.0",
			Syntax: "key " + trimSyntax, Summary: "Remove the oldest entries of a stream.", Handler: xtrim,
		},
		{
			Name: "xdel", Arity: -3, Flags: core.Write | core.Fast, Keys: declare.Key("RW delete"), Since: "5.0.0",
			Syntax: "key id [id ...]", Summary: "Remove entries by ID.", Handler: xdel,
		},
		{
			Name: "xsetid", Arity: -3, Flags: core.Write | core.DenyOOM | core.Fast, Keys: declare.Key("RW update"), Since: "5.0.0",
			Syntax:  "key last-id [ENTRIESADDED entries-added] [MAXDELETEDID max-deleted-id]",
			Summary: "Set a stream's last ID and counters.", Growth: declare.HandlerReserves, Handler: xsetid,
		},
		{
			Name: "xlen", Arity: 2, Flags: core.ReadOnly | core.Fast, Keys: declare.Key("RO"), Since: "5.0.0",
			Syntax: "key", Summary: "Count the entries of a stream.", Handler: xlen,
		},
		{
			Name: "xrange", Arity: -4, Flags: core.ReadOnly, Keys: declare.Key("RO access"), Since: "5.0.0",
			Syntax: "key start end [COUNT count]", Summary: "Get the entries between two IDs, oldest first.", Handler: xrange,
		},
		{
			Name: "xrevrange", Arity: -4, Flags: core.ReadOnly, Keys: declare.Key("RO access"), Since: "5.0.0",
			Syntax: "key end start [COUNT count]", Summary: "Get the entries between two IDs, newest first.", Handler: xrevrange,
		},
		{
			Name: "xread", Arity: -4, Flags: core.ReadOnly | core.Blocking, WaitOption: "block", Keys: streamsKeys(1), Since: "5.0.0",
			Syntax:  "[COUNT count] [BLOCK milliseconds] " + streamsSyntax,
			Summary: "Get the entries after an ID in each stream, or wait for some.", Interest: laterEntries(), Handler: xread,
		},
	}
}

func consumerCommands() []*core.Command {
	const fastWrite = core.Write | core.Fast
	return []*core.Command{
		{
			Name: "xreadgroup", Arity: -7, Flags: core.Write | core.Blocking, WaitOption: "block", Keys: streamsKeys(4), Since: "5.0.0",
			FindKeys: groupReadKeys, Revisions: []core.Revision{{Level: core.Level2, Undo: func(cmd *core.Command) { cmd.FindKeys = nil }}},
			Syntax:  "GROUP group consumer [COUNT count] [BLOCK milliseconds] [NOACK] " + streamsSyntax,
			Summary: "Give a consumer entries that are new to its group, or its pending ones again.", Interest: sameGroup(), Handler: xreadgroup,
		},
		{
			Name: "xack", Arity: -4, Flags: fastWrite, Keys: declare.Key("RW update"), Since: "5.0.0",
			Syntax: "key group id [id ...]", Summary: "Mark pending entries as done.", Handler: xack,
		},
		{
			Name: "xpending", Arity: -3, Flags: core.ReadOnly, Keys: declare.Key("RO access"), Since: "5.0.0",
			Syntax:  "key group [[IDLE min-idle-time] start end count [consumer]]",
			Summary: "Count or list the entries that a group has not acknowledged.", Handler: xpending,
		},
		{
			Name: "xclaim", Arity: -6, Flags: fastWrite, Keys: declare.Key("RW update"), Since: "5.0.0",
			Syntax: "key group consumer min-idle-time id [id ...] [IDLE ms] [TIME unix-time-milliseconds] " +
				"[RETRYCOUNT count] [FORCE] [JUSTID] [LASTID lastid]",
			Summary: "Hand the named pending entries to a consumer.", Handler: xclaim,
		},
		{
			Name: "xautoclaim", Arity: -6, Flags: fastWrite, Keys: declare.Key("RW delete"), Since: "6.2.0",
			Syntax:  "key group consumer min-idle-time start [COUNT count] [JUSTID]",
			Summary: "Find idle pending entries and hand them to a consumer.", Handler: xautoclaim,
		},
	}
}

func subcommandKey(flags string) []core.KeySpec { return []core.KeySpec{{Flags: flags, Index: 2}} }

func xgroupCommand() *core.Command {
	const grows = core.Write | core.DenyOOM
	return &core.Command{
		Name: "xgroup", Arity: -2, Since: "5.0.0", Summary: "Manage consumer groups.",
		Subcommands: []*core.Command{
			{
				Name: "create", Arity: -5, Flags: grows, Keys: subcommandKey("RW insert"), Since: "5.0.0",
				Syntax:  "key group <id | $> [MKSTREAM] [ENTRIESREAD entries-read]",
				Summary: "Add a group that reads on from an ID.", Handler: xgroupCreate,
			},
			{
				Name: "setid", Arity: -5, Flags: core.Write, Keys: subcommandKey("RW update"), Since: "5.0.0",
				Syntax:  "key group <id | $> [ENTRIESREAD entries-read]",
				Summary: "Make a group read on from another ID.", Handler: xgroupSetID,
			},
			{
				Name: "destroy", Arity: 4, Flags: core.Write, Keys: subcommandKey("RW delete"), Since: "5.0.0",
				Syntax: "key group", Summary: "Drop a group with its consumers and pending entries.", Handler: xgroupDestroy,
			},
			{
				Name: "createconsumer", Arity: 5, Flags: grows, Keys: subcommandKey("RW insert"), Since: "6.2.0",
				Syntax: "key group consumer", Summary: "Add a consumer to a group.", Handler: xgroupCreateConsumer,
			},
			{
				Name: "delconsumer", Arity: 5, Flags: core.Write, Keys: subcommandKey("RW delete"), Since: "5.0.0",
				Syntax: "key group consumer", Summary: "Drop a consumer with its pending entries.", Handler: xgroupDelConsumer,
			},
			declare.HelpCommand("5.0.0"),
		},
	}
}

func xinfoCommand() *core.Command {
	key := subcommandKey("RO access")
	return &core.Command{
		Name: "xinfo", Arity: -2, Since: "5.0.0", Summary: "Inspect streams and their groups.",
		Subcommands: []*core.Command{
			{
				Name: "stream", Arity: -3, Flags: core.ReadOnly, Keys: key, Since: "5.0.0",
				Syntax:  "key [FULL [COUNT count]]",
				Summary: "Describe a stream; with FULL, also its entries, groups and consumers.", Handler: xinfoStream,
			},
			{
				Name: "groups", Arity: 3, Flags: core.ReadOnly, Keys: key, Since: "5.0.0",
				Syntax: "key", Summary: "Describe the groups of a stream, and how far each has read.", Handler: xinfoGroups,
			},
			{
				Name: "consumers", Arity: 4, Flags: core.ReadOnly, Keys: key, Since: "5.0.0",
				Syntax: "key group", Summary: "Describe the consumers of a group.", Handler: xinfoConsumers,
			},
			declare.HelpCommand("5.0.0"),
		},
	}
}
