// Package bloom holds scalable Bloom filters, with the commands, replies and
// errors of RedisBloom. A filter never forgets an item, and however far it has
// grown, it claims an item it never saw no more often than was asked for. Its
// bits are our own, so its false positives and its DUMP are not RedisBloom's.
//
// The package takes no locks. A filter may be read while its clone is written.
package bloom

import (
	"github.com/redoubt-kv/redoubt/engine/internal/core"
	"github.com/redoubt-kv/redoubt/engine/internal/declare"
	"github.com/redoubt-kv/redoubt/engine/rdb"
)

// Family declares the Bloom filter commands.
func Family() core.Family {
	const (
		grow  = core.Write | core.DenyOOM
		read  = core.ReadOnly | core.Fast
		since = "8.0.0"
	)
	written, inspected := declare.Key("RW access update"), declare.Key("RO access")
	return core.Family{Group: "bloom", Kinds: []core.Kind{{Types: []rdb.Type{rdbType}, Decode: decode}}, Commands: []*core.Command{
		{
			Name: "bf.reserve", Arity: -4, Flags: grow, Keys: declare.Key("RW insert"), Since: since,
			Syntax:  "key error_rate capacity [EXPANSION expansion] [NONSCALING]",
			Summary: "Create a Bloom filter for a false-positive rate and a number of items.", Handler: reserve,
			Growth: declare.NewKeyGrowth,
		},
		{
			Name: "bf.add", Arity: 3, Flags: grow, Keys: written, Since: since,
			Syntax: "key item", Summary: "Record an item in a Bloom filter, and tell whether it is new.", Handler: addOne,
			Growth: declare.NewKeyGrowth,
		},
		{
			Name: "bf.madd", Arity: -3, Flags: grow, Keys: written, Since: since,
			Syntax: "key item [item ...]", Summary: "Record items in a Bloom filter, and tell which are new.", Handler: addMany,
			Growth: declare.HandlerReserves,
		},
		{
			Name: "bf.insert", Arity: -4, Flags: grow, Keys: written, Since: since,
			Syntax:  "key [CAPACITY capacity] [ERROR error] [EXPANSION expansion] [NOCREATE] [NONSCALING] ITEMS item [item ...]",
			Summary: "Record items in a Bloom filter, saying how to create it if it is missing.", Handler: insert,
			Growth: declare.HandlerReserves,
		},
		{
			Name: "bf.exists", Arity: 3, Flags: read, Keys: inspected, Since: since,
			Syntax: "key item", Summary: "Tell whether a Bloom filter may have seen an item.", Handler: exists,
		},
		{
			Name: "bf.mexists", Arity: -3, Flags: read, Keys: inspected, Since: since,
			Syntax: "key item [item ...]", Summary: "Tell which items a Bloom filter may have seen.", Handler: existMany,
		},
		{
			Name: "bf.card", Arity: 2, Flags: read, Keys: inspected, Since: since,
			Syntax: "key", Summary: "Count the items that a Bloom filter took as new.", Handler: card,
		},
		{
			Name: "bf.info", Arity: -2, Flags: read, Keys: inspected, Since: since,
			Syntax: "key [CAPACITY | SIZE | FILTERS | ITEMS | EXPANSION]", Summary: "Describe a Bloom filter's size and use.", Handler: info,
		},
	}}
}
