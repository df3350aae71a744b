package geo

import (
	"github.com/redoubt-kv/redoubt/engine/internal/core"
	"github.com/redoubt-kv/redoubt/engine/internal/zsets"
)

// splitPlaces parts GEOADD's flags from its places.
func splitPlaces(args [][]byte) (o zsets.AddOptions, places [][]byte) {
	places = args[2:]
	for len(places) > 0 && o.Take(places[0]) {
		places = places[1:]
	}
	return o, places
}

func geoaddGrowth(c *core.Ctx, args [][]byte) int64 {
	o, places := splitPlaces(args)
	return zsets.AddGrowth(c, args, places, 3, o)
}

func geoadd(c *core.Ctx, args [][]byte) error {
	o, places := splitPlaces(args)
	if len(places) == 0 || len(places)%3 != 0 || o.Contradictory() {
		return core.ErrSyntax
	}
	c.Visit(encodeSteps * int64(len(places)/3))
	c.Borrow(zsets.MemberBytes * int64(len(places)/3))
	members := make([]zsets.Member, 0, len(places)/3)
	for ; len(places) > 0; places = places[3:] {
		p, err := parsePoint(c, places)
		if err != nil {
			return err
		}
		members = append(members, zsets.Member{Name: places[2], Score: scoreOf(p)})
	}
	return zsets.Add(c, args[1], members, o)
}

func position(c *core.Ctx, s *zsets.Set, name []byte) (point, bool) {
	score, found := s.Probe(c, name)
	return pointOf(score), found
}

// describe replies with an array that has an element for each member named.
func describe(c *core.Ctx, args [][]byte, writeSteps int64, write func(point), writeMissing func()) error {
	s, err := core.Get[*zsets.Set](c, args[1])
	if err != nil {
		return err
	}
	c.Out.Array(len(args) - 2)
	for _, name := range args[2:] {
		if p, found := position(c, s, name); found {
			c.Visit(writeSteps)
			write(p)
		} else {
			writeMissing()
		}
	}
	return nil
}

func geopos(c *core.Ctx, args [][]byte) error {
	return describe(c, args, pointSteps, func(p point) { writePoint(c.Out, p) }, c.Out.NullArray)
}

func geohash(c *core.Ctx, args [][]byte) error {
	return describe(c, args, measureSteps, func(p point) {
		text := geohashText(p)
		c.Out.Bulk(text[:])
	}, c.Out.Null)
}

func geodist(c *core.Ctx, args [][]byte) (err error) {
	unitMeters := 1.0
	switch {
	case len(args) > 5:
		return core.ErrSyntax
	case len(args) == 5:
		if unitMeters, err = parseUnit(args[4]); err != nil {
			return err
		}
	}
	s, err := core.Get[*zsets.Set](c, args[1])
	if err != nil {
		return err
	}
	a, foundA := position(c, s, args[2])
	b, foundB := position(c, s, args[3])
	if foundA && foundB {
		c.Visit(measureSteps)
		writeDistance(c.Out, distance(a, b)/unitMeters)
	} else {
		c.Out.Null()
	}
	return nil
}
