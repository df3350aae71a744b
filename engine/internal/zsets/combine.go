package zsets

import (
	"math"
	"slices"

	"github.com/redoubt-kv/redoubt/engine/internal/argv"
	"github.com/redoubt-kv/redoubt/engine/internal/core"
	"github.com/redoubt-kv/redoubt/engine/internal/cost"
	"github.com/redoubt-kv/redoubt/engine/internal/keyword"
	"github.com/redoubt-kv/redoubt/engine/internal/sets"
)

// maxRepeatedMembers bounds the visits that naming a key again and again may
// add to a union or an intersection, beyond a second pass over its inputs. Each
// mention has its own weight, so none can be skipped.
const maxRepeatedMembers = 10_000_000

type operation uint8

const (
	union operation = iota
	intersection
	difference
	cardinality // of the intersection
)

// combination holds the arguments of ZUNION and its kin.
type combination struct {
	op         operation
	inputs     []input
	aggregate  aggregate
	withScores bool
	limit      int64 // 0 is none
}

// parseCombination reads from numkeys on, and looks up the keys.
func parseCombination(c *core.Ctx, op operation, args [][]byte) (*combination, error) {
	n, err := argv.Int(args[0])
	switch {
	case err != nil:
		return nil, err
	case n < 1:
		return nil, core.Errorf("at least 1 input key is needed for '%s' command", c.Cmd.FullName)
	case n >= int64(len(args)):
		return nil, core.ErrSyntax
	}
	const inputBytes = 96 // with its copy, and its place in the map of distinct
	c.Visit(2 * cost.LookupSteps * n)
	c.Borrow(inputBytes * n)
	q := &combination{op: op, inputs: make([]input, n)}
	for i, key := range args[1 : n+1] {
		q.inputs[i].weight = 1
		if q.inputs[i].operand, err = findOperand(c, key); err != nil {
			return nil, err
		}
	}
	for options := args[n+1:]; len(options) > 0 && err == nil; {
		options, err = q.takeOption(c, options, c.Cmd.Flags&core.Write != 0)
	}
	if err == nil && q.weighs() && q.repeatsTooMuch() {
		err = core.Errorf("the same input key is given too many times")
	}
	return q, err
}

func findOperand(c *core.Ctx, key []byte) (operand, error) {
	e, found := c.Find(key)
	if plain, ok := e.Value().(*sets.Set); ok {
		return plainSet{plain}, nil
	}
	s, ok := e.Value().(*Set)
	if found && !ok {
		return nil, core.ErrWrongType
	}
	return s, nil
}

func (q *combination) weighs() bool { return q.op == union || q.op == intersection }

// takeOption reads one option and returns the arguments after it.
func (q *combination) takeOption(c *core.Ctx, args [][]byte, stores bool) (rest [][]byte, err error) {
	switch option, values := args[0], args[1:]; {
	case keyword.Is(option, "weights") && q.weighs() && len(values) >= len(q.inputs):
		for i := range q.inputs {
			var ok bool
			if q.inputs[i].weight, ok = c.ParseFloat(values[i]); !ok {
				return nil, core.Errorf("weight value is not a float")
			}
		}
		return values[len(q.inputs):], nil
	case keyword.Is(option, "aggregate") && q.weighs() && len(values) > 0:
		if i := slices.Index([]string{sum: "sum", minimum: "min", maximum: "max"}, keyword.Lower(values[0])); i >= 0 {
			q.aggregate = aggregate(i)
			return values[1:], nil
		}
	case keyword.Is(option, "withscores") && q.op != cardinality && !stores:
		q.withScores = true
		return values, nil
	case keyword.Is(option, "limit") && q.op == cardinality && len(values) > 0:
		q.limit, err = argv.IntIn(values[0], 0, math.MaxInt64, core.Error("ERR LIMIT can't be negative"))
		return values[1:], err
	}
	return nil, core.ErrSyntax
}

func (q *combination) repeatsTooMuch() bool {
	visits, smallest := 0, math.MaxInt
	for _, in := range q.inputs {
		visits, smallest = visits+in.Len(), min(smallest, in.Len())
	}
	if q.op == intersection {
		visits = smallest * len(q.inputs)
	}
	if visits <= maxRepeatedMembers {
		return false
	}
	for _, in := range distinct(q.inputs) {
		visits -= 2 * in.Len()
	}
	return visits > maxRepeatedMembers
}

// members returns the result, in no particular order.
func (q *combination) members(c *core.Ctx) (members []Member) {
	switch q.op {
	case union:
		return unite(c, q.inputs, q.aggregate)
	case intersection:
		for m := range intersect(c, q.inputs, q.aggregate) {
			members = Append(c, members, m)
		}
		return members
	}
	return subtract(c, q.inputs[0], q.inputs[1:])
}

func listCombined(op operation) core.Handler {
	return func(c *core.Ctx, args [][]byte) error {
		q, err := parseCombination(c, op, args[1:])
		if err != nil {
			return err
		}
		members, how := q.members(c), layoutFor(c.Out, q.withScores)
		sortMembers(c, members)
		how.begin(c.Out, len(members))
		for _, m := range members {
			how.write(c, m.Name, m.Score)
		}
		return nil
	}
}

func storeCombined(op operation) core.Handler {
	return func(c *core.Ctx, args [][]byte) error {
		q, err := parseCombination(c, op, args[2:])
		if err == nil {
			Store(c, args[1], q.members(c), c.Cmd.Name)
		}
		return err
	}
}

func zintercard(c *core.Ctx, args [][]byte) error {
	q, err := parseCombination(c, cardinality, args[1:])
	if err != nil {
		return err
	}
	var n int64
	for range intersect(c, distinct(q.inputs), sum) {
		if n++; n == q.limit {
			break
		}
	}
	c.Out.Int(n)
	return nil
}
