package membership

import (
	"errors"
	"log/slog"
	"strings"
	"testing"

	"github.com/hashicorp/raft"

	"github.com/redoubt-kv/redoubt/raftnode/internal/store"
	"github.com/redoubt-kv/redoubt/raftnode/internal/survey"
	"github.com/redoubt-kv/redoubt/raftnode/internal/vfs"
)

var abc = []raft.Server{{ID: "a/1", Address: "A"}, {ID: "b/2", Address: "B"}, {ID: "c/3", Address: "C"}}

func reportsOf(members ...raft.Server) survey.Reports {
	reports := survey.Reports{}
	for _, s := range members {
		reports[string(s.ID)] = survey.Report{Status: survey.Status{ID: string(s.ID), PeerAddr: string(s.Address)}}
	}
	return reports
}

func TestARemovalMustLeaveAReachableMajority(t *testing.T) {
	cIsDown := reportsOf(abc[:2]...)
	if err := checkRemoval(abc, abc[2], cIsDown); err != nil {
		t.Error(err)
	}
	if err := checkRemoval(abc, abc[1], cIsDown); err == nil {
		t.Error("b could be removed while c is down")
	}
}

func TestAJoinerDisplacesNoOtherNode(t *testing.T) {
	for want, c := range map[string]struct {
		joiner  raft.Server
		reports survey.Reports
	}{
		"taken by b at B, which is running": {raft.Server{ID: "b/9", Address: "D"}, reportsOf(abc...)},
		"its address is still that of b":    {raft.Server{ID: "d/9", Address: "B"}, reportsOf(abc[0])},
	} {
		if err := new(Admin).displace(Leader{}, abc[1], c.joiner, c.reports); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestAVisitFollowsHintsFirstAndTriesEachAddressOnce(t *testing.T) {
	hints, tried := map[string][]string{"a": {"x", "", "a"}, "x": {"b"}}, ""
	visit(t.Context(), []string{"a", "b", "c", "d"}, func(addr string) ([]string, bool) {
		tried += addr
		return hints[addr], addr == "c"
	})
	if tried != "axbc" {
		t.Error(tried)
	}
}

func TestBootstrapWritesTheFoundersOnce(t *testing.T) {
	st, err := store.Open(vfs.OS, t.TempDir(), "a", store.Segments, slog.New(slog.DiscardHandler))
	if err != nil {
		t.Fatal(err)
	}
	if err := Bootstrap(st.Group, nil); err != nil || !st.Empty() {
		t.Errorf("a node that is no founder has begun a log: %v", err)
	}
	var first raft.Log
	if err := errors.Join(Bootstrap(st.Group, abc), Bootstrap(st.Group, abc[:1]), st.Log.GetLog(1, &first)); err != nil {
		t.Fatal(err)
	}
	last, _ := st.LastEntry()
	if members := raft.DecodeConfiguration(first.Data).Servers; len(members) != 3 || last != 1 || st.Term() != 1 {
		t.Errorf("the log has %v, and ends at %d in term %d", members, last, st.Term())
	}
	if err := st.Close(); err != nil {
		t.Error(err)
	}
}
