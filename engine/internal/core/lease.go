package core

import (
	"errors"
	"math"
	"slices"

	"github.com/redoubt-kv/redoubt/engine/rdb"
)

const (
	leaseType          = FirstPrivateType + 4
	leaseFormatVersion = 1
	leaseBytes         = 120 // with its places in the leaseIndex

	// ErrNoLease refuses to tie something to a lease that has ended.
	ErrNoLease Error = "NOLEASE the lease is over"
	errLeaseID Error = "ERR lease ID is not an integer or out of range"
)

// Lease is a value to which keys and elements of values in its database are tied. They are
// removed together when it ends: when its time is up, or it leaves the database in any other way.
//
// A lease lives exactly as long as its key exists. Unlike a key with a deadline, it is never
// ended by a command that finds it late, but only at the start of a log entry.
type Lease struct {
	ID        uint64
	TTLMillis int64
	deadline  int64 // by the leaseClock
}

// LeaseKind says how to read a Lease.
func LeaseKind() Kind { return Kind{Types: []rdb.Type{leaseType}, Level: Level2, Decode: decodeLease} }

// LeaseRef is the key and ID by which a command names a lease. The zero value names none.
type LeaseRef struct {
	Key []byte
	ID  uint64
}

// ParseLease reads a LeaseRef.
func ParseLease(key, id []byte) (LeaseRef, error) {
	n, err := IntIn(id, 1, math.MaxInt64, errLeaseID)
	return LeaseRef{key, uint64(n)}, err
}

// WithLeaseOption revises a command that has one key: from Level2 it takes LEASE key id among its
// options, which begin at the position from. Each of the others has a value, unless it is among bare.
func WithLeaseOption(cmd Command, from int, bare ...string) *Command {
	before, leaseKey := cmd, KeySpec{Flags: "RW insert", Index: from, Keyword: "LEASE"}
	cmd.Syntax += " [LEASE lease id]"
	cmd.Keys = []KeySpec{before.Keys[0], leaseKey}
	cmd.FindKeys = func(args [][]byte) []KeyRef {
		refs := []KeyRef{{1, before.Keys[0].Flags}}
		for i := from; i+1 < len(args); i++ {
			if Is(args[i], "lease") {
				return append(refs, KeyRef{i + 1, leaseKey.Flags})
			}
			if !slices.ContainsFunc(bare, func(word string) bool { return Is(args[i], word) }) {
				i++
			}
		}
		return refs
	}
	cmd.Revisions = []Revision{{Level: Level2, Undo: func(old *Command) {
		old.Syntax, old.Keys, old.FindKeys = before.Syntax, before.Keys, nil
	}}}
	return &cmd
}

// FindLease returns the lease that ref names, or nil if it is over.
func (c *Ctx) FindLease(ref LeaseRef) (*Lease, error) {
	c.Visit(LookupSteps)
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
	c.Visit(2 * SearchSteps(db.leases.byID.Len(), len(key)))
	stored, e, _ := db.keys.GetItem(key)
	l := c.own(key, e).(*Lease)
	deadline := c.leaseNow() + ttlMillis
	retime(db.leases.byDeadline, stored, l.deadline, deadline)
	l.TTLMillis, l.deadline = ttlMillis, deadline
}

// LeaseMillisLeft returns how long the live lease with that ID lasts if it is not renewed.
func (c *Ctx) LeaseMillisLeft(id uint64) int64 {
	db := c.dbs[c.DB]
	key, _ := db.leases.byID.Get(id)
	c.Visit(DescentSteps(db.leases.byID.Len()) + keySteps(len(key)))
	e, _ := db.keys.Get(View(key))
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
			t, ok := db.leases.byDeadline.Min()
			if !ok || t.deadline >= c.leaseNow() || c.replaying {
				break
			}
			e, _ := db.keys.Get(View(t.key))
			id := e.Value().(*Lease).ID
			limit -= 1 + db.leases.count(id)
			c.removeExpired(View(t.key))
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
		c.leases.clock = leaseClock{lastTick: c.Now}
	}
	l.deadline = c.leaseNow() + l.TTLMillis
}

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
		l.deadline < 1 || l.deadline > MaxNumber {
		d.Fail(errors.New("malformed lease"))
	}
	return l
}
