package sorting

import (
	"bytes"
	"cmp"
	"iter"
	"slices"

	"github.com/redoubt-kv/redoubt/engine/internal/core"
	"github.com/redoubt-kv/redoubt/engine/internal/lists"
	"github.com/redoubt-kv/redoubt/engine/internal/num"
	"github.com/redoubt-kv/redoubt/engine/internal/sets"
	"github.com/redoubt-kv/redoubt/engine/internal/zsets"
)

const errNotNumber = core.Error("ERR One or more scores can't be converted into double")

// job is one run of SORT.
type job struct {
	options
	resolver
}

func sort(c *core.Ctx, args [][]byte) error {
	o, err := parseOptions(args[2:], c.Cmd.Flags&core.Write != 0)
	if err != nil {
		return err
	}
	if byKey := o.by != nil && o.by.namesKey; (byKey || len(o.gets) > 0) && !c.MayReadAnyKey(args) {
		option := "GET"
		if byKey {
			option = "BY"
		}
		return core.Errorf("%s option of SORT denied due to insufficient ACL permissions.", option)
	}
	j := &job{o, resolver{c: c}}
	elems, err := j.selection(args[1])
	if err == nil {
		err = j.afford(j.gets, len(elems))
	}
	switch {
	case err != nil:
		return err
	case j.store:
		return j.storeList(elems)
	}
	c.Out.Array(len(elems) * max(len(j.gets), 1))
	// This goes on when the output is full: a lookup may expire a key.
	return j.project(elems, func(value []byte, found bool) bool {
		if found {
			c.Out.Bulk(value)
		} else {
			c.Out.Null()
		}
		return true
	})
}

// selection returns the elements at key that LIMIT selects, in their final order.
func (j *job) selection(key []byte) ([][]byte, error) {
	e, found := j.c.Find(key)
	if !found {
		return nil, nil
	}
	var length int
	var between func(first, n int) [][]byte
	switch v := e.Value().(type) {
	case *lists.List:
		length, between = v.Len(), cutter(v.All())
	case *zsets.Set:
		length, between = v.Len(), func(first, n int) [][]byte {
			names := make([][]byte, 0, n)
			for name := range v.Slice(first, n, false) {
				names = append(names, name)
			}
			return names
		}
	case *sets.Set:
		length, between = v.Len(), cutter(v.All())
		// A set has no order to keep or reverse. Redis gives it one where the
		// result may be stored.
		if j.unsorted && (j.store || j.c.InScript) {
			j.unsorted, j.alpha, j.by = false, true, nil
		}
		j.desc = j.desc && !j.unsorted
	default:
		return nil, core.ErrWrongType
	}
	first, n := j.window(length)
	switch {
	case !j.unsorted:
		elems := between(0, length)
		return elems[first : first+n], j.order(elems)
	case j.desc:
		elems := between(length-first-n, n)
		slices.Reverse(elems)
		return elems, nil
	}
	return between(first, n), nil
}

// cutter returns a function that collects n elements of all, from first on.
func cutter(all iter.Seq[[]byte]) func(first, n int) [][]byte {
	return func(first, n int) [][]byte {
		elems := make([][]byte, 0, n)
		for elem := range all {
			if len(elems) == n {
				break
			}
			if first--; first < 0 {
				elems = append(elems, elem)
			}
		}
		return elems
	}
}

// weight is an element's place: by score, then text, then original position.
type weight struct {
	score float64
	text  []byte
	index int
}

// order sorts elems in place.
func (j *job) order(elems [][]byte) (err error) {
	weights := make([]weight, len(elems))
	for i, elem := range elems {
		if weights[i], err = j.weigh(elem); err != nil {
			return err
		}
		weights[i].index = i
	}
	slices.SortFunc(weights, func(a, b weight) int {
		order := cmp.Compare(a.score, b.score)
		if order == 0 {
			order = bytes.Compare(a.text, b.text)
		}
		if j.desc {
			order = -order
		}
		return cmp.Or(order, a.index-b.index)
	})
	unsorted := slices.Clone(elems)
	for i, w := range weights {
		elems[i] = unsorted[w.index]
	}
	return nil
}

func (j *job) weigh(elem []byte) (w weight, err error) {
	value, found := elem, true
	if j.by != nil {
		if value, found, err = j.resolve(j.by, elem); err != nil {
			return w, err
		}
	}
	switch {
	case !j.alpha:
		w.text = elem
		w.score, err = parseScore(value)
	case found:
		w.text = value
	default:
		w.score = -1 // before any text, even the empty one
	}
	return w, err
}

// parseScore is as lenient as C's strtod: the text ends at a zero byte, may
// begin with space, and counts as 0 if it is empty.
func parseScore(text []byte) (float64, error) {
	if n, ok := num.ParseInt(text); ok {
		return float64(n), nil
	}
	if text, _, _ = bytes.Cut(text, []byte{0}); len(text) == 0 {
		return 0, nil
	}
	score, ok := num.ParseFloat(bytes.TrimLeft(text, " \t\n\v\f\r"))
	if !ok {
		return 0, errNotNumber
	}
	return score, nil
}

// project yields what the GET patterns name for each element, or, without any,
// the elements.
func (j *job) project(elems [][]byte, yield func(value []byte, found bool) bool) error {
	for _, elem := range elems {
		if len(j.gets) == 0 && !yield(elem, true) {
			return nil
		}
		for i := range j.gets {
			if value, found, err := j.resolve(&j.gets[i], elem); err != nil || !yield(value, found) {
				return err
			}
		}
	}
	return nil
}

func (j *job) storeList(elems [][]byte) (err error) {
	c := j.c
	list := lists.Build(c.State, func(yield func([]byte) bool) {
		err = j.project(elems, func(value []byte, _ bool) bool { return yield(value) })
	})
	if err == nil {
		c.StoreResult(j.destination, list, list.Len(), core.EventList, "sortstore")
	}
	return err
}
