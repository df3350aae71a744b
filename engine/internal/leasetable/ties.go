package leasetable

import (
	"errors"

	"github.com/redoubt-kv/redoubt/engine/internal/btree"
	"github.com/redoubt-kv/redoubt/engine/internal/cost"
	"github.com/redoubt-kv/redoubt/engine/rdb"
)

var errMalformedTie = errors.New("malformed tie to a lease")

// Ties says which elements of a value are tied to which lease. The zero value is empty.
// Once the value is in a database, they change only through that database's Table.
type Ties struct {
	leaseOf btree.Map[string, uint64]
	bytes   int64
}

// TieBytes returns what is accounted to the tie of an element or key of that length.
func TieBytes(length int) int64 { return 110 + cost.Allocated(length) }

// Len returns how many elements are tied.
func (t *Ties) Len() int { return t.leaseOf.Len() }

// Size returns the bytes accounted to the ties.
func (t *Ties) Size() int64 { return t.bytes }

// LeaseOf returns the ID of an element's lease, or 0.
func (t *Ties) LeaseOf(element string) uint64 {
	id, _ := t.leaseOf.Get(element)
	return id
}

// Copy returns an independent copy, in constant time.
func (t *Ties) Copy() Ties { return Ties{t.leaseOf.Copy(), t.bytes} }

// Retie ties every element that has a lease to the one with that ID instead.
// No Table may know of the ties yet.
func (t *Ties) Retie(id uint64) {
	before := t.leaseOf.Copy()
	for element := range before.Scan {
		t.leaseOf.Set(element, id)
	}
}

// Gather adds those ties of other whose elements keep selects. No Table may know of t.
func (t *Ties) Gather(other *Ties, keep func(element string) bool) {
	for element, id := range other.leaseOf.Scan {
		if keep(element) {
			t.set(element, id)
		}
	}
}

func (t *Ties) set(element string, id uint64) {
	t.leaseOf.Set(element, id)
	t.bytes += TieBytes(len(element))
}

// Encode writes the count, and each element with its lease's ID.
func (t *Ties) Encode(w *rdb.Writer) {
	w.Len(uint64(t.Len()))
	for element, id := range t.leaseOf.Scan {
		w.String(element)
		w.Len(id)
	}
}

// Decoder is an rdb.Reader that can also read an ID and check its range.
type Decoder interface {
	Len() uint64
	String() string
	Number() uint64
	Fail(error)
	Err() error
}

// Decode reads what Encode wrote. exists says whether the value has an element.
func (t *Ties) Decode(d Decoder, exists func(element string) bool) {
	DecodeEach(d, func(element string, id uint64) {
		if !exists(element) || t.LeaseOf(element) != 0 {
			d.Fail(errMalformedTie)
		}
		t.set(element, id)
	})
}

// DecodeEach reads what Ties.Encode wrote, and passes each tie to add.
func DecodeEach(d Decoder, add func(element string, id uint64)) {
	for n := d.Len(); n > 0 && d.Err() == nil; n-- {
		element, id := d.String(), d.Number()
		if id == 0 {
			d.Fail(errMalformedTie)
		}
		add(element, id)
	}
}
