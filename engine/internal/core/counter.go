package core

import (
	"errors"
	"slices"

	"github.com/redoubt-kv/redoubt/engine/rdb"
)

const (
	counterPart = "counter"

	// MaxNumber bounds tokens and revisions to what a double holds exactly.
	MaxNumber = 1<<53 - 1
	// maxImported is as far as RESTORE can move the counter. The other half of
	// the range lasts 140 years at a million numbers a second.
	maxImported = 1 << 52
)

// counter is the source of lock tokens and config revisions. It only rises, and
// outlives every key.
type counter struct {
	last    uint64
	swapped [Databases]uint64 // see SwappedAt
	lost    [][2]uint64       // see Lost; the ends are excluded
}

// Numbered is a Value that holds numbers from the counter. Others rely on it
// being there, so it is never evicted.
type Numbered interface {
	// Arrive is called when the value is put at a key: created, renamed, copied,
	// moved or restored. It passes its highest number to Ctx.CountFrom.
	Arrive(c *Ctx)
}

func newCounter() Part { return new(counter) }

// LastNumber returns the highest number drawn, or 0.
func (s *State) LastNumber() uint64 { return s.counter.last }

// NextNumber draws a number above all before it.
func (c *Ctx) NextNumber() uint64 {
	c.writable()
	c.counter.last++
	return c.counter.last
}

// Revision returns the number that all changes of this operation share, and
// draws it if need be.
func (c *Ctx) Revision() uint64 {
	if c.revision == 0 {
		c.revision = c.NextNumber()
	}
	return c.revision
}

// DrawnRevision is Revision without drawing: 0 if there is none yet.
func (c *Ctx) DrawnRevision() uint64 { return c.revision }

// CountFrom makes sure that no later number, nor Revision, is below n.
func (c *Ctx) CountFrom(n uint64) {
	c.counter.last = max(c.counter.last, n)
	if c.revision < n {
		c.revision = 0
	}
}

// SwappedAt returns the revision at which SWAPDB last gave the current database
// other Numbered values, or 0. That stands for an Arrive of each of them.
func (c *Ctx) SwappedAt() uint64 { return c.counter.swapped[c.DB] }

// Lost reports whether n can only be from a history that a restore or a recovery
// has replaced.
func (s *State) Lost(n uint64) bool {
	return slices.ContainsFunc(s.counter.lost, func(gap [2]uint64) bool { return gap[0] < n && n < gap[1] })
}

// Number reads a token or revision, and refuses one that would use up the counter.
func (d Decoding) Number() uint64 {
	n := d.Len()
	if n > MaxNumber || !d.Exact && n > max(maxImported, d.State.counter.last) {
		d.Fail(errors.New("token or revision out of range"))
	}
	return n
}

func (n *counter) Fork() Part {
	fork := *n // lost is only ever appended to
	return &fork
}

func (n *counter) Freeze() func(*rdb.Writer) {
	return EncodeNow(func(w *rdb.Writer) {
		w.Len(n.last)
		for _, revision := range n.swapped {
			w.Len(revision)
		}
		w.Len(uint64(len(n.lost)))
		for _, gap := range n.lost {
			w.Len(gap[0])
			w.Len(gap[1])
		}
	})
}

func (n *counter) Load(s *State, r *rdb.Reader) {
	d := Decoding{Reader: r, State: s, Exact: true}
	n.last = d.Number()
	for db := range n.swapped {
		n.swapped[db] = d.Number()
	}
	Repeat(r, func() { n.lost = append(n.lost, [2]uint64{d.Number(), d.Number()}) })
}
