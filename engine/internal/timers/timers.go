// Package timers orders keys by deadline. Keys with the same deadline are in the order of
// their names, so every replica expires them in the same order.
//
// An Index has no lock. One goroutine writes it; a Clone may be read on another meanwhile.
package timers

import (
	"cmp"
	"slices"
	"strings"

	"github.com/redoubt-kv/redoubt/engine/internal/btree"
)

// Timer is a key and its deadline.
type Timer struct {
	Deadline int64
	Key      string
}

func compare(a, b Timer) int {
	if a.Deadline != b.Deadline {
		return cmp.Compare(a.Deadline, b.Deadline)
	}
	return strings.Compare(a.Key, b.Key)
}

// Index is a set of timers, earliest first. Copies of the value refer to the same set.
type Index struct{ tree *btree.Tree[Timer] }

// New returns an empty Index.
func New() Index {
	return Index{btree.New(func(a, b Timer) bool { return compare(a, b) < 0 })}
}

// Clone returns an independent copy, in constant time.
func (x Index) Clone() Index { return Index{x.tree.Copy()} }

// Move changes a key's deadline. 0 stands for none, so Move also adds and removes.
func (x Index) Move(key string, from, to int64) {
	if from == to {
		return
	}
	if from != 0 {
		x.tree.Delete(Timer{from, key})
	}
	if to != 0 {
		x.tree.Set(Timer{to, key})
	}
}

// Load sorts all and fills an empty Index with it, several times faster than Move would.
func (x Index) Load(all []Timer) {
	slices.SortFunc(all, compare)
	for _, t := range all {
		x.tree.Load(t)
	}
}

// Len returns the number of timers.
func (x Index) Len() int { return x.tree.Len() }

// First returns the earliest timer, if there is one.
func (x Index) First() (Timer, bool) { return x.tree.Min() }

// At returns the timer of that rank, which is below Len.
func (x Index) At(rank int) Timer {
	t, _ := x.tree.GetAt(rank)
	return t
}

// Scan visits the timers in order, until visit returns false.
func (x Index) Scan(visit func(Timer) bool) { x.tree.Scan(visit) }
