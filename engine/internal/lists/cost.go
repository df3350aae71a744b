package lists

import (
	"github.com/redoubt-kv/redoubt/engine/internal/core"
	"github.com/redoubt-kv/redoubt/engine/internal/lpsize"
	"github.com/redoubt-kv/redoubt/engine/internal/pack"
)

// Prices go by a list's totals, as its chunks differ between replicas.
const (
	skipsPerStep      = 8    // elements or chunks that are passed without a look
	movedBytesPerStep = 1024 // within one pack
	// passBytes is the price of comparing an element, as for so many bytes. Its own
	// count too, up to missBytes unless they all have to be compared.
	passBytes = 24
	missBytes = 128
	// convertSteps is for each element of a list that changes its encoding.
	convertSteps = 2

	// roundingBytes is what a move can add only because the sizes of both lists are rounded.
	roundingBytes = 16
)

// seekSteps returns the price of finding the element at index.
func (l *List) seekSteps(index int) int64 {
	skip := min(index, l.Len()-index)
	if l.chain != nil {
		const chunkElements = chunkBytes / 4 // the most from a chunk's nearer end
		skip = min(skip, chunkElements) + min(skip, l.total.bytes/(chunkBytes/2))
	}
	return int64(skip / skipsPerStep)
}

// spliceSteps returns the price of moving the neighbours of an element that is added or removed.
func (l *List) spliceSteps() int64 {
	if l.chain != nil {
		return 0
	}
	return int64(l.total.bytes / movedBytesPerStep)
}

// editSteps returns the price of a change at index, which may split or join chunks and move the others.
func (l *List) editSteps(index int) int64 {
	return 3*l.seekSteps(index) + l.spliceSteps() + chunkBytes/movedBytesPerStep
}

// splitSteps is what adding elem inside the list contributes to splitting a chunk, and to joining it later.
func (l *List) splitSteps(elem []byte) int64 {
	if l.chain == nil {
		return 0
	}
	return int64(min(len(elem), chunkBytes))
}

// dropSteps returns the price of removing n elements from one side. Whole chunks go at once.
func (l *List) dropSteps(n int) int64 {
	if n == 0 {
		return 0
	}
	if l.chain != nil {
		n = min(n, chunkBytes/2) + min(n, l.total.bytes/(chunkBytes/2))
	}
	return int64(n/2) + l.spliceSteps()
}

func tallyOf(elem []byte) tally { return tally{1, pack.Cost(len(elem)), lpsize.Entry(elem)} }

// addition is the price of adding elements to a list.
type addition struct{ steps, growth int64 }

// additionOf returns what it takes to add elems to l, the list at key or nil, in place of
// elements that take freed bytes.
func additionOf(l *List, key []byte, lim limit, freed int, elems [][]byte) (a addition) {
	var before tally
	large := false
	if l == nil {
		a.growth = core.KeyBytes(key)
	} else {
		before, large, a = l.total, l.chain != nil, addition{l.spliceSteps(), -l.Size()}
	}
	if !large && !lim.takes(before, elems) {
		large = true
		a.steps += int64(before.count) * convertSteps
	}
	added := 0
	for _, elem := range elems {
		added += pack.Cost(len(elem))
	}
	a.steps += int64(len(elems)-1) * core.PackedSteps
	a.growth += sizeOf(before.bytes+added-freed, large)
	return a
}

func (a addition) draw(c *core.Ctx) {
	c.Visit(a.steps)
	c.ReserveInAll(a.growth)
}

// drawForMove draws on the budgets for moving elem from source to destination, which may be nil.
func drawForMove(c *core.Ctx, keys [][]byte, source, destination *List, lim limit, elem []byte) {
	cost := pack.Cost(len(elem))
	var a addition
	if source == destination {
		rest := *source
		rest.total.sub(tallyOf(elem))
		a = additionOf(&rest, nil, lim, 0, [][]byte{elem})
		a.growth += rest.Size() - source.Size()
	} else {
		a = additionOf(destination, keys[1], lim, 0, [][]byte{elem})
		a.growth -= source.Size()
		if source.Len() > 1 {
			a.growth += sizeOf(source.total.bytes-cost, source.chain != nil)
		} else {
			a.growth -= core.KeyBytes(keys[0])
		}
	}
	if destination != nil && a.growth <= roundingBytes {
		a.growth = 0 // or a queue could not be drained at the ceiling
	}
	a.steps += source.spliceSteps() + int64(4*len(elem)/core.BytesPerStep) // it is copied twice
	c.Visit(a.steps)
	if !c.HasReserved(a.growth) {
		c.ReserveToDrain(a.growth)
	}
	if len(elem) > chunkBytes {
		c.Borrow(int64(len(elem)))
	}
}
