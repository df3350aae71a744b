// Package sorting holds SORT and SORT_RO.
//
// Text is compared byte by byte, whatever the locale, and elements that compare
// equal keep the order of their collection, so all replicas agree. Elements and
// looked-up values are borrowed from the keyspace for the length of the command.
// Nothing is locked.
package sorting

import "github.com/redoubt-kv/redoubt/engine/internal/core"

// Family declares SORT and SORT_RO.
func Family() core.Family {
	const (
		acl    = "-keyspace set sortedset list dangerous"
		syntax = "key [BY pattern] [LIMIT offset count] [GET pattern [GET pattern ...]] [ASC | DESC] [ALPHA]"
	)
	source, patterns := core.KeySpec{Flags: sourceFlags, Index: 1}, core.KeySpec{Flags: sourceFlags}
	return core.Family{Group: "generic", Commands: []*core.Command{
		{
			Name: "sort", Arity: -2, Flags: core.Write | core.DenyOOM, ACL: acl, Since: "1.0.0",
			Keys: []core.KeySpec{source, patterns, {Flags: destinationFlags}}, FindKeys: sortKeys,
			Route: route, Growth: growth, Syntax: syntax + " [STORE destination]",
			Summary: "Order the elements of a list, set or sorted set, and return or store them.", Handler: sort,
		},
		{
			Name: "sort_ro", Arity: -2, Flags: core.ReadOnly, ACL: acl, Since: "7.0.0",
			Keys: []core.KeySpec{source, patterns}, FindKeys: sourceKey, Syntax: syntax,
			Summary: "SORT without the STORE option.", Handler: sort,
		},
	}}
}

const sourceFlags, destinationFlags = "RO access", "OW update"

func sourceKey([][]byte) []core.KeyRef { return []core.KeyRef{{Index: 1, Flags: sourceFlags}} }

func sortKeys(args [][]byte) []core.KeyRef {
	keys := sourceKey(args)
	if i := destinationIndex(args); i != 0 {
		keys = append(keys, core.KeyRef{Index: i, Flags: destinationFlags})
	}
	return keys
}

// growth is nothing for a SORT that only reads. One that stores reserves its result later.
func growth(_ *core.Ctx, args [][]byte) int64 {
	if i := destinationIndex(args); i != 0 {
		return core.ArgumentGrowth([][]byte{args[0], args[i]})
	}
	return 0
}

func route(args [][]byte) core.Route {
	if destinationIndex(args) != 0 {
		return core.Logged
	}
	return core.Read
}
