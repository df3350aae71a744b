// Package engine is Redis's data structures and commands as a deterministic
// state machine: no sockets, disk, clock, goroutines or Raft. The same
// operations with the same time stamps give the same replies and the same
// State, on any machine, and whether or not it went through a snapshot.
//
// A State has no lock, so its owner has to keep order: one Runner may write it, or any
// number may Read it while none writes. A Runner belongs to one goroutine at a time. A View
// or a fork may be read on any goroutine while writes go on. A Table is immutable.
// Arguments are only borrowed for the length of a call.
//
// What concurrent reads share has three locks of its own:
//
//   - Each Host's touch log has a mutex, for the counts of read keys that TakeTouches collects.
//   - The pool of Lua sandboxes has a mutex, for its idle ones. No script runs under it.
//   - A sync.Once guards the index of commands by ACL category, which is built on first use.
//
// All three are leaves: while one is held, the engine takes no other and calls nothing of the
// caller's. So they come last in any lock order.
package engine

import (
	"github.com/redoubt-kv/redoubt/engine/internal/acl"
	"github.com/redoubt-kv/redoubt/engine/internal/barrier"
	"github.com/redoubt-kv/redoubt/engine/internal/bitmaps"
	"github.com/redoubt-kv/redoubt/engine/internal/bloom"
	"github.com/redoubt-kv/redoubt/engine/internal/configs"
	"github.com/redoubt-kv/redoubt/engine/internal/core"
	"github.com/redoubt-kv/redoubt/engine/internal/geo"
	"github.com/redoubt-kv/redoubt/engine/internal/hashes"
	"github.com/redoubt-kv/redoubt/engine/internal/hll"
	"github.com/redoubt-kv/redoubt/engine/internal/keys"
	"github.com/redoubt-kv/redoubt/engine/internal/leases"
	"github.com/redoubt-kv/redoubt/engine/internal/lists"
	"github.com/redoubt-kv/redoubt/engine/internal/locks"
	"github.com/redoubt-kv/redoubt/engine/internal/once"
	"github.com/redoubt-kv/redoubt/engine/internal/pubsub"
	"github.com/redoubt-kv/redoubt/engine/internal/restore"
	"github.com/redoubt-kv/redoubt/engine/internal/scripting"
	"github.com/redoubt-kv/redoubt/engine/internal/server"
	"github.com/redoubt-kv/redoubt/engine/internal/sets"
	"github.com/redoubt-kv/redoubt/engine/internal/sorting"
	"github.com/redoubt-kv/redoubt/engine/internal/streams"
	"github.com/redoubt-kv/redoubt/engine/internal/strs"
	"github.com/redoubt-kv/redoubt/engine/internal/txn"
	"github.com/redoubt-kv/redoubt/engine/internal/zsets"
)

// NewTable returns the table of all the engine's commands, and of those that
// the server around it adds.
func NewTable(extra ...Family) *Table {
	return core.NewTable(append([]Family{
		acl.Family(),
		barrier.Family(),
		bitmaps.Family(),
		bloom.Family(),
		configs.Family(),
		geo.Family(),
		hll.Family(),
		keys.Family(),
		leases.Family(),
		lists.Family(),
		locks.Family(),
		hashes.Family(),
		once.Family(),
		pubsub.Family(),
		restore.Family(),
		scripting.Family(),
		server.Family(),
		sets.Family(),
		sorting.Family(),
		streams.Family(),
		strs.Family(),
		txn.Family(),
		zsets.Family(),
	}, extra...)...)
}

// NewState returns an empty state at the table's feature level. Replicas share the seed.
func NewState(table *Table, host *Host, seed uint64) *State { return core.NewState(table, host, seed) }
