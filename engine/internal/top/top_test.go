package top

import (
	"cmp"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/redoubt-kv/redoubt/engine/internal/acl"
	"github.com/redoubt-kv/redoubt/engine/internal/core"
)

func TestKeepsTheFirstInLittleMemory(t *testing.T) {
	const total = 300
	state := core.NewState(core.NewTable(acl.Family()), &core.Host{}, 1)
	shuffled := rand.New(rand.NewPCG(1, 2)).Perm(total)
	rising := slices.Sorted(slices.Values(shuffled))
	falling := slices.Clone(rising)
	slices.Reverse(falling)
	for _, items := range [][]int{shuffled, rising, falling} {
		for _, keep := range []int{0, 1, 2, 16, 17, 100, total - 1, total, total + 1} {
			c := &core.Ctx{State: state}
			before := c.WorkingMemoryLeft()
			l := New(c, Order[int]{Compare: cmp.Compare[int], ItemBytes: 1}, keep, total)
			for _, item := range items {
				l.Add(item)
			}
			if got := l.Sorted(); !slices.Equal(got, rising[:min(keep, total)]) {
				t.Errorf("the first %d are %v", keep, got)
			}
			if borrowed := int(before - c.WorkingMemoryLeft()); borrowed != cap(l.items) || borrowed > keep*3/2+minSpare {
				t.Errorf("for the first %d it borrowed %d, and has room for %d", keep, borrowed, cap(l.items))
			}
		}
	}
}
