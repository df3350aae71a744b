package hashes

import (
	"encoding/binary"

	"github.com/redoubt-kv/redoubt/engine/internal/core"
	"github.com/redoubt-kv/redoubt/engine/internal/cost"
	"github.com/redoubt-kv/redoubt/engine/internal/keyspace"
	"github.com/redoubt-kv/redoubt/engine/internal/pack"
)

// Prices. Settings can make a listpack of any size, so its price goes by its rows and bytes.
const (
	rowsPerStep       = 4   // of a listpack, in search of a field
	packBytesPerStep  = 256 // that such a search compares, or that a write moves
	tablePutSteps     = 2 * cost.LookupSteps
	tableTimerSteps   = 5 * cost.LookupSteps
	packedTimerPasses = 4 // setDeadline finds a row, removes it, finds its place, and adds it

	// largePackBytes is the size from which the copy made of a growing listpack is borrowed.
	largePackBytes = 1 << 20
)

func packSteps(rows, bytes int) int64 { return int64(rows/rowsPerStep + bytes/packBytesPerStep) }

// searchSteps returns the price of finding or changing n fields. The price of a call
// covers the first in a table.
func (h *Hash) searchSteps(n int) int64 {
	if h.large != nil {
		return int64(n-1) * cost.LookupSteps
	}
	return int64(n) * packSteps(h.small.len(), h.small.rows.End())
}

// timerSteps returns the price of changing the deadlines of n fields.
func (h *Hash) timerSteps(n int) int64 {
	if h.large != nil {
		return int64(n) * tableTimerSteps
	}
	return h.searchSteps(n)*packedTimerPasses + int64(n)*cost.LookupSteps
}

// addition is what is known of pairs of field and value without looking any up.
type addition struct {
	pairs       [][]byte
	packedBytes int  // that they take in a listpack
	overflows   bool // they are sure not to fit one
}

func additionOf(h *Hash, pairs [][]byte, lim limits) addition {
	a, longest := addition{pairs: pairs}, 0
	for _, elem := range pairs {
		a.packedBytes, longest = a.packedBytes+pack.Cost(len(elem)), max(longest, len(elem))
	}
	a.overflows = int64(longest) > lim.packValue || int64(len(pairs)/2) > lim.packEntries ||
		h.small.rows.End()+a.packedBytes > maxPackBytes
	return a
}

// drawForPairs draws on the budgets for storing pairs in h, the hash at key or nil.
func drawForPairs(c *core.Ctx, key []byte, h *Hash, pairs [][]byte, lim limits) {
	var keyBytes int64
	if h == nil {
		h, keyBytes = &Hash{}, keyspace.KeyBytes(key)+hashBytes
	}
	a, n := additionOf(h, pairs, lim), len(pairs)/2
	if h.large == nil && int64(n) <= lim.packEntries { // or else none goes into the listpack
		c.Visit(int64(n) * packSteps(h.small.len()+n/2, h.small.rows.End()+a.packedBytes/2))
	} else {
		c.Visit(int64(n-1) * tablePutSteps)
	}
	if h.large == nil && a.converts(h, lim) {
		c.Visit(int64(h.len()) * tablePutSteps)
		if h.small.timed {
			c.Visit(int64(h.len()) * tableTimerSteps)
		}
		c.ReserveReplacement(keyBytes+h.small.sizeAsTable()+a.tableGrowth(h), h.small.size())
		return
	}
	if h.small.rows.End() >= largePackBytes {
		c.Borrow(h.small.size())
	}
	// Looking the fields up is needed only near the ceiling.
	const pairBytes = slotBytes + 16 // with both lengths rounded up
	if c.HasReserved(keyBytes + int64(n)*pairBytes + cost.Allocated(a.packedBytes)) {
		return
	}
	if h.large != nil {
		c.ReserveInAll(a.tableGrowth(h))
	} else {
		c.ReserveInAll(keyBytes + a.packedGrowth(&h.small))
	}
}

// converts reports whether the pairs may turn h, a listpack, into a table.
func (a addition) converts(h *Hash, lim limits) bool {
	rows := int64(h.len())
	if a.overflows || rows+int64(len(a.pairs)/2) <= lim.packEntries {
		return a.overflows
	}
	for i := 0; i < len(a.pairs); i += 2 {
		if _, found := h.Get(a.pairs[i]); !found {
			rows++
		}
	}
	return rows > lim.packEntries
}

