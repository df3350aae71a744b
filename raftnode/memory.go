package raftnode

import (
	"cmp"

	"github.com/redoubt-kv/redoubt/fsm"
)

// Every member holds all the data and runs every command, so the limits on both come from
// the member with the least memory. The leader writes its limit to the log.

// shareMemoryLimit proposes the smallest member's limit, if the log has another. It is
// raised only when all members have reported: a silent one may be the smallest.
func (t *term) shareMemoryLimit() {
	reports, inForce := *t.reports.Load(), t.fsm.NodeLimit()
	smallest := t.config.MemoryLimit
	for _, s := range t.members() {
		limit := inForce
		if r, ok := reports[string(s.ID)]; ok {
			limit = r.MemoryLimit
		}
		if limit != 0 {
			smallest = min(cmp.Or(smallest, limit), limit)
		}
	}
	if smallest == inForce {
		return
	}
	// It fails below feature level 2, and is tried again at the next look.
	if _, err := t.propose(fsm.LimitMemory(smallest)); err == nil {
		t.logger.Info("the limits on data and commands now follow the smallest member's memory", "memory_limit", smallest)
	}
}
