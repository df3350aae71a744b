package core

import (
	"cmp"
	"iter"
	"slices"
	"strings"

	"github.com/redoubt-kv/redoubt/engine/internal/btree"
)

// leaseIndex finds a database's leases and what is tied to each. All but bound follows from the values.
type leaseIndex struct {
	byID       btree.Map[uint64, string] // the keys of the leases
	byDeadline *btree.Tree[timer]        // by the leaseClock
	ties       *btree.Tree[tie]
	bound      Ties // whole keys

	// What the current command has left for settleLeases. Nothing is left between commands.
	doubted []uint64 // IDs that may have ties, but no lease
	steps   int64
}

// tie is an element of the value at key, or the key itself if element is empty.
type tie struct {
	lease        uint64
	key, element string
}

func (a tie) before(b tie) bool {
	if a.lease != b.lease {
		return a.lease < b.lease
	}
	return cmp.Or(strings.Compare(a.key, b.key), strings.Compare(a.element, b.element)) < 0
}

func newLeaseIndex() leaseIndex {
	return leaseIndex{byDeadline: newTimers(), ties: btree.New(tie.before)}
}

func (x *leaseIndex) fork() leaseIndex {
	return leaseIndex{byID: x.byID.Copy(), byDeadline: x.byDeadline.Copy(), ties: x.ties.Copy(), bound: x.bound.Copy()}
}

func (x *leaseIndex) isLive(id uint64) bool {
	_, live := x.byID.Get(id)
	return live
}

// count returns how much is tied to a lease.
func (x *leaseIndex) count(id uint64) int {
	return x.ties.Rank(tie{lease: id + 1}) - x.ties.Rank(tie{lease: id})
}

// first returns the first tie of from's lease that is not before it.
func (x *leaseIndex) first(from tie) (first tie, found bool) {
	x.ties.Ascend(from, func(t tie) bool {
		first = t
		return false
	})
	return first, first.lease == from.lease
}

func (x *leaseIndex) searchSteps(t tie) int64 {
	return LookupSteps + 2*SearchSteps(x.ties.Len(), len(t.key)+len(t.element))
}

func (x *leaseIndex) add(t tie) {
	x.steps += x.searchSteps(t)
	x.ties.Set(t)
}

func (x *leaseIndex) remove(t tie) {
	x.steps += x.searchSteps(t)
	x.ties.Delete(t)
}

func (x *leaseIndex) doubt(id uint64) {
	x.steps += LookupSteps
	if n := len(x.doubted); n == 0 || x.doubted[n-1] != id {
		x.doubted = append(x.doubted, id)
	}
}

// addValue follows a Numbered value that has come to key.
func (x *leaseIndex) addValue(key string, v Value) {
	switch v := v.(type) {
	case *Lease:
		x.steps += 2 * SearchSteps(x.byID.Len(), len(key))
		x.byID.Set(v.ID, key)
		retime(x.byDeadline, key, 0, v.deadline)
	case Tenant:
		for element, id := range v.Ties().leaseOf.Scan {
			x.add(tie{id, key, element})
			x.doubt(id)
		}
	}
}

// removeValue follows a Numbered value that has left key.
func (x *leaseIndex) removeValue(key string, v Value) {
	switch v := v.(type) {
	case *Lease:
		x.steps += 2 * SearchSteps(x.byID.Len(), len(key))
		x.byID.Delete(v.ID)
		retime(x.byDeadline, key, v.deadline, 0)
		x.doubt(v.ID)
	case Tenant:
		for element, id := range v.Ties().leaseOf.Scan {
			x.remove(tie{id, key, element})
		}
	}
}

// finishLoading leaves for settleLeases only the ties that have no lease. A sound snapshot has none.
func (x *leaseIndex) finishLoading() {
	x.doubted, x.steps = append([]uint64(nil), slices.DeleteFunc(x.doubted, x.isLive)...), 0
}

func (db *database) bind(key string, id uint64) {
	db.unbind(View(key))
	db.leases.bound.leaseOf.Set(key, id)
	db.leases.add(tie{lease: id, key: key})
	db.size += TieBytes(len(key))
}

func (db *database) unbind(key []byte) {
	if db.leases.bound.Len() == 0 {
		return
	}
	db.leases.steps += SearchSteps(db.leases.bound.Len(), len(key))
	id, wasBound := db.leases.bound.leaseOf.Delete(Text(key))
	if wasBound {
		db.leases.remove(tie{lease: id, key: Text(key)})
		db.size -= TieBytes(len(key))
	}
}

// Tied is something that a lease holds: an element of a Tenant of that Type, or else the whole key.
type Tied struct{ Key, Type, Element string }

// TiedTo iterates in order over what a lease holds, and pays for that. Nothing may be written meanwhile.
func (c *Ctx) TiedTo(id uint64) iter.Seq[Tied] {
	return func(yield func(Tied) bool) {
		db := c.dbs[c.DB]
		db.leases.ties.Ascend(tie{lease: id}, func(t tie) bool {
			if t.lease != id {
				return false
			}
			c.Visit(keySteps(len(t.key) + len(t.element)))
			held := Tied{Key: t.key, Element: t.element}
			if t.element != "" {
				e, _ := db.keys.Get(View(t.key))
				held.Type = e.Type()
			}
			return yield(held)
		})
	}
}
