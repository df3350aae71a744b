// Package leasetable indexes the leases of one database and what is tied to each, and has the
// clock by which they end. A tie is a whole key ("bound"), or an element of a value, such as
// the holder of a lock, that is to be removed with its lease.
//
// The package removes nothing from a database. It notes the leases that may have left ties
// behind, and the steps that its work took; the caller collects both at the end of each
// command, with NextOrphaned and TakeSteps.
//
// Nothing here has a lock. One goroutine writes a Table; a Clone may be read on another meanwhile.
package leasetable

import (
	"cmp"
	"iter"
	"slices"
	"strings"

	"github.com/redoubt-kv/redoubt/engine/internal/btree"
	"github.com/redoubt-kv/redoubt/engine/internal/cost"
	"github.com/redoubt-kv/redoubt/engine/internal/nocopy"
	"github.com/redoubt-kv/redoubt/engine/internal/timers"
)

// Lease is a value that is a lease.
type Lease interface {
	// Term returns its ID, and when it ends by the Clock.
	Term() (id uint64, deadline int64)
}

// Tenant is a value whose elements can be tied to leases.
type Tenant interface{ Ties() *Ties }

// Ref is the key and ID by which a command names a lease. The zero value names none.
type Ref struct {
	Key []byte
	ID  uint64
}

// Tie is an element of the value at Key, or the key itself if Element is empty.
type Tie struct {
	Lease        uint64
	Key, Element string
}

func (a Tie) before(b Tie) bool {
	if a.Lease != b.Lease {
		return a.Lease < b.Lease
	}
	return cmp.Or(strings.Compare(a.Key, b.Key), strings.Compare(a.Element, b.Element)) < 0
}

// Table is the index of one database. All but the bound keys follows from the database's
// values, so a snapshot holds only those.
type Table struct {
	byID       btree.Map[uint64, string] // the keys of the leases
	byDeadline timers.Index              // by the Clock
	ties       *btree.Tree[Tie]
	bound      Ties

	// What the current command has left for its end. Nothing is left between commands.
	suspects []uint64 // IDs that may have ties, but no lease
	steps    int64
}

// New returns an empty Table.
func New() Table { return Table{byDeadline: timers.New(), ties: btree.New(Tie.before)} }

// Clone returns a copy, in constant time. It is called between commands.
func (x *Table) Clone() Table {
	return Table{byID: x.byID.Copy(), byDeadline: x.byDeadline.Clone(), ties: x.ties.Copy(), bound: x.bound.Copy()}
}

// Len returns the number of leases.
func (x *Table) Len() int { return x.byID.Len() }

// KeyOf returns the key of the lease with that ID, if it lives.
func (x *Table) KeyOf(id uint64) (key string, live bool) { return x.byID.Get(id) }

// All iterates over the IDs and keys of the leases. Nothing may be written meanwhile.
func (x *Table) All() iter.Seq2[uint64, string] { return x.byID.Scan }

func (x *Table) isLive(id uint64) bool {
	_, live := x.byID.Get(id)
	return live
}

// Earliest returns the key and deadline of the lease that ends first, if there is one.
func (x *Table) Earliest() (timers.Timer, bool) { return x.byDeadline.First() }

// Renew follows a change of the deadline of the lease at key.
func (x *Table) Renew(key string, from, to int64) { x.byDeadline.Move(key, from, to) }

// AddValue follows a value that has come to key, if it is a Lease or a Tenant.
func (x *Table) AddValue(key string, value any) {
	switch v := value.(type) {
	case Lease:
		id, deadline := v.Term()
		x.steps += 2 * cost.SearchSteps(x.byID.Len(), len(key))
		x.byID.Set(id, key)
		x.byDeadline.Move(key, 0, deadline)
	case Tenant:
		for element, id := range v.Ties().leaseOf.Scan {
			x.add(Tie{id, key, element})
			x.suspect(id)
		}
	}
}

// RemoveValue follows a value that has left key.
func (x *Table) RemoveValue(key string, value any) {
	switch v := value.(type) {
	case Lease:
		id, deadline := v.Term()
		x.steps += 2 * cost.SearchSteps(x.byID.Len(), len(key))
		x.byID.Delete(id)
		x.byDeadline.Move(key, deadline, 0)
		x.suspect(id)
	case Tenant:
		for element, id := range v.Ties().leaseOf.Scan {
			x.remove(Tie{id, key, element})
		}
	}
}

// Tie ties an element that has no lease to one. t belongs to the Tenant at key.
func (x *Table) Tie(key string, t *Ties, element string, id uint64) {
	t.set(element, id)
	x.add(Tie{id, key, element})
}

