package audit

import (
	"maps"
	"slices"

	"github.com/hashicorp/raft"

	"github.com/redoubt-kv/redoubt/fsm"
	"github.com/redoubt-kv/redoubt/raftnode/internal/survey"
)

// Judge returns a leader's verdict on the digests in reports. level is the feature level in force.
func Judge(members []raft.Server, reports survey.Reports, level uint64) survey.Verdict {
	v := judgeDigests(members, reports)
	v.Format = level
	for _, r := range reports {
		v.Settled, v.Contested = max(v.Settled, r.Settled, r.VerifiedIndex, r.DivergedIndex), max(v.Contested, r.Contested)
	}
	return v
}

// judgeDigests counts a digest as agreed if a majority of the voters has it independently.
// Copies count too if every voter that is not known to differ has it.
func judgeDigests(members []raft.Server, reports survey.Reports) (v survey.Verdict) {
	voters, sound := 0, 0 // sound leaves out those known to differ
	var diverged uint64
	holders := map[uint64]map[string][]survey.Report{} // by index and digest: the voters that have it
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
				holders[check.Index] = map[string][]survey.Report{}
			}
			camp := holders[check.Index][check.Digest]
			if s.Suffrage == raft.Voter {
				camp = append(camp, r)
			}
			holders[check.Index][check.Digest] = camp
		}
	}
	for _, index := range slices.Sorted(maps.Keys(holders)) {
		agreed, camps := false, 0
		for digest, camp := range holders[index] {
			camps += min(len(camp), 1)
			if 2*independent(camp) > voters || 2*len(camp) > voters && len(camp) == sound {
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

// independent counts the nodes that came to their state independently. An unverified copy
// only repeats its source: the two must not outvote a node that is right.
func independent(camp []survey.Report) (count int) {
	for _, r := range camp {
		if !r.Copy {
			count++
		}
	}
	return count
}
