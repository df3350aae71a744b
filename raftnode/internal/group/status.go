package group

import (
	"strings"
	"time"

	"github.com/hashicorp/raft"

	"github.com/redoubt-kv/redoubt/raftnode/internal/roster"
	"github.com/redoubt-kv/redoubt/raftnode/internal/store"
	"github.com/redoubt-kv/redoubt/raftnode/internal/survey"
)

// Status returns this node's status in the group, without waiting for anything.
func (g *Group) Status() survey.Status {
	r, findings := g.replica.Raft, g.Audit.Findings()
	_, leader := r.LeaderWithID()
	s := g.host.Status()
	s.Role, s.Leader, s.Term = strings.ToLower(r.State().String()), roster.NameOf(leader), r.CurrentTerm()
	s.FirstIndex, _ = g.store.Log.FirstIndex()
	s.LastIndex, s.AppliedIndex, s.SnapshotIndex = r.LastIndex(), g.FSM.Applied(), g.store.SnapshotIndex()
	s.CommitIndex = max(r.CommitIndex(), s.AppliedIndex) // Raft forgets it in a restart
	findings.AddToStatus(&s)
	for _, member := range g.replica.Members() {
		s.Members++
		if member.Suffrage == raft.Voter {
			s.Voters++
		}
	}
	return s
}

// Member is one member of the group, as another sees it.
type Member struct {
	Status           survey.Status // only the name, ID and peer address, unless Reachable
	Voter, Reachable bool
}

// Roster returns the latest membership, committed or not. The caller must not change it.
func (g *Group) Roster() []raft.Server { return g.replica.Members() }

// Survey asks the members for their reports, for at most timeout.
func (g *Group) Survey(question survey.Verdict, timeout time.Duration) ([]raft.Server, survey.Reports) {
	members := g.replica.Members()
	return members, g.participant.Gather(g.replica.Ctx, members, question, timeout, nil)
}

// Members asks every member for its status. It needs no quorum.
func (g *Group) Members() []Member {
	members, reports := g.Survey(survey.Verdict{}, time.Second)
	list := make([]Member, len(members))
	for i, s := range members {
		r, reachable := reports[string(s.ID)]
		if !reachable {
			r.Status = survey.Status{Name: roster.NameOf(s.ID), ID: string(s.ID), PeerAddr: string(s.Address)}
		}
		list[i] = Member{r.Status, s.Suffrage == raft.Voter, reachable}
	}
	return list
}

// report answers a survey, after heeding the leader's verdict if it has one.
func (g *Group) report(v survey.Verdict) survey.Report {
	g.Audit.Hear(v)
	if v.FromLeader() && g.leadership.current() == nil {
		g.disks.store(v.Disks)
	}
	lost := g.succession.LeaderLost() // first, so that the status has the log as the leader left it
	findings := g.Audit.Findings()
	r := g.host.Report(g.Status())
	if !v.Brief {
		r.PerShard = g.ShardStatuses()
	}
	g.Audit.AddToReport(&r, findings)
	r.LeaderLost, r.Snapshotting = lost, g.Snapshots.active()
	r.Reluctant, r.SyncTime = g.resignation.Reluctant(), new(g.store.Log.LatestSync())
	if r.Shortage != store.NoShortage { // a snapshot may free room, and an idle node has no write to prompt one
		g.Snapshots.due.Notify()
	}
	if v.Resigning != "" && v.Resigning != g.replica.ID {
		r.NeedsLeader = !g.participant.ReachesMajorityWithout(v.Resigning)
	}
	return r
}
