package core

import (
	"errors"

	"github.com/redoubt-kv/redoubt/engine/internal/codec"
	"github.com/redoubt-kv/redoubt/engine/internal/quota"
	"github.com/redoubt-kv/redoubt/engine/rdb"
	"github.com/redoubt-kv/redoubt/engine/slot"
)

const layoutPart = "layout"

// Layout is a State's place in a sharded cluster. The zero value is that of an unsharded one.
type Layout struct {
	// Group is 0 for the control group, and else the shard's ID.
	Group int
	Slots *slot.Map
}

// IsShard reports whether the State holds the keys of some slots.
func (l Layout) IsShard() bool { return l.Group != 0 }

// IsControl reports whether the State holds what the shards share, and no keys.
func (l Layout) IsControl() bool { return l.Group == 0 && l.Slots != nil }

// shareOf returns a shard's part of an amount, by its slots. For any other State it is the whole.
func (l Layout) shareOf(amount int64) int64 {
	if !l.IsShard() || amount == 0 || amount == quota.Unlimited {
		return amount
	}
	owned := int64(l.Slots.CountOf(l.Group))
	return max(amount/slot.Count*owned+amount%slot.Count*owned/slot.Count, 1)
}

// divide returns the group's part of those shares that every group of a node holds at once.
// CeilingWith divides the data.
func (l Layout) divide(shares quota.Shares) quota.Shares {
	if l.Slots != nil && shares.Code != quota.Unlimited {
		shares.Code /= int64(l.Slots.Shards() + 1) // the same in all, so that the catalog fits each
		shares.Clients = l.shareOf(shares.Clients / 2)
	}
	return shares
}

// storedLayout is the Layout as a Part.
type storedLayout struct{ Layout }

func newLayout() Part { return new(storedLayout) }

func (l *storedLayout) Freeze() func(*rdb.Writer) {
	return codec.EncodeNow(func(w *rdb.Writer) {
		w.Len(uint64(l.Group))
		if l.Slots == nil {
			w.Bytes(nil)
		} else {
			w.Bytes(l.Slots.Encode())
		}
	})
}

func (l *storedLayout) Load(s *State, r *rdb.Reader) {
	group, encoded := r.Len(), r.Bytes()
	if group == 0 && len(encoded) == 0 {
		return
	}
	slots, err := slot.Decode(encoded)
	if err != nil || group > uint64(slots.Shards()) {
		r.Fail(errors.New("malformed layout"))
		return
	}
	s.Assign(Layout{int(group), slots})
}

// Survive keeps the layout: a backup restores into any.
func (l *storedLayout) Survive(Part) Part { return l }

func (l *storedLayout) Fork() Part { return new(*l) }

// Layout returns the State's place in its cluster.
func (s *State) Layout() Layout { return s.layout.Layout }

// Assign gives the State its place, unless it has one. It needs Level2.
func (s *State) Assign(l Layout) {
	if s.layout.Slots == nil {
		s.layout.Layout = l
		s.settingsRevision++
		s.cacheMemorySettings()
	}
}