// Untie undoes Tie. It keeps no reference to key.
func (x *Table) Untie(key string, t *Ties, element string) {
	id, wasTied := t.leaseOf.Delete(element)
	if wasTied {
		t.bytes -= TieBytes(len(element))
		x.remove(Tie{id, key, element})
	}
}

// Bind ties a whole key that has no lease to one.
func (x *Table) Bind(key string, id uint64) {
	x.bound.leaseOf.Set(key, id)
	x.add(Tie{Lease: id, Key: key})
}

// Unbind undoes Bind, and reports whether the key was bound.
func (x *Table) Unbind(key []byte) bool {
	if x.bound.Len() == 0 {
		return false
	}
	x.steps += cost.SearchSteps(x.bound.Len(), len(key))
	id, wasBound := x.bound.leaseOf.Delete(nocopy.String(key))
	if wasBound {
		x.remove(Tie{Lease: id, Key: nocopy.String(key)})
	}
	return wasBound
}

// BoundTo returns the ID of the lease that key as a whole is tied to, or 0.
func (x *Table) BoundTo(key []byte) uint64 { return x.bound.LeaseOf(nocopy.String(key)) }

// BoundKeys returns a copy of all bound keys, for a snapshot.
func (x *Table) BoundKeys() Ties { return x.bound.Copy() }

func (x *Table) searchSteps(t Tie) int64 {
	return cost.LookupSteps + 2*cost.SearchSteps(x.ties.Len(), len(t.Key)+len(t.Element))
}

func (x *Table) add(t Tie) {
	x.steps += x.searchSteps(t)
	x.ties.Set(t)
}

func (x *Table) remove(t Tie) {
	x.steps += x.searchSteps(t)
	x.ties.Delete(t)
}

// TotalTies returns how much is tied to all leases together.
func (x *Table) TotalTies() int { return x.ties.Len() }

// CountTies returns how much is tied to a lease.
func (x *Table) CountTies(id uint64) int {
	return x.ties.Rank(Tie{Lease: id + 1}) - x.ties.Rank(Tie{Lease: id})
}

// TiesOf iterates in order over what is tied to a lease. Nothing may be written meanwhile.
func (x *Table) TiesOf(id uint64) iter.Seq[Tie] {
	return func(yield func(Tie) bool) {
		x.ties.Ascend(Tie{Lease: id}, func(t Tie) bool { return t.Lease == id && yield(t) })
	}
}

// FirstTie returns the first of what is tied to a lease, if anything is.
func (x *Table) FirstTie(id uint64) (Tie, bool) { return x.seek(Tie{Lease: id}) }

// FirstTieAt is FirstTie for one key.
func (x *Table) FirstTieAt(id uint64, key string) (Tie, bool) {
	t, found := x.seek(Tie{Lease: id, Key: key})
	return t, found && t.Key == key
}

// seek returns the first tie of from's lease that is not before from.
func (x *Table) seek(from Tie) (first Tie, found bool) {
	x.ties.Ascend(from, func(t Tie) bool {
		first = t
		return false
	})
	return first, first.Lease == from.Lease
}

// ElementsAt iterates over the elements at key that are tied to a lease. Each must be untied before the next.
func (x *Table) ElementsAt(id uint64, key string) iter.Seq[string] {
	return func(yield func(string) bool) {
		for {
			t, ok := x.FirstTieAt(id, key)
			if !ok || !yield(t.Element) {
				return
			}
		}
	}
}

func (x *Table) suspect(id uint64) {
	x.steps += cost.LookupSteps
	if n := len(x.suspects); n == 0 || x.suspects[n-1] != id {
		x.suspects = append(x.suspects, id)
	}
}

// HasPending reports whether the current command has taken steps here, as it has if it left
// anything for NextOrphaned. What FinishLoading leaves does not count.
func (x *Table) HasPending() bool { return x.steps != 0 }

// NextOrphaned takes the next ID that has no lease, but may still have ties.
func (x *Table) NextOrphaned() (id uint64, found bool) {
	for len(x.suspects) > 0 {
		id, x.suspects = x.suspects[0], x.suspects[1:]
		if !x.isLive(id) {
			return id, true
		}
	}
	x.suspects = nil
	return 0, false
}

// TakeSteps returns the work since the last call.
func (x *Table) TakeSteps() (steps int64) {
	steps, x.steps = x.steps, 0
	return steps
}

// FinishLoading forgets the work of loading a snapshot. It leaves for NextOrphaned
// only the ties that have no lease, of which a sound snapshot has none.
func (x *Table) FinishLoading() {
	x.suspects, x.steps = append([]uint64(nil), slices.DeleteFunc(x.suspects, x.isLive)...), 0
}
