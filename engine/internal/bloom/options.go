package bloom

import (
	"github.com/redoubt-kv/redoubt/engine/internal/argv"
	"github.com/redoubt-kv/redoubt/engine/internal/core"
	"github.com/redoubt-kv/redoubt/engine/internal/keyword"
	"github.com/redoubt-kv/redoubt/engine/internal/num"
)

// maxRate is what higher false-positive rates are lowered to.
const maxRate = 0.25

// recipe says how to create a filter.
type recipe struct {
	rate      float64
	capacity  int64
	expansion int64 // 0 for a filter that does not scale
	forbidden bool  // the filter has to exist already
}

func defaultRecipe() recipe { return recipe{rate: 0.01, capacity: 100, expansion: 2} }

func (r recipe) create() (*filter, error) {
	f, first := newFilter(r.expansion), firstShape(r.capacity, min(r.rate, maxRate), r.expansion != 0)
	switch {
	case r.forbidden:
		return nil, errNotFound
	case first.probes > maxFirstProbes:
		return nil, core.Errorf("could not create filter")
	case !f.grow(first):
		return nil, core.Errorf("Insufficient memory to create filter")
	}
	return f, nil
}

func validRate(rate float64) bool { return 0 < rate && rate < 1 }

// parseReserve parses the arguments of BF.RESERVE after the key.
func parseReserve(c *core.Ctx, args [][]byte) (recipe, error) {
	r := defaultRecipe()
	var ok bool
	switch r.rate, ok = c.ParseFloat(args[0]); {
	case !ok:
		return r, core.Errorf("bad error rate")
	case !validRate(r.rate):
		return r, core.Errorf("error rate must be in the range (0.000000, 1.000000)")
	}
	switch r.capacity, ok = num.ParseInt(args[1]); {
	case !ok:
		return r, core.Errorf("bad capacity")
	case r.capacity < 1 || r.capacity > maxCapacity:
		return r, core.Errorf("capacity must be in the range [1, %d]", maxCapacity)
	}
	var err error
	r.expansion, err = parseScaling(args[2:], r.expansion)
	return r, err
}

// parseScaling returns the expansion that the options of BF.RESERVE ask for.
func parseScaling(args [][]byte, expansion int64) (int64, error) {
	var given, fixed bool
	for ; len(args) > 0; args = args[1:] {
		switch {
		case keyword.Is(args[0], "nonscaling"):
			fixed = true
		case !keyword.Is(args[0], "expansion"):
			return 0, core.ErrSyntax
		case len(args) == 1:
			return 0, core.Errorf("no expansion")
		default:
			args = args[1:]
			if expansion, given = num.ParseInt(args[0]); !given {
				return 0, core.Errorf("bad expansion")
			}
		}
	}
	switch {
	case fixed && given && expansion != 0:
		return 0, core.Error("Nonscaling filters cannot expand")
	case fixed:
		return 0, nil
	case expansion < 0 || expansion > maxExpansion:
		return 0, core.Errorf("expansion must be in the range [0, %d]", maxExpansion)
	}
	return expansion, nil
}

// parseInsert parses the arguments of BF.INSERT after the key. Its errors, like
// RedisBloom's, mostly have no code.
func parseInsert(c *core.Ctx, args [][]byte) (r recipe, items [][]byte, err error) {
	r = defaultRecipe()
	var fixed bool
	// An option needs a successor, be that its value or ITEMS.
	for ; len(args) > 1 && err == nil; args = args[1:] {
		switch keyword.Lower(args[0]) {
		case "items":
			if fixed {
				r.expansion = 0
			}
			return r, args[1:], nil
		case "nocreate":
			r.forbidden = true
		case "nonscaling":
			fixed = true
		case "capacity":
			args = args[1:]
			r.capacity, err = argv.IntIn(args[0], 1, maxCapacity, core.Error("Bad capacity"))
		case "expansion":
			args = args[1:]
			r.expansion, err = argv.IntIn(args[0], 0, maxExpansion, core.Error("Bad expansion"))
		case "error":
			args = args[1:]
			if r.rate, err = argv.Float(c, args[0]); err != nil || !validRate(r.rate) {
				err = core.Error("Bad error rate")
			}
		default:
			err = core.Error("Unknown argument received")
		}
	}
	if err == nil {
		err = core.ErrArity("bf.insert")
	}
	return r, nil, err
}
