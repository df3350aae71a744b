// Package bitmaps holds the commands that treat a string as an array of bits.
// Bit 0 is the highest bit of the first byte, and a string reads as if endless
// zeros followed it. The package has no representation of its own, and takes no
// locks: it reads any string and writes a core.Buffer.
package bitmaps

import (
	"github.com/redoubt-kv/redoubt/engine/internal/core"
	"github.com/redoubt-kv/redoubt/engine/internal/declare"
	"github.com/redoubt-kv/redoubt/engine/internal/keyword"
)

// Family declares the bitmap commands.
func Family() core.Family {
	const grow = core.Write | core.DenyOOM
	return core.Family{Group: "bitmap", Commands: []*core.Command{
		{
			Name: "getbit", Arity: 3, Flags: core.ReadOnly | core.Fast, Keys: declare.Key("RO access"), Since: "2.2.0",
			Syntax: "key offset", Summary: "Get one bit of a string.", Handler: getBit,
		},
		{
			Name: "setbit", Arity: 4, Flags: grow, Keys: declare.Key("RW access update"), Since: "2.2.0",
			Syntax: "key offset value", Summary: "Change one bit of a string and get what it was.", Handler: setBit,
			Growth: declare.NewKeyGrowth,
		},
		{
			Name: "bitcount", Arity: -2, Flags: core.ReadOnly, Keys: declare.Key("RO access"), Since: "2.6.0",
			Syntax: "key [start end [BYTE | BIT]]", Summary: "Count the ones in a string or a part of it.", Handler: bitCount,
		},
		{
			Name: "bitpos", Arity: -3, Flags: core.ReadOnly, Keys: declare.Key("RO access"), Since: "2.8.7",
			Syntax: "key bit [start [end [BYTE | BIT]]]", Summary: "Locate the first one or zero in a string or a part of it.", Handler: bitPos,
		},
		{
			Name: "bitop", Arity: -4, Flags: grow, Since: "2.6.0",
			Keys:   []core.KeySpec{{Flags: "OW update", Index: 2}, {Flags: "RO access", Index: 3, Last: -1}},
			Syntax: "<AND | OR | XOR | NOT> destkey key [key ...]", Summary: "Combine strings bit by bit into a key.", Handler: bitOp,
			Growth: declare.HandlerReserves,
		},
		{
			Name: "bitfield", Arity: -2, Flags: grow, Since: "3.2.0",
			Keys: declare.Key("RW access update variable_flags"), FindKeys: bitFieldKeys, Route: bitFieldRoute,
			Syntax: "key [GET encoding offset | [OVERFLOW <WRAP | SAT | FAIL>] " +
				"<SET encoding offset value | INCRBY encoding offset increment> ...]",
			Summary: "Get, set and add to integers of any width packed into a string.", Handler: bitField,
			Growth: declare.HandlerReserves,
		},
		{
			Name: "bitfield_ro", Arity: -2, Flags: core.ReadOnly | core.Fast, Keys: declare.Key("RO access"), Since: "6.0.0",
			Syntax: "key [GET encoding offset [GET encoding offset ...]]", Summary: "Get integers of any width packed into a string.", Handler: bitField,
		},
	}}
}

// onlyGets reports whether a BITFIELD call cannot write.
func onlyGets(args [][]byte) bool {
	for i := 2; i < len(args); {
		switch {
		case keyword.Is(args[i], "get") && i+2 < len(args):
			i += 3
		case keyword.Is(args[i], "overflow") && i+1 < len(args):
			i += 2
		default:
			return false
		}
	}
	return true
}

func bitFieldKeys(args [][]byte) []core.KeyRef {
	if onlyGets(args) {
		return []core.KeyRef{{Index: 1, Flags: "RO access"}}
	}
	return []core.KeyRef{{Index: 1, Flags: "RW access update"}}
}

func bitFieldRoute(args [][]byte) core.Route {
	if onlyGets(args) {
		return core.Read
	}
	return core.Logged
}
