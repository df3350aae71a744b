package hashes

import (
	"math/rand/v2"

	"github.com/redoubt-kv/redoubt/engine/internal/btree"
	"github.com/redoubt-kv/redoubt/engine/internal/cost"
	"github.com/redoubt-kv/redoubt/engine/internal/dict"
	"github.com/redoubt-kv/redoubt/engine/internal/nocopy"
)

// table is a large hash.
type table struct {
	values *dict.Table[string]
	// Both are nil while no field has a deadline.
	byField *dict.Table[int64]
	byTime  *btree.Tree[timer]

	seed  uint64
	bytes int64 // accounted to the fields and their deadlines
}

type timer struct {
	deadline int64
	field    string
}

func (a timer) before(b timer) bool {
	return a.deadline < b.deadline || a.deadline == b.deadline && a.field < b.field
}

// Bytes accounted beside those of the fields and values themselves.
const (
	tableBytes = 192
	slotBytes  = 42
	indexBytes = 320
	timerBytes = 70
)

func newTable(seed uint64) *table { return &table{values: dict.New[string](seed), seed: seed} }

func (t *table) clone() *table {
	c := *t
	if c.values = t.values.Clone(); t.byField != nil {
		c.byField, c.byTime = t.byField.Clone(), t.byTime.Copy()
	}
	return &c
}

func (t *table) len() int { return t.values.Len() }

func (t *table) size() int64 {
	if t.byField != nil {
		return tableBytes + indexBytes + t.bytes
	}
	return tableBytes + t.bytes
}

func (t *table) get(field []byte) ([]byte, bool) {
	value, found := t.values.Get(field)
	return nocopy.Bytes(value), found
}

func (t *table) put(field, value []byte) bool {
	_, slot, added := t.values.Upsert(field)
	if added {
		t.bytes += slotBytes + cost.Allocated(len(field))
	}
	t.bytes += cost.Allocated(len(value)) - cost.Allocated(len(*slot))
	*slot = string(value)
	return added
}

func (t *table) remove(field []byte) bool {
	value, found := t.values.Delete(field)
	if found {
		t.bytes -= slotBytes + cost.Allocated(len(field)) + cost.Allocated(len(value))
		t.clearDeadline(field)
	}
	return found
}

func (t *table) each(yield func(field, value []byte) bool) {
	for field, value := range t.values.All() {
		if !yield(nocopy.Bytes(field), nocopy.Bytes(value)) {
			return
		}
	}
}

func (t *table) random(r *rand.Rand) (field, value []byte) {
	f, v := t.values.Random(r)
	return nocopy.Bytes(f), nocopy.Bytes(v)
}

func (t *table) deadlineOf(field []byte) (deadline int64) {
	if t.byField != nil {
		deadline, _ = t.byField.Get(field)
	}
	return deadline
}

func (t *table) deadline(field []byte) (int64, bool) {
	_, found := t.values.Get(field)
	return t.deadlineOf(field), found
}

func (t *table) deadlines(yield func(field []byte, deadline int64) bool) {
	t.each(func(field, _ []byte) bool { return yield(field, t.deadlineOf(field)) })
}

func (t *table) soonest() ([]byte, int64) {
	if t.byTime == nil {
		return nil, 0
	}
	first, _ := t.byTime.Min()
	return nocopy.Bytes(first.field), first.deadline
}

func (t *table) setDeadline(field []byte, deadline int64) {
	if deadline == 0 {
		t.clearDeadline(field)
		return
	}
	if _, found := t.values.Get(field); !found {
		return
	}
	if t.byField == nil {
		t.byField, t.byTime = dict.New[int64](t.seed), btree.New(timer.before)
	}
	stored, slot, added := t.byField.Upsert(field)
	if added {
		t.bytes += timerBytes + cost.Allocated(len(field))
	} else {
		t.byTime.Delete(timer{*slot, stored})
	}
	*slot = deadline
	t.byTime.Set(timer{deadline, stored})
}

func (t *table) clearDeadline(field []byte) {
	if t.byField == nil {
		return
	}
	stored, deadline, found := t.byField.GetItem(field)
	if !found {
		return
	}
	t.byField.Delete(field)
	t.byTime.Delete(timer{deadline, stored})
	t.bytes -= timerBytes + cost.Allocated(len(field))
	if t.byField.Len() == 0 {
		t.byField, t.byTime = nil, nil
	}
}
