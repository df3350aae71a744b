package audit

import (
	"fmt"
	"strings"
	"testing"

	"github.com/hashicorp/raft"

	"github.com/redoubt-kv/redoubt/fsm"
	"github.com/redoubt-kv/redoubt/raftnode/internal/survey"
)

func TestJudgingDigests(t *testing.T) {
	// Each member is its digests at entries 1, 2 and so on, with _ for none. A suffix makes
	// it a non-voter (?), diverged (!), or an unverified copy (=).
	for nodes, want := range map[string]string{
		"a":           "[{1 a}] mismatch 0 disputed 0",
		"a a _":       "[{1 a}] mismatch 0 disputed 0",
		"a _ _":       "[] mismatch 0 disputed 0",
		"a a b":       "[{1 a}] mismatch 1 disputed 0",
		"a b _":       "[] mismatch 1 disputed 1",
		"a b c":       "[] mismatch 1 disputed 1",
		"ax bx c_":    "[{2 x}] mismatch 0 disputed 0",
		"ax by __":    "[] mismatch 2 disputed 2",
		"a _ _ a? a?": "[] mismatch 0 disputed 0",
		"a _ _ b?":    "[] mismatch 1 disputed 0",
		"a! a b":      "[] mismatch 1 disputed 1",
		"b! a a":      "[{1 a}] mismatch 1 disputed 0",
		"b! b! a":     "[] mismatch 1 disputed 0",
		"a a= b":      "[] mismatch 1 disputed 1",
		"a a= _":      "[] mismatch 0 disputed 0",
		"a a= a=":     "[{1 a}] mismatch 0 disputed 0",
		"a a= b!":     "[{1 a}] mismatch 1 disputed 0",
		"b a= a":      "[] mismatch 1 disputed 1",
		"b a= a= b b": "[{1 b}] mismatch 1 disputed 0",
	} {
		var members []raft.Server
		reports := survey.Reports{}
		for i, node := range strings.Fields(nodes) {
			r := survey.Report{Status: survey.Status{ID: fmt.Sprint("n", i)}}
			member := raft.Server{ID: raft.ServerID(r.ID)}
			for at, mark := range node {
				switch mark {
				case '_':
				case '?':
					member.Suffrage = raft.Nonvoter
				case '!':
					r.DivergedIndex = 1
				case '=':
					r.Copy = true
				default:
					r.Checks = append(r.Checks, fsm.Check{Index: uint64(at + 1), Digest: string(mark)})
				}
			}
			members, reports[r.ID] = append(members, member), r
		}
		v := judgeDigests(members, reports)
		if got := fmt.Sprint(v.Agreed, " mismatch ", v.Mismatch, " disputed ", v.Disputed); got != want {
			t.Errorf("%s: got %s, want %s", nodes, got, want)
		}
	}
}
