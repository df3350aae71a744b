// Package locks holds fenced locks: exclusive, shared and counting. A key holds
// a lock for as long as anyone holds that. The waiters are not part of the
// value: they stand in core's line at the key, whatever happens to the value.
//
// The package takes no mutexes. A lock may be read while its clone is written.
package locks

import (
	"github.com/redoubt-kv/redoubt/engine/internal/core"
	"github.com/redoubt-kv/redoubt/engine/internal/declare"
	"github.com/redoubt-kv/redoubt/engine/rdb"
)

// Family declares the lock commands.
func Family() core.Family {
	const write = core.Write | core.Fast
	return core.Family{Group: "lock", Kinds: []core.Kind{{Types: []rdb.Type{rdbType}, Decode: decode}}, Commands: []*core.Command{
		declare.WithLeaseOption(core.Command{
			Name: "lock.acquire", Arity: -4, Flags: write | core.DenyOOM | core.Blocking, WaitOption: "wait", Keys: declare.Key("RW access update"),
			Syntax:  "key owner ttl-ms [WAIT ms] [SHARED | PERMITS permits] [VALUE value]",
			Summary: "Take or renew a lock, and get its fencing token.", Growth: acquireGrowth, Handler: acquire,
		}, 4, "shared"),
		declare.WithOption("[TOKEN token]", core.Command{
			Name: "lock.extend", Arity: 4, Flags: write, Keys: declare.Key("RW update"),
			Syntax: "key owner ttl-ms", Summary: "Give the holder of a lock a new time to live.", Handler: extend,
		}),
		declare.WithOption("[TOKEN token]", core.Command{
			Name: "lock.release", Arity: 3, Flags: write, Keys: declare.Key("RW delete"),
			Syntax: "key owner", Summary: "Give up a lock.", Handler: release,
		}),
		{
			Name: "lock.guard", Arity: 3, Flags: core.ReadOnly | core.Fast, Keys: declare.Key("RO access"), Guard: agrees,
			Syntax: "key token", Summary: "Fail, or fail the whole transaction, unless a token holds a lock.", Handler: guard,
		},
		declare.WithOption("[WAITERS]", core.Command{
			Name: "lock.info", Arity: 2, Flags: core.ReadOnly, Keys: declare.Key("RO access"),
			Syntax: "key", Summary: "Describe a lock's holders and count its waiters.", Handler: info,
		}),
		{
			Name: "lock.observe", Level: core.Level2, Arity: -3, Flags: core.ReadOnly | core.Blocking, WaitOption: "block", Keys: declare.Key("RO access"),
			Syntax:  "key token [VALUE value] [BLOCK milliseconds]",
			Summary: "Get a lock's earliest holder, or wait until that is another.", Handler: observe,
			Interest: &core.Interest{Subjects: observedFacts},
		},
	}}
}
