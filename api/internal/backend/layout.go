package backend

import (
	"sync"

	"github.com/redoubt-kv/redoubt/engine/slot"
)

// MaxGroups is the most that a node runs: the control group and its shards.
const MaxGroups = 17

// Layout is a node's Raft groups, and the slots of each. It is immutable.
type Layout struct {
	Slots *slot.Map
	// Groups are in the order of their numbers. The first is the control group, and in an
	// unsharded cluster the only one.
	Groups []Backend
}

// Sharded reports whether the keys are in groups other than the first.
func (l *Layout) Sharded() bool { return len(l.Groups) > 1 }

// Owners returns the numbers of the groups that hold keys, in order.
func (l *Layout) Owners() []int {
	if !l.Sharded() {
		return []int{0}
	}
	owners := make([]int, len(l.Groups)-1)
	for i := range owners {
		owners[i] = i + 1
	}
	return owners
}

// SideBySide calls do for all items at once, and returns when every call has.
func SideBySide[T any](items []T, do func(T)) {
	if len(items) == 0 {
		return
	}
	var others sync.WaitGroup
	for _, item := range items[1:] {
		others.Go(func() { do(item) })
	}
	do(items[0])
	others.Wait()
}
