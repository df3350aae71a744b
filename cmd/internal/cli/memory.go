package cli

import (
	"cmp"

	"github.com/redoubt-kv/redoubt/cmd/internal/collector"
	"github.com/redoubt-kv/redoubt/fsm"
)

// minMemoryLimit is the least --memory-limit for each node.
const minMemoryLimit = 128 << 20

// limitMemory applies --memory-limit to the process, and gives each of its nodes an equal part.
func (o *sharedOptions) limitMemory(nodes int64) error {
	given := o.limits.MemoryLimit
	if given != 0 && (given < nodes*minMemoryLimit || given > fsm.MaxMemoryLimit) {
		return usagef("--memory-limit must be from %dMiB to %dTiB", nodes*minMemoryLimit>>20, fsm.MaxMemoryLimit>>40)
	}
	limit := cmp.Or(given, min(collector.Available(), fsm.MaxMemoryLimit))
	o.memory, o.limits.MemoryLimit = collector.SetLimit(limit), limit/nodes
	return nil
}
