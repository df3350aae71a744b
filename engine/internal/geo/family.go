package geo

import (
	"github.com/redoubt-kv/redoubt/engine/internal/core"
	"github.com/redoubt-kv/redoubt/engine/internal/declare"
)

const (
	reads      = "RO access"
	overwrites = "OW update"

	unitSyntax   = "<M | KM | FT | MI>"
	withSyntax   = " [WITHCOORD] [WITHDIST] [WITHHASH]"
	radiusSyntax = " radius " + unitSyntax + withSyntax + " [COUNT count [ANY]] [ASC | DESC]"
	storeSyntax  = " [STORE key | STOREDIST key]"
	searchSyntax = " <FROMMEMBER member | FROMLONLAT longitude latitude>" +
		" <BYRADIUS radius " + unitSyntax + " | BYBOX width height " + unitSyntax + "> [ASC | DESC] [COUNT count [ANY]]"
)

// Family declares the GEO commands.
func Family() core.Family {
	const stores = core.Write | core.DenyOOM
	return core.Family{Group: "geo", Commands: []*core.Command{
		{
			Name: "geoadd", Arity: -5, Flags: stores, Keys: declare.Key("RW update"), Since: "3.2.0",
			Syntax:  "key [NX | XX] [CH] longitude latitude member [longitude latitude member ...]",
			Summary: "Add places to a sorted set, or move them.", Growth: geoaddGrowth, Handler: geoadd,
		},
		{
			Name: "geodist", Arity: -4, Flags: core.ReadOnly, Keys: declare.Key(reads), Since: "3.2.0",
			Syntax: "key member1 member2 [M | KM | FT | MI]", Summary: "Measure how far apart two places are.", Handler: geodist,
		},
		{
			Name: "geohash", Arity: -2, Flags: core.ReadOnly, Keys: declare.Key(reads), Since: "3.2.0",
			Syntax: "key [member [member ...]]", Summary: "Get the standard geohash of each place.", Handler: geohash,
		},
		{
			Name: "geopos", Arity: -2, Flags: core.ReadOnly, Keys: declare.Key(reads), Since: "3.2.0",
			Syntax: "key [member [member ...]]", Summary: "Get the coordinates of each place.", Handler: geopos,
		},
		{
			Name: "geosearch", Arity: -7, Flags: core.ReadOnly, Keys: declare.Key(reads), Since: "6.2.0",
			Syntax: "key" + searchSyntax + withSyntax, Summary: "List the places in a circle or a box.", Handler: search(general),
		},
		{
			Name: "geosearchstore", Arity: -8, Flags: stores, Keys: declare.Key(overwrites, reads), Since: "6.2.0",
			Syntax:  "destination source" + searchSyntax + " [STOREDIST]",
			Summary: "Save the places in a circle or a box as a sorted set.", Handler: search(generalStored),
		},
		withStoreOption(aroundPoint, &core.Command{
			Name: "georadius", Arity: -6, Flags: stores, Since: "3.2.0",
			Syntax: "key longitude latitude" + radiusSyntax + storeSyntax, Summary: "List or save the places near a point.",
		}),
		{
			Name: "georadius_ro", Arity: -6, Flags: core.ReadOnly, Keys: declare.Key(reads), Since: "3.2.10",
			Syntax: "key longitude latitude" + radiusSyntax, Summary: "List the places near a point.", Handler: search(aroundPoint),
		},
		withStoreOption(aroundMember, &core.Command{
			Name: "georadiusbymember", Arity: -5, Flags: stores, Since: "3.2.0",
			Syntax: "key member" + radiusSyntax + storeSyntax, Summary: "List or save the places near another.",
		}),
		{
			Name: "georadiusbymember_ro", Arity: -5, Flags: core.ReadOnly, Keys: declare.Key(reads), Since: "3.2.10",
			Syntax: "key member" + radiusSyntax, Summary: "List the places near another.", Handler: search(aroundMember),
		},
	}}
}

// withStoreOption completes a command that writes only if it names a destination.
func withStoreOption(f form, cmd *core.Command) *core.Command {
	cmd.Handler = search(f)
	cmd.Keys = append(declare.Key(reads),
		core.KeySpec{Flags: overwrites, Index: f.firstOption(), Keyword: "store"},
		core.KeySpec{Flags: overwrites, Index: f.firstOption(), Keyword: "storedist"})
	// The specs find the first STORE, but the last is the one that is written.
	cmd.FindKeys = func(args [][]byte) []core.KeyRef {
		refs := []core.KeyRef{{Index: 1, Flags: reads}}
		if i := f.destinationAt(args); i != 0 {
			refs = append(refs, core.KeyRef{Index: i, Flags: overwrites})
		}
		return refs
	}
	cmd.Route = func(args [][]byte) core.Route {
		if f.destinationAt(args) != 0 {
			return core.Logged
		}
		return core.Read
	}
	cmd.Growth = func(_ *core.Ctx, args [][]byte) int64 {
		if f.destinationAt(args) != 0 {
			return core.ArgumentGrowth(args)
		}
		return 0
	}
	return cmd
}
