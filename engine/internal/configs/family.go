// Package configs holds config stores: ordered paths with values, a bounded
// history of their changes, and watches on it. A watcher knows only a revision.
// A store either has every change after that revision or replies COMPACTED,
// also when the revision came from another store that was at its key before.
//
// The package takes no locks. A store may be read while its clone is written.
package configs

import (
	"github.com/redoubt-kv/redoubt/engine/internal/core"
	"github.com/redoubt-kv/redoubt/engine/internal/declare"
	"github.com/redoubt-kv/redoubt/engine/rdb"
)

// Family declares the config store commands.
func Family() core.Family {
	const grow = core.Write | core.DenyOOM
	read := declare.Key("RO access")
	return core.Family{Group: "config", Kinds: []core.Kind{{Types: []rdb.Type{rdbType}, Decode: decode}}, Commands: []*core.Command{
		declare.WithLeaseOption(core.Command{
			Name: "cfg.set", Arity: -4, Flags: grow | core.Fast, Keys: declare.Key("RW update"), Path: namedPath,
			Syntax:  "key path value [IFREV revision] [PX milliseconds]",
			Summary: "Set a path in a config store, and get the revision of that change.", Handler: set,
		}, 4),
		{
			Name: "cfg.guard", Level: core.Level2, Arity: 4, Flags: core.ReadOnly | core.Fast, Keys: read, Guard: agrees, Path: namedPath,
			Syntax: "key path revision", Summary: "Fail, or fail the whole transaction, unless a path has a revision.", Handler: guard,
		},
		{
			Name: "cfg.del", Arity: -3, Flags: core.Write, Keys: declare.Key("RW delete"), Path: namedPath,
			Syntax: "key path [PREFIX] [IFREV revision]", Summary: "Delete a path, or all paths with a prefix.", Handler: del,
		},
		{
			Name: "cfg.touch", Arity: 4, Flags: core.Write | core.Fast, Keys: declare.Key("RW update"), Path: namedPath,
			Syntax: "key path milliseconds", Summary: "Renew a path that was set with PX, without a new revision.", Handler: touch,
		},
		{
			Name: "cfg.retain", Arity: 3, Flags: grow, Keys: declare.Key("RW update"),
			Syntax: "key revisions", Summary: "Set how many revisions a config store's history keeps.", Growth: declare.NewKeyGrowth, Handler: retain,
		},
		{
			Name: "cfg.get", Arity: -3, Flags: core.ReadOnly | core.Fast, Keys: read, Path: namedPath,
			Syntax: "key path [AT revision]", Summary: "Get a path's value and revision, now or in the past.", Handler: get,
		},
		declare.WithOption("[EXPIRING]", core.Command{
			Name: "cfg.list", Arity: -2, Flags: core.ReadOnly, Keys: read, Path: listedPrefix,
			Syntax:  "key [PREFIX prefix] [AFTER path] [COUNT count] [AT revision]",
			Summary: "List paths in order, with the revision to watch from.", Handler: list,
		}),
		declare.WithOption("[DETAILS]", core.Command{
			Name: "cfg.history", Arity: -3, Flags: core.ReadOnly, Keys: read, Path: namedPath,
			Syntax: "key path [COUNT count]", Summary: "List the retained changes of a path, newest first.", Handler: history,
		}),
		{
			Name: "cfg.watch", Arity: -3, Flags: core.ReadOnly | core.Blocking, WaitOption: "block", Keys: read, Path: WatchedPrefix,
			Syntax:  "key after-revision [PREFIX prefix] [COUNT count] [BLOCK milliseconds]",
			Summary: "Get the changes after a revision, or wait for some.", Handler: watch,
			Interest: &core.Interest{Subjects: fileByPrefix, Select: selectWatchers},
		},
	}}
}
