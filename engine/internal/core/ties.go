package core

import (
	"iter"

	"github.com/redoubt-kv/redoubt/engine/internal/cost"
	"github.com/redoubt-kv/redoubt/engine/internal/keyspace"
	"github.com/redoubt-kv/redoubt/engine/internal/leasetable"
	"github.com/redoubt-kv/redoubt/engine/internal/nocopy"
)

// maxTies bounds the work of ending a lease, which is one step.
const maxTies = 100_000

// Tenant is a Numbered value whose elements can be tied to leases. If it comes to a key
// other than by Rename, those elements go as if their leases had been revoked: whoever copies
// or restores it may have no right to the leases, nor may they have room.
type Tenant interface {
	leasetable.Tenant
	// Vacate removes the elements, each with Ctx.Untie, and reports the change. lapsed
	// says that their lease ran out of time. It may only Charge.
	Vacate(c *Ctx, key []byte, elements iter.Seq[string], lapsed bool)
}

// CheckTie returns why something cannot be tied to the lease that ref names, if any.
// tiedTo is the ID of the lease that it has now, or 0.
func (c *Ctx) CheckTie(ref leasetable.Ref, tiedTo uint64) error {
	if ref.ID == 0 {
		return nil
	}
	l, err := c.FindLease(ref)
	switch {
	case err != nil:
		return err
	case l == nil:
		return errNoLease
	}
	return c.CheckRoomIn(l, tiedTo)
}

// CheckRoomIn is CheckTie for a lease that lives.
func (c *Ctx) CheckRoomIn(l *Lease, tiedTo uint64) error {
	index := c.dbs[c.DB].Leases()
	c.Visit(2 * cost.DescentSteps(index.TotalTies()))
	if tiedTo != l.ID && index.CountTies(l.ID) >= maxTies {
		return Errorf("the lease is at its limit of %d keys, locks and paths", maxTies)
	}
	return nil
}

// Tie ties an element of the Tenant at key to a lease that CheckTie has passed, or to none if id is 0.
func (c *Ctx) Tie(key []byte, t *leasetable.Ties, element string, id uint64) {
	c.Untie(key, t, element)
	if id != 0 {
		db := c.writable()
		stored, _, _ := db.GetItem(key)
		db.Leases().Tie(stored, t, element, id)
		c.noteLeaseWork(db)
	}
}

// Untie is for an element that the Tenant at key removes. It need not be tied.
func (c *Ctx) Untie(key []byte, t *leasetable.Ties, element string) {
	if t.LeaseOf(element) != 0 {
		db := c.writable()
		db.Leases().Untie(nocopy.String(key), t, element)
		c.noteLeaseWork(db)
	}
}

// BoundTo returns the ID of the lease that key as a whole is tied to, or 0.
func (c *Ctx) BoundTo(key []byte) uint64 { return c.dbs[c.DB].Leases().BoundTo(key) }

// Bind ties a key that exists, and whose value is not Numbered, to a lease. If id is 0 it
// unties the key, as a command does that would clear its deadline.
func (c *Ctx) Bind(key []byte, id uint64) {
	db := c.writable()
	if id == 0 {
		db.Unbind(key)
	} else {
		db.Bind(string(key), id)
	}
	c.noteLeaseWork(db)
}

// Tied is something that a lease holds: an element of a Tenant of that Type, or else the whole key.
type Tied struct{ Key, Type, Element string }

// TiedTo iterates in order over what a lease holds, and pays for that. Nothing may be written meanwhile.
func (c *Ctx) TiedTo(id uint64) iter.Seq[Tied] {
	return func(yield func(Tied) bool) {
		db := c.dbs[c.DB]
		for t := range db.Leases().TiesOf(id) {
			c.Visit(cost.KeySteps(len(t.Key) + len(t.Element)))
			held := Tied{Key: t.Key, Element: t.Element}
			if t.Element != "" {
				e, _ := db.Get(nocopy.Bytes(t.Key))
				held.Type = Entry(e).Type()
			}
			if !yield(held) {
				return
			}
		}
	}
}

// noteLeaseWork follows each write that may have changed db's lease table.
func (c *Ctx) noteLeaseWork(db *keyspace.DB) {
	c.leasesUnsettled = c.leasesUnsettled || db.Leases().HasPending()
}

// settleLeases removes what is tied to leases that are gone. It waits for the end
// of the command, whose handler may hold entries and values that it changes.
func (c *Ctx) settleLeases() {
	for i, db := range c.dbs {
		for {
			id, found := db.Leases().NextOrphaned()
			if !found {
				break
			}
			c.InDB(i, func() { c.releaseTies(id, false) })
		}
		c.Charge(db.Leases().TakeSteps())
	}
	c.leasesUnsettled = false
}

// releaseTies removes all that is tied to a lease that has ended. lapsed says that its time ran out.
func (c *Ctx) releaseTies(id uint64, lapsed bool) {
	index := c.dbs[c.DB].Leases()
	c.releaseEach(func() (leasetable.Tie, bool) { return index.FirstTie(id) }, lapsed)
}

// releaseEach removes what first returns, until that finds nothing more.
func (c *Ctx) releaseEach(first func() (leasetable.Tie, bool), lapsed bool) {
	// The client did not name these keys, so it must hear of them despite NOLOOP.
	defer func(origin uint64) { c.origin = origin }(c.origin)
	c.origin = ^c.Host.Origin
	db := c.writable()
	for t, ok := first(); ok; t, ok = first() {
		key := nocopy.Bytes(t.Key)
		c.Charge(cost.KeySteps(len(key)))
		e, found := db.Get(key)
		switch {
		case found && c.Due(Entry(e)):
			c.expire(key, Entry(e))
		case t.Element != "":
			c.own(key, Entry(e)).(Tenant).Vacate(c, key, db.Leases().ElementsAt(t.Lease, t.Key), lapsed)
		case !found: // only a backup that was tampered with binds a missing key
			db.Unbind(key)
		case lapsed:
			c.removeExpired(key)
		default:
			c.Remove(key)
		}
	}
}
