package bloom

import (
	"github.com/redoubt-kv/redoubt/engine/internal/core"
	"github.com/redoubt-kv/redoubt/engine/internal/cost"
)

// allProbes returns the most bits that a lookup tests.
func (f *filter) allProbes() int {
	return len(f.layers) * (f.layers[0].probes + f.layers[len(f.layers)-1].probes) / 2
}

// probeSteps returns the price of that many probes for each of the items.
func (f *filter) probeSteps(probes, items int) int64 {
	const cachedBytes, cachedProbesPerStep = 1 << 20, 2
	steps := int64(probes) * int64(items)
	if f.fullBytes <= cachedBytes {
		return steps / cachedProbesPerStep
	}
	return steps
}

// fillBytes returns the most that items add to a layer of which some pages are filled.
func (s shape) fillBytes(filled int, items int64) int64 {
	return min(int64(s.pageCount()-filled), items*int64(s.probes)) * cost.Allocated(s.pageLen(0))
}

// drawForItems draws on the budgets for adding n items, as if all were new and each
// probe fell on an empty page. bytes is what the command adds besides.
func (f *filter) drawForItems(c *core.Ctx, n int, bytes int64) {
	last, probes := f.layers[len(f.layers)-1], f.allProbes()
	s, left := last.shape, int64(n)
	taken := min(left, f.capacity-f.items)
	bytes += s.fillBytes(last.filled, taken)
	left -= taken
	for layers, fullBytes := len(f.layers), f.fullBytes; left > 0 && f.expansion != 0; layers++ {
		s = s.next(f.expansion)
		if !s.mayFollow(layers, fullBytes) {
			break
		}
		taken = min(left, s.capacity)
		bytes += s.emptyBytes() + s.fillBytes(0, taken)
		left, fullBytes, probes = left-taken, fullBytes+s.bytes(), probes+s.probes
	}
	c.ReserveInAll(bytes)
	c.Visit(f.probeSteps(probes+s.probes, n) + 3*bytes/cost.BytesPerStep)
}
