package lists

import (
	"github.com/redoubt-kv/redoubt/engine/internal/core"
	"github.com/redoubt-kv/redoubt/engine/internal/cost"
	"github.com/redoubt-kv/redoubt/engine/internal/keyspace"
	"github.com/redoubt-kv/redoubt/engine/internal/lpsize"
	"github.com/redoubt-kv/redoubt/engine/internal/pack"
)

// Prices go by a list's totals, as its chunks differ between replicas.
const (
	skipsPerStep = 10 // elements or chunks that are passed without a look, or regrouped
	// The first cachedChunks are passed or moved faster, as their slots fit in a processor's cache.
	cachedChunks        = 1 << 14
	cachedChunksPerStep = 32

	movedBytesPerStep = 1024 // within one pack
	grownBytesPerStep = 8    // inside a chunk: for the new ones that a split allocates
	// passBytes is the price of comparing an element, as for so many bytes. Its own
	// count too, up to missBytes unless they all have to be compared.
	passBytes = 24
	missBytes = 128
	// convertSteps is for each element of a list that changes its encoding.
	convertSteps = 2

	// roundingBytes is what a move can add only because the sizes of both lists are rounded.
	roundingBytes = 16
)

// chunkElements is the most that a chunk holds. A mean would not do: any chunk may be one of tiny elements.
const chunkElements = chunkBytes / 2

// maxChunks returns the most chunks that l has, as two neighbours are joined if they fill only half of one.
func (l *List) maxChunks() int { return l.total.bytes / (chunkBytes / 4) }

func chunkSteps(n int) int64 {
	return int64(min(n, cachedChunks)/cachedChunksPerStep + max(n-cachedChunks, 0)/skipsPerStep)
}

// seekSteps returns the price of finding the element at index.
func (l *List) seekSteps(index int) int64 {
	skip := min(index, l.Len()-index)
	if l.chain == nil {
		return int64(skip / skipsPerStep)
	}
	return int64(min(skip, chunkElements/2)/skipsPerStep) + chunkSteps(min(skip, l.maxChunks()))
}

// spliceSteps returns the price of moving the neighbours of an element that is added or removed.
func (l *List) spliceSteps() int64 {
	if l.chain != nil {
		return 0
	}
	return int64(l.total.bytes / movedBytesPerStep)
}

// resizeSteps returns the price of making the list longer or shorter by some bytes at index.
// Even one byte may split or join chunks, which moves the others on the side that has fewer.
func (l *List) resizeSteps(index, by int) int64 {
	switch {
	case by == 0:
		return 0
	case l.chain == nil:
		return l.spliceSteps()
	}
	regrouped, grown := chunkElements, min(by, chunkBytes)
	if by < 0 {
		regrouped, grown = chunkElements/2, 0 // a join fills half a chunk at most
	}
	moved := min(index, l.Len()-index, l.maxChunks()/2)
	return int64(min(l.Len(), regrouped)/skipsPerStep+grown/grownBytesPerStep) + chunkSteps(moved)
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
		a.growth = keyspace.KeyBytes(key)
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
	a.steps += int64(len(elems)-1) * cost.PackedSteps
	a.growth += sizeOf(before.bytes+added-freed, large)
	return a
}

func (a addition) draw(c *core.Ctx) {
	c.Visit(a.steps)
	c.ReserveInAll(a.growth)
}

// drawForMove draws on the budgets for moving elem from source to destination, which may be nil.
func drawForMove(c *core.Ctx, keys [][]byte, source, destination *List, lim limit, elem []byte) {
	packed := pack.Cost(len(elem))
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
			a.growth += sizeOf(source.total.bytes-packed, source.chain != nil)
		} else {
			a.growth -= keyspace.KeyBytes(keys[0])
		}
	}
	if destination != nil && a.growth <= roundingBytes {
		a.growth = 0 // or a queue could not be drained at the ceiling
	}
	a.steps += source.spliceSteps() + int64(4*len(elem)/cost.BytesPerStep) // it is copied twice
	c.Visit(a.steps)
	if !c.HasReserved(a.growth) {
		c.ReserveToDrain(a.growth)
	}
	if len(elem) > chunkBytes {
		c.Borrow(int64(len(elem)))
	}
}
