package core

import (
	"errors"

	"github.com/redoubt-kv/redoubt/engine/internal/cost"
	"github.com/redoubt-kv/redoubt/engine/internal/counter"
	"github.com/redoubt-kv/redoubt/engine/internal/leasetable"
	"github.com/redoubt-kv/redoubt/engine/internal/nocopy"
	"github.com/redoubt-kv/redoubt/engine/rdb"
)

const (
	leaseType          = FirstPrivateType + 4
	leaseFormatVersion = 1
	leaseBytes         = 120 // with its places in the lease table

	// errNoLease refuses to tie something to a lease that has ended.
	errNoLease Error = "NOLEASE the lease is over"
)

// Lease is a value to which keys and elements of values in its database are tied. They are
// removed together when it ends: when its time is up, or it leaves the database in any other way.
//
// A lease lives exactly as long as its key exists. Unlike a key with a deadline, it is never
// ended by a command that finds it late, but only at the start of a log entry.
type Lease struct {
	ID        uint64
	TTLMillis int64
	deadline  int64 // by the leases' own clock
}

// LeaseKind says how to read a Lease.
func LeaseKind() Kind { return Kind{Types: []rdb.Type{leaseType}, Level: Level2, Decode: decodeLease} }

// FindLease returns the lease that ref names, or nil if it is over.
func (c *Ctx) FindLease(ref leasetable.Ref) (*Lease, error) {
	c.Visit(cost.LookupSteps)
	l, err := Get[*Lease](c, ref.Key)
	if l == nil || l.ID != ref.ID {
		return nil, err
	}
	return l, nil
}

// RenewLease lets the lease that was found at key live for ttlMillis from now. Like the
// renewal of a config entry, that is no change to watches and caches.
func (c *Ctx) RenewLease(key []byte, ttlMillis int64) {
	db := c.writable()
	c.Visit(2 * cost.SearchSteps(db.Leases().Len(), len(key)))
	stored, e, _ := db.GetItem(key)
	l := c.own(key, Entry(e)).(*Lease)
	deadline := c.leaseNow() + ttlMillis
	db.Leases().Renew(stored, l.deadline, deadline)
	l.TTLMillis, l.deadline = ttlMillis, deadline
}

// LeaseMillisLeft returns how long the live lease with that ID lasts if it is not renewed.
func (c *Ctx) LeaseMillisLeft(id uint64) int64 {
	db := c.dbs[c.DB]
	key, _ := db.Leases().KeyOf(id)
	c.Visit(cost.DescentSteps(db.Leases().Len()) + cost.KeySteps(len(key)))
	e, _ := db.Get(nocopy.Bytes(key))
	l, ok := e.Value().(*Lease)
	if !ok { // its key has expired in this command
		return 0
	}
	return max(l.deadline-c.leaseNow(), 0)
}

// expireLeases ends leases whose time is up, until it has removed limit things. It never splits one.
func (c *Ctx) expireLeases(limit int) {
	for i, db := range c.dbs {
		c.DB = i
		for limit > 0 {
			t, ok := db.Leases().Earliest()
			if !ok || t.Deadline >= c.leaseNow() || c.replaying {
				break
			}
			e, _ := db.Get(nocopy.Bytes(t.Key))
			id := e.Value().(*Lease).ID
			limit -= 1 + db.Leases().CountTies(id)
			c.removeExpired(nocopy.Bytes(t.Key))
			c.releaseTies(id, true)
		}
	}
	c.settle()
}

// Arrive implements Numbered. Only a lease that is renamed stays what it was. Any
// other is a new one, so an ID that is over never becomes valid again.
func (l *Lease) Arrive(c *Ctx) {
	if !c.renaming {
		l.ID = c.NextNumber()
	}
	if !c.hasLeases() {
		c.leases.clock = leasetable.StartClock(c.Now)
	}
	l.deadline = c.leaseNow() + l.TTLMillis
}

// Term implements leasetable.Lease.
func (l *Lease) Term() (id uint64, deadline int64) { return l.ID, l.deadline }

// IsHold implements Hold.
func (*Lease) IsHold() {}

// Type implements Value.
func (*Lease) Type() string { return "lease" }

// Encoding implements Value.
func (*Lease) Encoding() string { return "raw" }

// Size implements Value.
func (*Lease) Size() int64 { return leaseBytes }

// Clone implements Value.
func (l *Lease) Clone() Value {
	clone := *l
	return &clone
}

// RDBType implements Value.
func (*Lease) RDBType() rdb.Type { return leaseType }

// Encode implements Value.
func (l *Lease) Encode(w *rdb.Writer) {
	w.Len(leaseFormatVersion)
	w.Len(l.ID)
	w.Len(uint64(l.TTLMillis))
	w.Millis(l.deadline)
}

func decodeLease(d Decoding) Value {
	version := d.Len()
	l := &Lease{ID: d.Number(), TTLMillis: int64(d.Len()), deadline: d.Millis()}
	if version != leaseFormatVersion || l.ID == 0 || l.TTLMillis < 1 || l.TTLMillis > maxLifetimeMillis ||
		l.deadline < 1 || l.deadline > counter.Max {
		d.Fail(errors.New("malformed lease"))
	}
	return l
}
