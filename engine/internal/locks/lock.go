package locks

import (
	"iter"

	"github.com/redoubt-kv/redoubt/engine/internal/btree"
	"github.com/redoubt-kv/redoubt/engine/internal/core"
	"github.com/redoubt-kv/redoubt/engine/internal/cost"
	"github.com/redoubt-kv/redoubt/engine/internal/counter"
	"github.com/redoubt-kv/redoubt/engine/internal/leasetable"
	"github.com/redoubt-kv/redoubt/engine/internal/nocopy"
)

// A lock is its mode and at least one holder. Holders are immutable, and indexed
// by owner, token and deadline in trees that clones share.
type lock struct {
	mode       mode
	byOwner    btree.Map[string, *holder]
	byToken    btree.Map[uint64, *holder]
	byDeadline *btree.Tree[*holder]
	ties       leasetable.Ties // by owner
	bytes      int64           // of the holders
}

type holder struct {
	owner, value string
	token        uint64
	deadline     int64 // or never
}

// mode is the number of permits, or shared. Only requests of one mode hold a lock together.
type mode int64

const (
	shared    mode = 0
	exclusive mode = 1
)

const (
	maxHolders    = 100_000
	maxOwnerBytes = 1 << 10
	maxValueBytes = 64 << 10

	// never is the deadline of a holder that has only its lease.
	never = counter.Max

	lockBytes   = 440
	holderBytes = 130
)

func (m mode) String() string {
	switch m {
	case shared:
		return "shared"
	case exclusive:
		return "exclusive"
	}
	return "semaphore"
}

func newLock(m mode) *lock {
	sooner := func(a, b *holder) bool {
		return a.deadline < b.deadline || a.deadline == b.deadline && a.token < b.token
	}
	return &lock{mode: m, byDeadline: btree.New(sooner)}
}

func (h *holder) size() int64 {
	return holderBytes + cost.Allocated(len(h.owner)) + cost.Allocated(len(h.value))
}

// holderSteps is the price of finding and changing a holder, which is in three trees. l may be nil.
func (l *lock) holderSteps(ownerBytes int) int64 {
	const searches = 4
	if l == nil {
		return cost.LookupSteps
	}
	return cost.LookupSteps + searches*cost.SearchSteps(l.byOwner.Len(), ownerBytes)
}

// heldBy returns the owner's hold, or nil. l may be nil.
func (l *lock) heldBy(owner []byte) (h *holder) {
	if l != nil {
		h, _ = l.byOwner.Get(nocopy.String(owner))
	}
	return h
}

// admits reports whether there is room for another holder. l may be nil.
func (l *lock) admits(m mode) bool {
	if l == nil {
		return true
	}
	held := l.byOwner.Len()
	return m == l.mode && held < maxHolders && (m == shared || held < int(m))
}

// set adds h, or replaces the hold of the same owner and token.
func (l *lock) set(h holder) {
	if old, replaced := l.byOwner.Set(h.owner, &h); replaced {
		l.byDeadline.Delete(old)
		l.bytes -= old.size()
	}
	l.byToken.Set(h.token, &h)
	l.byDeadline.Set(&h)
	l.bytes += h.size()
}

// earliest returns the holder with the lowest token, or nil. l may be nil.
func (l *lock) earliest() *holder {
	if l != nil {
		for _, h := range l.byToken.Scan {
			return h
		}
	}
	return nil
}

// leaseOf returns the ID of the lease under which owner holds the lock, or 0. l may be nil.
func (l *lock) leaseOf(owner []byte) uint64 {
	if l == nil {
		return 0
	}
	return l.ties.LeaseOf(nocopy.String(owner))
}

func (l *lock) remove(c *core.Ctx, key []byte, h *holder) {
	c.Untie(key, &l.ties, h.owner)
	l.byOwner.Delete(h.owner)
	l.byToken.Delete(h.token)
	l.byDeadline.Delete(h)
	l.bytes -= h.size()
}

// reportRemoval announces that holders have left, and removes key with the last.
func (l *lock) reportRemoval(c *core.Ctx, key []byte, event string) {
	c.Changed(key, core.EventModule, event)
	if l.byOwner.Len() == 0 {
		c.Delete(key)
		c.Notify(key, core.EventGeneric, "del")
	}
}

// Type implements core.Value.
func (*lock) Type() string { return "lock" }

// IsHold implements core.Hold.
func (*lock) IsHold() {}

// Encoding implements core.Value.
func (*lock) Encoding() string { return "btree" }

// Size implements core.Value.
func (l *lock) Size() int64 { return lockBytes + l.bytes + l.ties.Size() }

// Clone implements core.Value.
func (l *lock) Clone() core.Value {
	return &lock{l.mode, l.byOwner.Copy(), l.byToken.Copy(), l.byDeadline.Copy(), l.ties.Copy(), l.bytes}
}

// NextDeadline implements core.Expirer.
func (l *lock) NextDeadline() int64 {
	if h, ok := l.byDeadline.Min(); ok {
		return h.deadline
	}
	return 0
}

// Expire implements core.Expirer.
func (l *lock) Expire(c *core.Ctx, key []byte) {
	for h, ok := l.byDeadline.Min(); ok && h.deadline < c.Now; h, ok = l.byDeadline.Min() {
		c.Charge(l.holderSteps(len(h.owner)))
		l.remove(c, key, h)
	}
	l.reportRemoval(c, key, "lock.expire")
}

// Ties implements core.Tenant.
func (l *lock) Ties() *leasetable.Ties { return &l.ties }

// Vacate implements core.Tenant.
func (l *lock) Vacate(c *core.Ctx, key []byte, owners iter.Seq[string], lapsed bool) {
	for owner := range owners {
		c.Charge(l.holderSteps(len(owner)))
		l.remove(c, key, l.heldBy(nocopy.Bytes(owner)))
	}
	if lapsed {
		l.reportRemoval(c, key, "lock.expire")
	} else {
		l.reportRemoval(c, key, "lock.release")
	}
}

// Arrive implements core.Numbered.
func (l *lock) Arrive(c *core.Ctx) {
	if token, _, _ := l.byToken.Max(); token > c.LastNumber() {
		c.CountFrom(token)
	}
}
