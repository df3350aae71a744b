package election

import (
	"fmt"
	"log/slog"
	"testing"
	"time"

	"github.com/hashicorp/raft"

	"github.com/redoubt-kv/redoubt/raftnode/internal/consensus"
	"github.com/redoubt-kv/redoubt/raftnode/internal/store"
	"github.com/redoubt-kv/redoubt/raftnode/internal/survey"
	"github.com/redoubt-kv/redoubt/raftnode/internal/timing"
)

func TestSlowVotesStretchElectionsStepByStep(t *testing.T) {
	var set []time.Duration
	p := NewPace(timing.Timeouts{Election: 500 * time.Millisecond}, func(d time.Duration) { set = append(set, d) }, slog.New(slog.DiscardHandler))
	p.NoteVoter(time.Minute) // no evidence before this node has voted
	p.NoteOwnVote(time.Now(), time.Millisecond)
	if p.Undecided() {
		t.Error("a quick vote holds the node back")
	}
	p.NoteVoter(time.Second)
	for range 3 {
		p.NoteOwnVote(time.Now(), time.Minute)
	}
	if !p.Undecided() || !p.JustVoted() {
		t.Error("a slow vote does not hold the node back")
	}
	p.Relax()
	if got := fmt.Sprint(set); got != "[3s 6s 12s 500ms]" {
		t.Error(got)
	}
}

// threeVoters returns equal reports from a, b and c, after change has had b's.
func threeVoters(change func(*survey.Report)) (members []raft.Server, reports survey.Reports) {
	reports = survey.Reports{}
	for _, id := range []string{"a", "b", "c"} {
		r := survey.Report{Status: survey.Status{ID: id, Name: id, Term: 2, LastIndex: 5000, AppliedIndex: 5000}, LeaderLost: true}
		if id == "b" {
			change(&r)
		}
		members, reports[id] = append(members, raft.Server{ID: raft.ServerID(id)}), r
	}
	return members, reports
}

func TestAtMostOneVoterIsFirstInLine(t *testing.T) {
	for name, c := range map[string]struct {
		change func(*survey.Report)
		want   string
	}{
		"a tie":                    {func(*survey.Report) {}, "a"},
		"a longer log":             {func(r *survey.Report) { r.LastIndex++ }, "b"},
		"a longer log, unwilling":  {func(r *survey.Report) { r.LastIndex, r.Leaving = 5001, true }, ""},
		"one still has the leader": {func(r *survey.Report) { r.LeaderLost = false }, ""},
		"one is in a later term":   {func(r *survey.Report) { r.Term++ }, ""},
	} {
		members, reports := threeVoters(c.change)
		got := ""
		for _, s := range members {
			if firstInLine(string(s.ID), 2, reports, lineOf(members, 0)) {
				got += string(s.ID)
			}
		}
		if got != c.want {
			t.Errorf("%s: %q would stand, want %q", name, got, c.want)
		}
	}
}

func TestTheGroupsOfALostLeaderHaveDifferentHeirs(t *testing.T) {
	members, reports := threeVoters(func(*survey.Report) {})
	heirs := ""
	for group := range 4 {
		for _, s := range members {
			if firstInLine(string(s.ID), 2, reports, lineOf(members, group)) {
				heirs += string(s.ID)
			}
		}
	}
	if heirs != "abca" {
		t.Errorf("the heirs are %q", heirs)
	}
}

func TestLeadershipGoesToTheFittestVoter(t *testing.T) {
	h := &Handover{
		Participant: Participant{Replica: consensus.NewReplica(t.Context(), "a")},
		ClockAgreed: func(_ []raft.Server, r survey.Report, _ survey.Reports) bool { return r.WallClock == 0 },
	}
	for name, c := range map[string]struct {
		change   func(*survey.Report)
		fittest  raft.ServerID
		possible bool // if b is asked for by name
	}{
		"ahead":         {func(r *survey.Report) { r.AppliedIndex++ }, "b", true},
		"behind":        {func(r *survey.Report) { r.AppliedIndex-- }, "c", true},
		"reluctant":     {func(r *survey.Report) { r.Reluctant = true }, "c", true},
		"far behind":    {func(r *survey.Report) { r.AppliedIndex = 1 }, "c", false},
		"leaving":       {func(r *survey.Report) { r.Leaving = true }, "c", false},
		"stalled":       {func(r *survey.Report) { r.Stalled = true }, "c", false},
		"diverged":      {func(r *survey.Report) { r.DivergedIndex = 1 }, "c", false},
		"short of room": {func(r *survey.Report) { r.Shortage = store.NoGrowth }, "c", false},
		"wrong clock":   {func(r *survey.Report) { r.WallClock = 1 }, "c", false},
	} {
		members, reports := threeVoters(c.change)
		fittest, named := h.successor("", members, reports), h.successor("b", members, reports)
		if fittest == nil || fittest.ID != c.fittest || (named != nil) != c.possible {
			t.Errorf("b is %s: the fittest is %v, and by name it is %v", name, fittest, named)
		}
	}
}
