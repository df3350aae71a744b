package raftnode

import (
	"errors"
	"slices"
	"sync/atomic"

	"github.com/redoubt-kv/redoubt/fsm"
	"github.com/redoubt-kv/redoubt/raftnode/internal/store"
	"github.com/redoubt-kv/redoubt/raftnode/internal/transport"
)

var errDiverged = errors.New("UNAVAILABLE this node's data differs from the majority's: use another node, and see this one's log")

// verdict is what the leader concludes from the members' reports.
type verdict struct {
	Agreed   []fsm.Check `json:"agreed,omitempty"` // each by a majority of voters
	Mismatch uint64      `json:"mismatch,omitempty"`
	// Format is the newest log format that all members read.
	Format uint64 `json:"format,omitempty"`
	shortage
	// Resigning is the ID of a leader that asks whether the others could do without it.
	Resigning string `json:"resigning,omitempty"`
}

// audit holds what digests have shown, as log indexes.
type audit struct {
	verified, diverged, mismatch atomic.Uint64
	verdict                      atomic.Pointer[verdict]
}

func (a *audit) latestVerdict() verdict {
	if v := a.verdict.Load(); v != nil {
		return *v
	}
	return verdict{}
}

// refusal returns the error that a diverged node gives every client. It still
// votes and stores the log, which is sound.
func (a *audit) refusal() error {
	if a.diverged.Load() != 0 {
		return errDiverged
	}
	return nil
}

func (t *term) compareDigests(reports map[string]report) {
	v := verdict{Format: t.agreedFormat.Load()}
	members, seen := t.members(), map[uint64]string{}
	for _, r := range reports {
		for _, check := range r.Checks {
			if digest, ok := seen[check.Index]; ok && digest != check.Digest {
				v.Mismatch = max(v.Mismatch, check.Index)
			}
			seen[check.Index] = check.Digest
			if !slices.Contains(v.Agreed, check) && transport.Majority(members, func(id string) bool { return slices.Contains(reports[id].Checks, check) }) {
				v.Agreed = append(v.Agreed, check)
			}
		}
	}
	t.audit.verdict.Store(&v)
	t.hearVerdict(v)
}

func (n *Node) hearVerdict(v verdict) {
	if v.Mismatch > n.audit.mismatch.Load() {
		n.audit.mismatch.Store(v.Mismatch)
		n.logger.Error("digest mismatch: replicas hold different data at the same log index", "index", v.Mismatch)
	}
	for _, own := range n.fsm.Checks() {
		switch i := slices.IndexFunc(v.Agreed, func(c fsm.Check) bool { return c.Index == own.Index }); {
		case i < 0:
		case v.Agreed[i] == own:
			n.audit.verified.Store(max(own.Index, n.audit.verified.Load()))
		case n.audit.diverged.CompareAndSwap(0, own.Index):
			n.logger.Error("digest mismatch: this node's data differs from the majority's, and it serves no more commands. "+
				"Stop it, move its data directory away, and start it again with the same flags",
				"index", own.Index, "digest", own.Digest, "majority", v.Agreed[i].Digest, "dir", n.config.Dir)
			n.updateIdentity(func(id *store.Identity) { id.Diverged = own.Index })
		}
	}
}
