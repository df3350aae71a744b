package streams

import (
	"math"

	"github.com/redoubt-kv/redoubt/engine/internal/argv"
	"github.com/redoubt-kv/redoubt/engine/internal/core"
	"github.com/redoubt-kv/redoubt/engine/internal/cost"
	"github.com/redoubt-kv/redoubt/engine/internal/keyword"
)

const (
	errTwoStrategies core.Error = "ERR syntax error, MAXLEN and MINID options at the same time are not compatible"
	errMaxLen        core.Error = "ERR The MAXLEN argument must be >= 0."
	errLimit         core.Error = "ERR The LIMIT argument must be >= 0."
	errLoneLimit     core.Error = "ERR syntax error, LIMIT cannot be used without specifying a trimming strategy"
	errExactLimit    core.Error = "ERR syntax error, LIMIT cannot be used without the special ~ option"
	errNoStrategy    core.Error = "ERR syntax error, XTRIM must be called with a trimming strategy"
)

// Without LIMIT, an approximate trim removes at most this many nodes' worth of
// entries, within these bounds.
const (
	defaultTrimNodes      = 100
	defaultTrimEntries    = 10_000 // if nodes have no limit on entries
	maxDefaultTrimEntries = 1_000_000
)

type strategy uint8

const (
	keepAll strategy = iota
	byLength
	byID
)

// trimming is the options of XTRIM, which XADD has too.
type trimming struct {
	strategy    strategy
	maxLen      int64
	minID       id
	approximate bool  // remove only whole nodes
	limit       int64 // the most entries to remove, or 0
	hasLimit    bool
}

// parseOption reads one option from the front of args and returns how many
// arguments that took, 0 if they begin with something else.
func (t *trimming) parseOption(args [][]byte) (used int, err error) {
	switch name := args[0]; {
	case len(args) < 2:
		return 0, nil
	case keyword.Is(name, "limit"):
		t.hasLimit = true
		t.limit, err = parseAtLeast(args[1], 0, errLimit)
		return 2, err
	case !keyword.Is(name, "maxlen") && !keyword.Is(name, "minid"):
		return 0, nil
	case t.strategy != keepAll:
		return 0, errTwoStrategies
	}
	used = 2
	if mode := string(args[1]); len(args) > 2 && (mode == "~" || mode == "=") {
		used, t.approximate = 3, mode == "~"
	}
	if keyword.Is(args[0], "maxlen") {
		t.strategy = byLength
		t.maxLen, err = parseAtLeast(args[used-1], 0, errMaxLen)
	} else {
		t.strategy = byID
		t.minID, err = parseID(args[used-1])
	}
	return used, err
}

// parseAtLeast reads an integer, with fail as the error for one below least.
func parseAtLeast(arg []byte, least int64, fail error) (int64, error) {
	n, err := argv.Int(arg)
	if err == nil && n < least {
		err = fail
	}
	return n, err
}

// complete checks the options against each other and fills in the default limit.
func (t *trimming) complete(c *core.Ctx) error {
	switch {
	case t.limit != 0 && t.strategy == keepAll:
		return errLoneLimit
	case t.hasLimit && !t.approximate:
		return errExactLimit
	case t.approximate && !t.hasLimit:
		t.limit = defaultTrimEntries
		if n := c.Setting(nodeMaxEntries); n > 0 {
			t.limit = min(n, maxDefaultTrimEntries/defaultTrimNodes) * defaultTrimNodes
		}
	}
	return nil
}

// removes reports whether the trim takes the next count entries, up to last, of
// a stream of that length.
func (t *trimming) removes(length, count int64, last id) bool {
	if t.strategy == byLength {
		return length > t.maxLen && length-count >= t.maxLen
	}
	return last.less(t.minID)
}

// trim removes the oldest entries, charges c for them, and returns how many.
func (s *stream) trim(c *core.Ctx, t *trimming) int64 {
	before, budget := s.length, t.limit
	if budget == 0 {
		budget = math.MaxInt64
	}
	for ref, ok := s.nodes.Min(); ok; ref, ok = s.nodes.Min() {
		n, live := ref.node, int64(ref.node.live())
		c.Charge(findSteps)
		if budget -= live; budget < 0 {
			break
		}
		if !t.removes(s.length, live, s.ceiling(n)) {
			if !t.approximate {
				s.trimWithin(c, n, t)
			}
			break
		}
		s.removeNode(n)
	}
	if s.length < before {
		s.refreshFirst(c)
	}
	return before - s.length
}

// ceiling returns an id that no live entry of n, the first node, is above.
// After XSETID, the node may end in deleted entries beyond the next one's base.
func (s *stream) ceiling(n *node) id {
	last := n.at(n.len() - 1).id
	if next, ok := s.nodes.GetAt(1); ok && next.base.less(last) {
		return next.base
	}
	return last
}

// trimWithin may leave a node without live entries, as Redis does.
func (s *stream) trimWithin(c *core.Ctx, n *node, t *trimming) {
	for i := n.search(s.first); i < n.len(); i++ {
		c.Charge(cost.PackedSteps)
		e := n.at(i)
		if !t.removes(s.length, 1, e.id) {
			return
		}
		if !e.deleted() {
			n = s.editNode(n)
			n.kill(i)
			s.length--
		}
	}
}

func xtrim(c *core.Ctx, args [][]byte) error {
	var t trimming
	for options := args[2:]; len(options) > 0; {
		used, err := t.parseOption(options)
		if err != nil {
			return err
		}
		if used == 0 {
			return core.ErrSyntax
		}
		options = options[used:]
	}
	if t.strategy == keepAll && t.limit == 0 {
		return errNoStrategy
	}
	if err := t.complete(c); err != nil {
		return err
	}
	s, err := core.Edit[*stream](c, args[1])
	if s == nil {
		c.Out.Int(0)
		return err
	}
	c.Visit(findSteps)
	replyRemoved(c, args[1], s.trim(c, &t), "xtrim")
	return nil
}
