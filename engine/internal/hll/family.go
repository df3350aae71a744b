// Package hll holds the HyperLogLog commands. A HyperLogLog is a string, with
// the very bytes that Redis would hold after the same commands, so values move
// between the two by GET and SET. Any string may turn out to be one: malformed
// ones get an error and stay as they are.
//
// The package keeps no state outside those strings, and takes no locks.
package hll

import (
	"math"

	"github.com/redoubt-kv/redoubt/engine/internal/core"
	"github.com/redoubt-kv/redoubt/engine/internal/declare"
)

var sparseMaxBytes = &core.Setting{
	Name: "hll-sparse-max-bytes", Default: "3000", Parse: core.MemorySetting(0, math.MaxInt64),
	Summary: "The size past which a HyperLogLog changes from the sparse form to the dense one.",
}

// Family declares the HyperLogLog commands.
func Family() core.Family {
	const grow = core.Write | core.DenyOOM
	return core.Family{Group: "hyperloglog", Settings: []*core.Setting{sparseMaxBytes}, Commands: []*core.Command{
		{
			Name: "pfadd", Arity: -2, Flags: grow | core.Fast, Keys: declare.Key("RW insert"), Since: "2.8.9",
			Syntax: "key [element [element ...]]", Summary: "Record elements in a HyperLogLog.", Handler: add,
			Growth: declare.HandlerReserves,
		},
		{
			// It goes to the log only when it has an estimate to cache.
			Name: "pfcount", Arity: -2, Flags: core.ReadOnly | core.MayReplicate, Route: declare.Always(core.Read),
			Keys: declare.AllKeys("RW access"), Since: "2.8.9",
			Syntax: "key [key ...]", Summary: "Estimate how many different elements some HyperLogLogs have seen.", Handler: count,
		},
		{
			Name: "pfmerge", Arity: -2, Flags: grow, Since: "2.8.9",
			Keys:   []core.KeySpec{{Flags: "RW access insert", Index: 1}, {Flags: "RO access", Index: 2, Last: -1}},
			Syntax: "destkey [sourcekey [sourcekey ...]]", Summary: "Record in a HyperLogLog all that others have seen.", Handler: merge,
			Growth: declare.HandlerReserves,
		},
		{
			Name: "pfdebug", Arity: 3, Flags: grow | core.Admin, Since: "2.8.9",
			Keys:   []core.KeySpec{{Flags: "RW access", Index: 2}},
			Syntax: "<GETREG | DECODE | ENCODING | TODENSE> key", Summary: "Look inside a HyperLogLog, or make it dense.", Handler: debug,
			Growth: declare.HandlerReserves,
		},
		{
			Name: "pfselftest", Arity: 1, Flags: core.Admin, Since: "2.8.9",
			Summary: "Check that both forms of HyperLogLog count random elements alike and accurately.", Handler: selfTest,
		},
	}}
}
