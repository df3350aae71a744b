package sorting

import (
	"bytes"
	"cmp"
	"iter"

	"github.com/redoubt-kv/redoubt/engine/internal/core"
	"github.com/redoubt-kv/redoubt/engine/internal/cost"
	"github.com/redoubt-kv/redoubt/engine/internal/lists"
	"github.com/redoubt-kv/redoubt/engine/internal/num"
	"github.com/redoubt-kv/redoubt/engine/internal/pack"
	"github.com/redoubt-kv/redoubt/engine/internal/sets"
	"github.com/redoubt-kv/redoubt/engine/internal/top"
	"github.com/redoubt-kv/redoubt/engine/internal/zsets"
)

const errNotNumber = core.Error("ERR One or more scores can't be converted into double")

// Prices in steps, beside those for bytes.
const (
	elementSteps = 4 // passing, writing or storing an element
	numberSteps  = 4 // parsing a weight that is no integer
)

// patternBytes is the working memory of a GET, with the slack of the slice that holds it.
const patternBytes = 100

func visitElement(c *core.Ctx, elem []byte) {
	c.Visit(int64(elementSteps + len(elem)/cost.BytesPerStep))
}

// job is one run of SORT.
type job struct {
	options
	resolver
}

func sort(c *core.Ctx, args [][]byte) error {
	c.Visit(int64(len(args)))
	c.Borrow(patternBytes * int64(len(args)/2))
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
	j := &job{o, resolver{c: c, key: c.WorkingRoom()}}
	elems, n, err := j.selection(args[1])
	if err == nil {
		err = j.afford(j.gets, n)
	}
	switch {
	case err != nil:
		return err
	case j.store:
		return j.storeList(elems)
	}
	c.Out.Array(n * max(len(j.gets), 1))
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

// run iterates over n elements of a collection, which come after skip others from its
// start or, backwards, from its end.
type run func(skip, n int, backwards bool) iter.Seq[[]byte]

// selection returns the elements at key that LIMIT selects, in their final order, and their number.
func (j *job) selection(key []byte) (elems iter.Seq[[]byte], n int, err error) {
	e, found := j.c.Find(key)
	if !found {
		return func(func([]byte) bool) {}, 0, nil
	}
	var length int
	var elements run
	switch v := e.Value().(type) {
	case *lists.List:
		length, elements = v.Len(), func(skip, n int, backwards bool) iter.Seq[[]byte] {
			return j.cut(v.From(j.c, skip, backwards), 0, n)
		}
	case *zsets.Set:
		length, elements = v.Len(), func(skip, n int, backwards bool) iter.Seq[[]byte] {
			return j.cut(v.NamesFrom(j.c, skip, backwards), 0, n)
		}
	case *sets.Set:
		length, elements = v.Len(), func(skip, n int, _ bool) iter.Seq[[]byte] { return j.cut(v.All(), skip, n) }
		// A set has no order to keep or reverse. Redis gives it one where the
		// result may be stored.
		if j.unsorted && (j.store || j.c.InScript) {
			j.unsorted, j.alpha, j.by = false, true, nil
		}
	default:
		return nil, 0, core.ErrWrongType
	}
	first, n := j.window(length)
	if j.unsorted {
		return elements(first, n, j.desc), n, nil
	}
	elems, err = j.order(elements(0, length, false), length, first, n)
	return elems, n, err
}

// cut yields n elements of all, after skip others, and pays for those that it passes.
func (j *job) cut(all iter.Seq[[]byte], skip, n int) iter.Seq[[]byte] {
	return func(yield func([]byte) bool) {
		if n == 0 {
			return
		}
		j.c.Visit(cost.PackedSteps * int64(skip))
		passed := 0
		for elem := range all {
			passed++
			if passed <= skip {
				continue
			}
			visitElement(j.c, elem)
			if !yield(elem) || passed == skip+n {
				return
			}
		}
	}
}

// weight is an element's place: by score, then text, then original position.
type weight struct {
	score      float64
	text, elem []byte
	index      int
}

const weightBytes = 64

func (j *job) compare(a, b weight) int {
	order := cmp.Compare(a.score, b.score)
	if order == 0 {
		order = bytes.Compare(a.text, b.text)
	}
	if j.desc {
		order = -order
	}
	return cmp.Or(order, a.index-b.index)
}

// order weighs all, which has that length, and returns n of them in order, from first on.
func (j *job) order(all iter.Seq[[]byte], length, first, n int) (iter.Seq[[]byte], error) {
	keep := first + n
	if n == 0 {
		keep = 0
	}
	best := top.New(j.c, top.Order[weight]{
		Compare: j.compare, TextBytes: func(w weight) int { return len(w.text) }, ItemBytes: weightBytes,
	}, keep, length)
	best.Expect()
	index := 0
	for elem := range all {
		w, err := j.weigh(elem)
		if err != nil {
			return nil, err
		}
		j.c.VisitBytes(len(w.text))
		w.index = index
		best.Add(w)
		index++
	}
	selected := best.Sorted()[keep-n:]
	return func(yield func([]byte) bool) {
		for _, w := range selected {
			if !yield(w.elem) {
				return
			}
		}
	}, nil
}

func (j *job) weigh(elem []byte) (w weight, err error) {
	value, found := elem, true
	w.elem = elem
	if j.by != nil {
		if value, found, err = j.resolve(j.by, elem); err != nil {
			return w, err
		}
	}
	switch {
	case !j.alpha:
		w.text = elem
		w.score, err = parseScore(j.c, value)
	case found:
		w.text = value
	default:
		w.score = -1 // before any text, even the empty one
	}
	return w, err
}

// parseScore is as lenient as C's strtod: the text ends at a zero byte, may
// begin with space, and counts as 0 if it is empty.
func parseScore(c *core.Ctx, text []byte) (float64, error) {
	if n, ok := num.ParseInt(text); ok {
		return float64(n), nil
	}
	c.Visit(numberSteps)
	c.VisitBytes(4 * len(text)) // for any space
	if text, _, _ = bytes.Cut(text, []byte{0}); len(text) == 0 {
		return 0, nil
	}
	score, ok := c.ParseFloat(bytes.TrimLeft(text, " \t\n\v\f\r"))
	if !ok {
		return 0, errNotNumber
	}
	return score, nil
}

// project yields what the GET patterns name for each element, or, without any,
// the elements.
func (j *job) project(elems iter.Seq[[]byte], yield func(value []byte, found bool) bool) error {
	for elem := range elems {
		if len(j.gets) == 0 {
			visitElement(j.c, elem)
			if !yield(elem, true) {
				return nil
			}
		}
		for i := range j.gets {
			value, found, err := j.resolve(&j.gets[i], elem)
			visitElement(j.c, value)
			if err != nil || !yield(value, found) {
				return err
			}
		}
	}
	return nil
}

func (j *job) storeList(elems iter.Seq[[]byte]) (err error) {
	c, room, packedBytes := j.c, j.c.StoredRoom(), 0
	list := lists.Build(c.State, func(yield func([]byte) bool) {
		err = j.project(elems, func(value []byte, _ bool) bool {
			packedBytes += pack.Cost(len(value))
			room.Fit(lists.MaxSize(packedBytes))
			visitElement(c, value)
			return yield(value)
		})
	})
	if err == nil {
		c.StoreResult(j.destination, list, list.Len(), core.EventList, "sortstore")
	}
	return err
}
