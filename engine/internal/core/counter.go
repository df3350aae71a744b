package core

import (
	"errors"

	"github.com/redoubt-kv/redoubt/engine/internal/codec"
	"github.com/redoubt-kv/redoubt/engine/internal/counter"
	"github.com/redoubt-kv/redoubt/engine/rdb"
)

const counterPart = "counter"

// Numbered is a Value that holds numbers from the counter. Others rely on it
// being there, so it is never evicted.
type Numbered interface {
	// Arrive is called when the value is put at a key: created, renamed, copied,
	// moved or restored. It passes its highest number to Ctx.CountFrom.
	Arrive(c *Ctx)
}

// numbers is the counter as a Part.
type numbers struct{ *counter.Counter }

func newNumbers() Part { return numbers{new(counter.Counter)} }

func (n numbers) Fork() Part { return numbers{n.Clone()} }

func (n numbers) Freeze() func(*rdb.Writer) { return codec.EncodeNow(n.Encode) }

func (n numbers) Load(s *State, r *rdb.Reader) {
	n.Decode(r, Decoding{Reader: r, State: s, Exact: true}.Number)
}

func (n numbers) Survive(restored Part) Part {
	n.Restore(restored.(numbers).Counter)
	return n
}

// LastNumber returns the highest number drawn, or 0.
func (s *State) LastNumber() uint64 { return s.counter.Last() }

// NextNumber draws a number above all before it.
func (c *Ctx) NextNumber() uint64 {
	c.writable()
	return c.counter.Next()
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
	c.counter.AdvanceTo(n)
	if c.revision < n {
		c.revision = 0
	}
}

// SwappedAt returns the revision at which the current database last got other Numbered values
// all at once, by SWAPDB or a restore, or 0. Arrive is not called then, so a value has to
// treat that revision as the one at which it came to its key.
func (c *Ctx) SwappedAt() uint64 { return c.counter.SwappedAt(c.DB) }

// Lost reports whether n can only be from a history that a restore or a recovery has replaced.
func (s *State) Lost(n uint64) bool { return s.counter.Lost(n) }

// Foreign reports whether n can only be from a cluster whose clock was ahead of this one's.
func (c *Ctx) Foreign(n uint64) bool {
	return c.Level() > Level1 && n > max(c.counter.Last(), counter.FromTime(c.Now))
}

// StartCounter sets a counter that was never drawn from to the time, as breakHistory does.
// The cluster may take the place of one that was wiped, whose clients still hold its numbers.
func (s *State) StartCounter() {
	if s.counter.Last() == 0 && s.Level() > Level1 {
		s.counter.AdvanceTo(counter.FromTime(s.clock))
	}
}

// breakHistory protects clients who know of a history that is no longer the
// State's. The counter cannot know what numbers they were given, so it jumps to
// the time. Watches of every config store end, as when its database is swapped.
func (c *Ctx) breakHistory(knownUpTo uint64) {
	c.CountFrom(counter.FromTime(c.Now))
	c.counter.BreakHistory(knownUpTo, c.Revision())
}

// Number reads a token or revision, and refuses one that would use up the counter.
func (d Decoding) Number() uint64 {
	n := d.Len()
	if n > counter.Max || !d.Exact && !d.State.counter.MayImport(n) {
		d.Fail(errors.New("token or revision out of range"))
	}
	return n
}
