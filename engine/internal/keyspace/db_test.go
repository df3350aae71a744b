package keyspace

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strconv"
	"testing"

	"github.com/redoubt-kv/redoubt/engine/rdb"
)

// decaying is a Value with one element that expires.
type decaying struct{ size, deadline int64 }

func (v *decaying) Size() int64         { return v.size }
func (v *decaying) NextDeadline() int64 { return v.deadline }
func (*decaying) RDBType() rdb.Type     { return 200 }

// summary returns all that has to follow from a database's keys.
func summary(db *DB) string {
	text := fmt.Sprint(db.Len(), db.PinnedLen(), db.ExpiringLen(), db.Size())
	for _, index := range db.Deadlines() {
		text += fmt.Sprint(slices.Collect(index.Scan))
	}
	return text
}

func TestSizeAndIndexesFollowFromTheKeys(t *testing.T) {
	db, random := New(1), rand.New(rand.NewPCG(1, 2))
	for range 5000 {
		key, e := []byte(strconv.Itoa(random.IntN(200))), Entry{Deadline: random.Int64N(4)}
		switch random.IntN(4) {
		case 0:
			db.Delete(key)
		case 1:
			db.Put(key, Borrow(key, e.Deadline), 0)
		case 2:
			db.Put(key, e.WithValue(&decaying{10, random.Int64N(4)}, random.IntN(2) == 0), 0)
		default:
			if stored, _ := db.Get(key); stored.Value() != nil {
				*stored.Value().(*decaying) = decaying{random.Int64N(99), random.Int64N(4)}
				db.Remeasure(key)
			}
		}
	}
	loaded := New(1)
	builder := NewBuilder(loaded)
	for key, e := range db.Freeze().All() {
		builder.Add([]byte(key), e, 0)
	}
	builder.Finish()
	if got, want := summary(loaded), summary(db); got != want {
		t.Errorf("loaded:\n%s\nwritten:\n%s", got, want)
	}
}

func TestACloneIsUntouchedByLaterWrites(t *testing.T) {
	db, key, value := New(1), []byte("key"), []byte("old")
	db.Put(key, Borrow(value, 5), 0)
	db.Bind("key", 7)
	clone, before := db.Clone(), summary(db)
	copy(value, "new")
	db.Delete(key)
	if e, _ := clone.Get(key); e.Str != "old" || summary(clone) != before || clone.Leases().BoundTo(key) != 7 {
		t.Errorf("the clone has %q and %s, want old and %s", e.Str, summary(clone), before)
	}
	if got, want := summary(db), summary(New(1)); got != want || db.Leases().TotalTies() != 0 {
		t.Errorf("the emptied database has %s and %d ties", got, db.Leases().TotalTies())
	}
}

func TestAValueIsSharedFromTheNextGeneration(t *testing.T) {
	slot, _ := New(1).Put([]byte("key"), Entry{}.WithValue(&decaying{}, false), 3)
	if slot.Shared(3) || !slot.Shared(4) {
		t.Errorf("shared in its own generation: %v, in the next: %v", slot.Shared(3), slot.Shared(4))
	}
}
