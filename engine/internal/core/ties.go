package core

import (
	"errors"
	"iter"

	"github.com/redoubt-kv/redoubt/engine/internal/btree"
	"github.com/redoubt-kv/redoubt/engine/rdb"
)

// maxTies bounds the work of ending a lease, which is one step.
const maxTies = 100_000

var errMalformedTie = errors.New("malformed tie to a lease")

// Tenant is a Numbered value whose elements can be tied to leases. If it comes to a key
// other than by Rename, those elements go as if their leases had been revoked: whoever copies
// or restores it may have no right to the leases, nor may they have room.
type Tenant interface {
	Ties() *Ties
	// Vacate removes the elements, each with Ctx.Untie, and reports the change. lapsed
	// says that their lease ran out of time. It may only Charge.
	Vacate(c *Ctx, key []byte, elements iter.Seq[string], lapsed bool)
}

// Ties says which elements of a Tenant are tied to which lease. The zero value is empty.
type Ties struct {
	leaseOf btree.Map[string, uint64]
	bytes   int64
}

// TieBytes returns what is accounted to the tie of an element or key of that length.
func TieBytes(length int) int64 { return 110 + Allocated(length) }

// Len returns how many elements are tied.
func (t *Ties) Len() int { return t.leaseOf.Len() }

// Size returns the bytes accounted to the ties.
func (t *Ties) Size() int64 { return t.bytes }

// LeaseOf returns the ID of an element's lease, or 0.
func (t *Ties) LeaseOf(element string) uint64 {
	id, _ := t.leaseOf.Get(element)
	return id
}

// Copy is for Value.Clone.
func (t *Ties) Copy() Ties { return Ties{t.leaseOf.Copy(), t.bytes} }

// Encode writes the count, and each element with its lease's ID.
func (t *Ties) Encode(w *rdb.Writer) {
	w.Len(uint64(t.Len()))
	for element, id := range t.leaseOf.Scan {
		w.String(element)
		w.Len(id)
	}
}

// Decode reads what Encode wrote. exists says whether the value has an element.
func (t *Ties) Decode(d Decoding, exists func(element string) bool) {
	Repeat(d.Reader, func() {
		element, id := d.String(), d.leaseID()
		if !exists(element) || t.LeaseOf(element) != 0 {
			d.Fail(errMalformedTie)
		}
		t.set(element, id)
	})
}

func (d Decoding) leaseID() uint64 {
	id := d.Number()
	if id == 0 {
		d.Fail(errMalformedTie)
	}
	return id
}

func (t *Ties) set(element string, id uint64) {
	t.leaseOf.Set(element, id)
	t.bytes += TieBytes(len(element))
}

// orphan ties all elements to a lease that never lives. The index must not have them yet.
func (t *Ties) orphan() {
	before := t.leaseOf.Copy()
	for element := range before.Scan {
		t.leaseOf.Set(element, MaxNumber+1)
	}
}

// CheckTie returns why something cannot be tied to the lease that ref names, if any.
// tiedTo is the ID of the lease that it has now, or 0.
func (c *Ctx) CheckTie(ref LeaseRef, tiedTo uint64) error {
	if ref.ID == 0 {
		return nil
	}
	l, err := c.FindLease(ref)
	switch {
	case err != nil:
		return err
	case l == nil:
		return ErrNoLease
	}
	return c.CheckRoomIn(l, tiedTo)
}

// CheckRoomIn is CheckTie for a lease that lives.
func (c *Ctx) CheckRoomIn(l *Lease, tiedTo uint64) error {
	index := &c.dbs[c.DB].leases
	c.Visit(2 * DescentSteps(index.ties.Len()))
	if tiedTo != l.ID && index.count(l.ID) >= maxTies {
		return Errorf("the lease is at its limit of %d keys, locks and paths", maxTies)
	}
	return nil
}

// Tie ties an element of the Tenant at key to a lease that CheckTie has passed, or to none if id is 0.
func (c *Ctx) Tie(key []byte, t *Ties, element string, id uint64) {
	c.Untie(key, t, element)
	if id != 0 {
		db := c.writable()
		stored, _, _ := db.keys.GetItem(key)
		t.set(element, id)
		db.leases.add(tie{id, stored, element})
		c.noteLeaseWork(db)
	}
}

// Untie is for an element that the Tenant at key removes. It need not be tied.
func (c *Ctx) Untie(key []byte, t *Ties, element string) {
	id, wasTied := t.leaseOf.Delete(element)
	if wasTied {
		db := c.writable()
		t.bytes -= TieBytes(len(element))
		db.leases.remove(tie{id, Text(key), element})
		c.noteLeaseWork(db)
	}
}

// BoundTo returns the ID of the lease that key as a whole is tied to, or 0.
func (c *Ctx) BoundTo(key []byte) uint64 { return c.dbs[c.DB].leases.bound.LeaseOf(Text(key)) }

// Bind ties a key that exists, and whose value is not Numbered, to a lease. If id is 0 it
// unties the key, as a command does that would clear its deadline.
func (c *Ctx) Bind(key []byte, id uint64) {
	db := c.writable()
	if id == 0 {
		db.unbind(key)
	} else {
		db.bind(string(key), id)
	}
	c.noteLeaseWork(db)
}

func (c *Ctx) noteLeaseWork(db *database) {
	c.leasesUnsettled = c.leasesUnsettled || db.leases.steps != 0
}

// settleLeases removes what is tied to leases that are gone. It waits for the end
// of the command, whose handler may hold entries and values that it changes.
func (c *Ctx) settleLeases() {
	for i, db := range c.dbs {
		index := &db.leases
		for len(index.doubted) > 0 {
			id := index.doubted[0]
			index.doubted = index.doubted[1:]
			if !index.isLive(id) {
				c.InDB(i, func() { c.releaseTies(id, false) })
			}
		}
		c.Charge(index.steps)
		index.doubted, index.steps = nil, 0
	}
	c.leasesUnsettled = false
}

func (c *Ctx) releaseTies(id uint64, lapsed bool) {
	// The client did not name these keys, so it must hear of them despite NOLOOP.
	defer func(origin uint64) { c.origin = origin }(c.origin)
	c.origin = ^c.Host.Origin
	db := c.writable()
	for t, ok := db.leases.first(tie{lease: id}); ok; t, ok = db.leases.first(tie{lease: id}) {
		key := View(t.key)
		c.Charge(keySteps(len(key)))
		e, found := db.keys.Get(key)
		switch {
		case found && c.Due(e):
			c.expire(key, e)
		case t.element != "":
			c.own(key, e).(Tenant).Vacate(c, key, db.leases.elementsAt(id, t.key), lapsed)
		case !found: // only a backup that was tampered with binds a missing key
			db.unbind(key)
		case lapsed:
			c.removeExpired(key)
		default:
			c.Remove(key)
		}
	}
}

// elementsAt iterates over the elements at key that are tied to a lease. Each must be untied before the next.
func (x *leaseIndex) elementsAt(id uint64, key string) iter.Seq[string] {
	return func(yield func(string) bool) {
		for {
			t, ok := x.first(tie{lease: id, key: key})
			if !ok || t.key != key || !yield(t.element) {
				return
			}
		}
	}
}