// sizeAsTable returns the size of the table that enlarge would make.
func (p *packed) sizeAsTable() int64 {
	bytes := int64(tableBytes)
	if _, deadline := p.soonest(); deadline != 0 {
		bytes += indexBytes
	}
	for off := 0; off < p.rows.End(); {
		field, value, deadline, next := p.row(off)
		bytes += slotBytes + cost.Allocated(len(field)) + cost.Allocated(len(value))
		if deadline != 0 {
			bytes += timerBytes + cost.Allocated(len(field))
		}
		off = next
	}
	return bytes
}

// tableGrowth returns the most that the pairs add to h as a table. It does not search a listpack.
func (a addition) tableGrowth(h *Hash) (bytes int64) {
	for i := 0; i+1 < len(a.pairs); i += 2 {
		field, value := a.pairs[i], a.pairs[i+1]
		if h.large != nil {
			if old, found := h.large.get(field); found {
				bytes += max(cost.Allocated(len(value))-cost.Allocated(len(old)), 0)
				continue
			}
		}
		bytes += slotBytes + cost.Allocated(len(field)) + cost.Allocated(len(value))
	}
	return bytes
}

// packedGrowth returns the most that the pairs add to a listpack that stays one.
func (a addition) packedGrowth(p *packed) int64 {
	added := 0
	for i := 0; i+1 < len(a.pairs); i += 2 {
		field, value := a.pairs[i], a.pairs[i+1]
		if old, found := p.get(field); found {
			added += max(pack.Cost(len(value))-pack.Cost(len(old)), 0)
		} else {
			added += pack.Cost(len(field)) + pack.Cost(len(value)) + (p.columns()-2)*pack.Cost(0)
		}
	}
	return cost.Allocated(p.rows.End()+added) - p.size()
}

// setGrowth is the Growth of HSET, so that a transaction is refused as a whole.
// It leaves a conversion to the handler.
func setGrowth(c *core.Ctx, args [][]byte) int64 {
	e, found := c.Peek(args[1])
	h, isHash := e.Value().(*Hash)
	a := addition{pairs: args[2:]}
	switch {
	case !found:
		return core.ArgumentGrowth(args)
	case !isHash:
		return 0
	case h.large != nil || int64(len(a.pairs)/2) > limitsOf(c.State).packEntries:
		return a.tableGrowth(h)
	}
	c.Visit(h.searchSteps(len(a.pairs) / 2))
	return a.packedGrowth(&h.small)
}

// newFieldGrowth is the Growth of a command that changes little or nothing of a field that exists.
func newFieldGrowth(c *core.Ctx, args [][]byte) int64 {
	e, _ := c.Peek(args[1])
	if h, isHash := e.Value().(*Hash); isHash {
		c.Visit(h.searchSteps(1))
		if _, found := h.Get(args[2]); found {
			return 0
		}
	}
	return setGrowth(c, args)
}

// drawForDeadlines draws on the budgets for giving fields of h a deadline, or for deleting
// them if that has passed. Either gives a listpack its third column.
func drawForDeadlines(c *core.Ctx, h *Hash, fields [][]byte, deadline int64, passed bool) {
	c.Visit(h.timerSteps(len(fields)))
	if passed {
		fields = nil
	}
	if h.large != nil {
		c.ReserveInAll(h.large.timersGrowth(fields))
		return
	}
	p, added := &h.small, 0
	if !p.timed {
		c.Visit(int64(p.len()) * 2 * cost.PackedSteps)
		added = p.len() * pack.Cost(0)
	}
	for _, field := range fields {
		if was, found := p.deadline(field); found {
			added += max(cellBytes(deadline)-cellBytes(was), 0)
		}
	}
	c.ReserveInAll(cost.Allocated(p.rows.End()+added) - p.size())
	if p.rows.End() >= largePackBytes && added > 0 {
		c.Borrow(p.size())
	}
}

// cellBytes returns the length of a deadline in a listpack.
func cellBytes(deadline int64) int {
	if deadline == 0 {
		return 0
	}
	var cell [binary.MaxVarintLen64]byte
	return binary.PutVarint(cell[:], deadline)
}

// timersGrowth returns the most that giving the fields a deadline adds.
func (t *table) timersGrowth(fields [][]byte) (bytes int64) {
	for _, field := range fields {
		if was, found := t.deadline(field); found && was == 0 {
			bytes += timerBytes + cost.Allocated(len(field))
		}
	}
	if bytes > 0 && t.byField == nil {
		bytes += indexBytes
	}
	return bytes
}

// Probe is Get at c's expense.
func (h *Hash) Probe(c *core.Ctx, field []byte) (value []byte, found bool) {
	c.Visit(cost.LookupSteps + h.searchSteps(1))
	return h.Get(field)
}
