package membership

import (
	"slices"
	"strings"
	"testing"

	"github.com/hashicorp/raft"

	"github.com/redoubt-kv/redoubt/raftnode/internal/roster"
	"github.com/redoubt-kv/redoubt/raftnode/internal/survey"
)

// parseMembers reads words of an ID's one letter and an address, with a dash after a non-voter.
func parseMembers(text string) (members []raft.Server) {
	for word := range strings.FieldsSeq(text) {
		s := raft.Server{ID: raft.ServerID(word[:1]), Address: raft.ServerAddress(strings.TrimSuffix(word[1:], "-"))}
		if strings.HasSuffix(word, "-") {
			s.Suffrage = raft.Nonvoter
		}
		members = append(members, s)
	}
	return members
}

func (s step) applyTo(members []raft.Server) []raft.Server {
	switch i := roster.Index(members, string(s.member.ID)); {
	case i < 0:
		return append(members, raft.Server{ID: s.member.ID, Address: s.member.Address, Suffrage: raft.Nonvoter})
	case s.kind == addressStep:
		members[i].Address = s.member.Address
	case s.kind == promoteStep:
		members[i].Suffrage = raft.Voter
	case s.kind == demoteStep:
		members[i].Suffrage = raft.Nonvoter
	default:
		return slices.Delete(members, i, i+1)
	}
	return members
}

func TestAShardGetsAsCloseToGroupZeroAsIsSafe(t *testing.T) {
	for name, c := range map[string]struct{ have, want, up, reached string }{
		"a voter joins":            {"a1", "a1 b2", "ab", "a1 b2"},
		"a non-voter stays one":    {"a1", "a1 b2-", "ab", "a1 b2-"},
		"a joiner is down":         {"a1", "a1 b2", "a", "a1 b2-"},
		"a vote is taken":          {"a1 b2", "a1 b2-", "ab", "a1 b2-"},
		"addresses are swapped":    {"a1 b2 c3", "a1 b3 c2", "abc", "a1 b3 c2"},
		"a wiped node is back":     {"a1 b2 c3", "a1 b2 d3", "abd", "a1 b2 d3"},
		"the quorum is not risked": {"a1 b2 c3", "a1 b2", "ac", "a1 b2 c3"},
		"the only voter waits":     {"a1 b2-", "a1- b2", "a", "a1 b2-"},
		"the only voter makes way": {"a1 b2-", "b2", "ab", "b2"},
	} {
		reports := survey.Reports{}
		for _, id := range strings.Split(c.up, "") {
			reports[id] = survey.Report{Status: survey.Status{ID: id, AppliedIndex: 10}}
		}
		have := parseMembers(c.have)
		for range 10 {
			next := nextStep(have, parseMembers(c.want), reports, 10)
			if next.kind == noStep {
				break
			}
			have = next.applyTo(have)
			addresses := map[raft.ServerAddress]bool{}
			for _, s := range have {
				addresses[s.Address] = true
			}
			if !roster.Majority(have, reports.Has) || len(addresses) != len(have) {
				t.Fatalf("%s: a step leads to %v", name, have)
			}
		}
		if !slices.Equal(have, parseMembers(c.reached)) {
			t.Errorf("%s: it ends with %v", name, have)
		}
	}
}
