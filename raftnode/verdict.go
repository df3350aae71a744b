package raftnode

import (
	"maps"
	"slices"
	"time"

	"github.com/hashicorp/raft"

	"github.com/redoubt-kv/redoubt/fsm"
)

// verdict is what the leader concludes from the members' reports.
type verdict struct {
	Agreed []fsm.Check `json:"agreed,omitempty"` // each by a majority of voters
	// Mismatch is an index at which digests differ, unless all have agreed since.
	Mismatch uint64 `json:"mismatch,omitempty"`
	// Disputed is one at which voters differ, unless a majority has agreed there or since.
	Disputed uint64 `json:"disputed,omitempty"`
	// Settled is the last at which a majority is known to have agreed, now or earlier.
	Settled uint64 `json:"settled,omitempty"`
	// Contested is the last at which a member remembers a dispute.
	Contested uint64 `json:"contested,omitempty"`
	// Format is the feature level. Only a leader's verdict has one.
	Format uint64 `json:"format,omitempty"`
	shortage
	// Resigning is the ID of a leader that asks whether the others could do without it.
	Resigning string `json:"resigning,omitempty"`
}

func (v verdict) fromLeader() bool { return v.Format != 0 }

// checkInterval returns the time between check points while there are writes.
func (n *Node) checkInterval() time.Duration {
	return max(n.config.digestInterval(), n.fsm.LatestCheckPoint().Spacing)
}

// proposeCheckPoint adds one to the log if that has grown since the last, or if a member
// has loaded its state since then, and so has no digest to compare.
func (t *term) proposeCheckPoint() {
	latest := t.fsm.LatestCheckPoint()
	missed := latest.Index == 0
	for _, r := range *t.reports.Load() {
		missed = missed || r.CheckPoint < latest.Index && latest.Index <= r.AppliedIndex
	}
	entry := fsm.CheckHere()
	if t.checkFormat(entry) != nil {
		// At level 1 any entry that comes late enough is one, and the first release reports none.
		entry, missed = fsm.Tick(), false
	}
	waited := min(time.Since(latest.Applied), time.Since(t.proposedCheck))
	due := missed && waited >= t.config.digestInterval() || t.fsm.Applied() > latest.Index && waited >= t.checkInterval()
	if !due || t.checkRoomFor(len(entry)) != nil {
		return
	}
	if _, err := t.propose(entry); err == nil {
		t.proposedCheck = time.Now()
	}
}

func (t *term) compareDigests(reports map[string]report) {
	v := judgeDigests(t.members(), reports)
	v.Format = t.fsm.Level()
	for _, r := range reports {
		v.Settled, v.Contested = max(v.Settled, r.Settled, r.VerifiedIndex, r.DivergedIndex), max(v.Contested, r.Contested)
	}
	t.audit.verdict.Store(&v)
	t.hearVerdict(v)
}

func judgeDigests(members []raft.Server, reports map[string]report) (v verdict) {
	voters, sound := 0, 0 // sound leaves out those known to differ
	var diverged uint64
	holders := map[uint64]map[string][]report{} // by index and digest: the voters that have it
	for _, s := range members {
		r := reports[string(s.ID)]
		if s.Suffrage == raft.Voter {
			voters++
		}
		if r.DivergedIndex != 0 {
			diverged = max(diverged, r.DivergedIndex)
			continue
		}
		if s.Suffrage == raft.Voter {
			sound++
		}
		for _, check := range r.Checks {
			if holders[check.Index] == nil {
				holders[check.Index] = map[string][]report{}
			}
			group := holders[check.Index][check.Digest]
			if s.Suffrage == raft.Voter {
				group = append(group, r)
			}
			holders[check.Index][check.Digest] = group
		}
	}
	for _, index := range slices.Sorted(maps.Keys(holders)) {
		agreed, camps := false, 0
		for digest, group := range holders[index] {
			camps += min(len(group), 1)
			if 2*witnesses(group) > voters || 2*len(group) > voters && len(group) == sound {
				v.Agreed, agreed = append(v.Agreed, fsm.Check{Index: index, Digest: digest}), true
			}
		}
		if agreed {
			v.Mismatch, v.Disputed = 0, 0
		} else if camps > 1 {
			v.Disputed = index
		}
		if len(holders[index]) > 1 {
			v.Mismatch = index
		}
	}
	v.Mismatch = max(v.Mismatch, diverged)
	return v
}

// witnesses counts the nodes that came to their state independently. An unverified copy
// only repeats its source: the two must not outvote a node that is right.
func witnesses(group []report) (count int) {
	for _, r := range group {
		if !r.Copy {
			count++
		}
	}
	return count
}
