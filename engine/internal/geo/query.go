package geo

import (
	"github.com/redoubt-kv/redoubt/engine/internal/argv"
	"github.com/redoubt-kv/redoubt/engine/internal/core"
	"github.com/redoubt-kv/redoubt/engine/internal/keyword"
	"github.com/redoubt-kv/redoubt/engine/internal/zsets"
)

// form is the syntax of a search command.
type form uint8

const (
	aroundPoint   form = iota // GEORADIUS
	aroundMember              // GEORADIUSBYMEMBER
	general                   // GEOSEARCH
	generalStored             // GEOSEARCHSTORE
)

// firstOption returns the position of the first argument that is an option.
func (f form) firstOption() int {
	return [...]int{aroundPoint: 6, aroundMember: 5, general: 2, generalStored: 3}[f]
}

func (f form) isGeneral() bool { return f >= general }

// query is a parsed search.
type query struct {
	form
	shape
	set *zsets.Set

	fromMember, fromPoint, byRadius bool // which options of GEOSEARCH were seen
	withDist, withHash, withCoord   bool
	order                           int   // 1 for nearest first, -1 for farthest, or 0
	count                           int64 // 0 is all
	anyWillDo                       bool

	stores, storesDist bool
	destination        []byte
}

func parseQuery(c *core.Ctx, f form, args [][]byte) (q query, err error) {
	q.form = f
	key := args[1]
	if f == generalStored {
		key, q.stores, q.destination = args[2], true, args[1]
	}
	if q.set, err = core.Get[*zsets.Set](c, key); err != nil {
		return q, err
	}
	switch {
	case f == aroundPoint:
		if q.center, err = parsePoint(c, args[2:]); err == nil {
			err = q.parseRadius(c, args[4:])
		}
	case f == aroundMember && q.set != nil:
		if err = q.centerOn(c, args[2]); err == nil {
			err = q.parseRadius(c, args[3:])
		}
	}
	mayStore := c.Cmd.Flags&core.Write != 0
	for i := f.firstOption(); i < len(args) && err == nil; i++ {
		var taken int
		taken, err = q.takeOption(c, keyword.Lower(args[i]), args[i+1:], mayStore)
		i += taken
	}
	if err != nil {
		return q, err
	}
	return q, q.check(args[0])
}

// centerOn puts the center at a member. In a missing key any member will do.
func (q *query) centerOn(c *core.Ctx, name []byte) error {
	var found bool
	if q.center, found = position(c, q.set, name); !found && q.set != nil {
		return core.Errorf("could not decode requested zset member")
	}
	return nil
}

// takeOption reads an option, and returns how many of values belong to it.
func (q *query) takeOption(c *core.Ctx, option string, values [][]byte, mayStore bool) (taken int, err error) {
	switch {
	case option == "withdist":
		q.withDist = true
	case option == "withhash":
		q.withHash = true
	case option == "withcoord":
		q.withCoord = true
	case option == "any":
		q.anyWillDo = true
	case option == "asc":
		q.order = 1
	case option == "desc":
		q.order = -1
	case option == "count" && len(values) >= 1:
		if q.count, err = argv.Int(values[0]); err == nil && q.count <= 0 {
			err = core.Errorf("COUNT must be > 0")
		}
		return 1, err
	case q.isGeneral():
		return q.takeGeneralOption(c, option, values)
	case (option == "store" || option == "storedist") && len(values) >= 1 && mayStore:
		q.stores, q.storesDist, q.destination = true, option == "storedist", values[0]
		return 1, nil
	default:
		return 0, core.ErrSyntax
	}
	return 0, nil
}

func (q *query) takeGeneralOption(c *core.Ctx, option string, values [][]byte) (taken int, err error) {
	switch {
	case option == "storedist" && q.stores:
		q.storesDist = true
		return 0, nil
	case option == "frommember" && len(values) >= 1 && !q.fromPoint:
		q.fromMember = true
		return 1, q.centerOn(c, values[0])
	case option == "fromlonlat" && len(values) >= 2 && !q.fromMember:
		q.fromPoint = true
		q.center, err = parsePoint(c, values)
		return 2, err
	case option == "byradius" && len(values) >= 2 && !q.isBox:
		q.byRadius = true
		return 2, q.parseRadius(c, values)
	case option == "bybox" && len(values) >= 3 && !q.byRadius:
		return 3, q.parseBox(c, values)
	}
	return 0, core.ErrSyntax
}

// check refuses options that are missing or do not go together.
func (q *query) check(command []byte) error {
	switch {
	case q.stores && q.extras() > 0:
		what := "STORE option in GEORADIUS"
		if q.isGeneral() {
			what = "GEOSEARCHSTORE"
		}
		return core.Errorf("%s is not compatible with WITHDIST, WITHHASH and WITHCOORD options", what)
	case q.isGeneral() && !q.fromMember && !q.fromPoint:
		return core.Errorf("exactly one of FROMMEMBER or FROMLONLAT can be specified for %s", command)
	case q.isGeneral() && !q.byRadius && !q.isBox:
		return core.Errorf("exactly one of BYRADIUS and BYBOX can be specified for %s", command)
	case q.anyWillDo && q.count == 0:
		return core.Errorf("the ANY argument requires COUNT argument")
	}
	return nil
}

// extras returns how many things are listed beside each name.
func (q *query) extras() (n int) {
	for _, with := range [...]bool{q.withDist, q.withHash, q.withCoord} {
		if with {
			n++
		}
	}
	return n
}

// destinationAt returns the position of the key that a GEORADIUS of this form
// stores into, or 0. As in the command, the last one counts.
func (f form) destinationAt(args [][]byte) (index int) {
	for i := f.firstOption(); i+1 < len(args); i++ {
		if keyword.Is(args[i], "store") || keyword.Is(args[i], "storedist") {
			i++
			index = i
		}
	}
	return index
}
