package raftnode

import (
	"context"
	"maps"
	"strings"
	"time"

	"github.com/hashicorp/raft"

	"github.com/redoubt-kv/redoubt/fsm"
	"github.com/redoubt-kv/redoubt/raftnode/internal/peer"
	"github.com/redoubt-kv/redoubt/raftnode/internal/store"
)

// Status is a node's account of itself.
type Status struct {
	Name     string `json:"name"`
	ID       string `json:"id"`
	Cluster  string `json:"cluster"`
	Version  string `json:"version"`
	Addr     string `json:"addr"`
	PeerAddr string `json:"peer_addr"`
	Role     string `json:"role"` // leader, follower or candidate
	Leader   string `json:"leader"`
	Term     uint64 `json:"term"`
	Voters   int    `json:"voters"`
	Members  int    `json:"members"`

	SentinelAddr string `json:"sentinel_addr,omitempty"`

	// MemoryLimit is the resident memory that it stays below, or 0.
	MemoryLimit int64 `json:"memory_limit,omitempty"`

	// FeatureLevel is the cluster's, and MaxFeatureLevel the highest that this node may run.
	FeatureLevel    uint64 `json:"feature_level"`
	MaxFeatureLevel uint64 `json:"max_feature_level"`
	// LogFormat is the newest level that its release has. AgreedLogFormat equals FeatureLevel.
	LogFormat       uint64 `json:"log_format"`
	AgreedLogFormat uint64 `json:"agreed_log_format"`

	FirstIndex    uint64 `json:"first_index"`
	LastIndex     uint64 `json:"last_index"`
	CommitIndex   uint64 `json:"commit_index"`
	AppliedIndex  uint64 `json:"applied_index"`
	SnapshotIndex uint64 `json:"snapshot_index"`

	// Digests is "ok", "unverified" if it has not been compared lately, "mismatch" while
	// any two nodes differ, or "diverged" if this one differs from the majority.
	Digests string `json:"digests,omitempty"`
	// VerifiedIndex is the last at which its digest was a majority's, and
	// DivergedIndex one at which it was not. MismatchIndex is the last at which
	// the leader saw any two digests differ, and DisputedIndex one at which no majority agrees.
	DisputedIndex uint64 `json:"disputed_index,omitempty"`
	VerifiedIndex uint64 `json:"verified_index"`
	DivergedIndex uint64 `json:"diverged_index,omitempty"`
	MismatchIndex uint64 `json:"mismatch_index,omitempty"`
	Leaving       bool   `json:"leaving,omitempty"`
}

// Status returns this node's status, without waiting for anything.
func (n *Node) Status() Status {
	_, leader := n.raft.LeaderWithID()
	first, _ := n.store.Log.FirstIndex()
	found, level := n.audit.found(), n.FeatureLevel()
	s := Status{
		Name: nameOf(n.id), ID: n.id, Cluster: n.store.Identity().Cluster, Version: n.config.Version,
		Addr: n.config.ClientAddr, PeerAddr: n.config.PeerAddr, SentinelAddr: n.config.SentinelAddr, MemoryLimit: n.config.MemoryLimit,
		Role: strings.ToLower(n.raft.State().String()), Leader: nameOf(leader), Term: n.raft.CurrentTerm(),
		FirstIndex: first, LastIndex: n.raft.LastIndex(), AppliedIndex: n.fsm.Applied(), SnapshotIndex: n.store.Snapshots.Latest().Index,
		Digests: found.status(), VerifiedIndex: found.verified, DivergedIndex: found.diverged, MismatchIndex: found.mismatch, DisputedIndex: found.lastingDispute(),
		FeatureLevel: level, MaxFeatureLevel: n.config.maxLevel(), LogFormat: fsm.NewestLevel(), AgreedLogFormat: level, Leaving: n.leaving.Load(),
	}
	s.CommitIndex = max(n.raft.CommitIndex(), s.AppliedIndex) // Raft forgets it in a restart
	for _, member := range n.members() {
		if s.Members++; member.Suffrage == raft.Voter {
			s.Voters++
		}
	}
	return s
}

// Leader returns the ID of the node that this one believes to lead, or "", and a
// channel that is closed once that may have changed.
func (n *Node) Leader() (id string, changed <-chan struct{}) {
	view := n.leader.Load()
	return view.ID, view.ctx.Done()
}

// Member is one node of the cluster, as another sees it.
type Member struct {
	Status         // only the name, ID and peer address, unless Reachable
	Voter     bool `json:"voter"`
	Reachable bool `json:"reachable"`
}

// Members asks every member for its status. It needs no quorum.
func (n *Node) Members() []Member {
	members := n.members()
	reports := n.gather(n.ctx, members, verdict{}, time.Second, nil)
	list := make([]Member, len(members))
	for i, s := range members {
		r, reachable := reports[string(s.ID)]
		if !reachable {
			r.Status = Status{Name: nameOf(s.ID), ID: string(s.ID), PeerAddr: string(s.Address)}
		}
		list[i] = Member{r.Status, s.Suffrage == raft.Voter, reachable}
	}
	return list
}

// report is a node's answer to a survey.
type report struct {
	Status
	WallClock  int64 `json:"wall_clock"`
	LeaderLost bool  `json:"leader_lost,omitempty"`

	Checks     []fsm.Check `json:"checks"`                // none from a diverged node, so that no release's leader counts them
	CheckPoint uint64      `json:"check_point,omitempty"` // the index of the latest, as of Status or later
	Copy       bool        `json:"copy,omitempty"`        // its state is another's, unverified
	Contested  uint64      `json:"contested,omitempty"`   // a dispute in which it has a side
	Settled    uint64      `json:"settled,omitempty"`     // where it knows a majority to have agreed
	Trusted    bool        `json:"trusted,omitempty"`     // another node may heal from it

	Snapshotting bool           `json:"snapshotting,omitempty"`
	Shortage     store.Shortage `json:"shortage,omitempty"`

	Reluctant   bool           `json:"reluctant,omitempty"` // it has lately resigned as leader
	Stalled     bool           `json:"stalled,omitempty"`
	SyncTime    *time.Duration `json:"sync_time,omitempty"`    // of its latest append; the first release sends none
	NeedsLeader bool           `json:"needs_leader,omitempty"` // it reaches no majority without the one that is resigning

	clockOffset int64 // WallClock, less the receiver's monotonic clock
}

func (n *Node) answerSurvey(v verdict) (report, error) {
	n.hearVerdict(v)
	if v.fromLeader() && n.term.Load() == nil {
		n.room.verdict.Store(&v.shortage)
	}
	lost := n.leaderLost() // first, so that the status has the log as the leader left it
	found := n.audit.found()
	r := report{
		Status: n.Status(), WallClock: n.config.WallClock().UnixMilli(), Checks: n.fsm.Checks(), LeaderLost: lost,
		CheckPoint: n.fsm.LatestCheckPoint().Index, Copy: n.store.Identity().Copied != 0, Contested: found.contested, Settled: found.settled, Trusted: found.trusted(),
		Snapshotting: n.snapshots.active(), Shortage: n.watchRoom(),
		Reluctant: n.reluctant(), Stalled: n.store.Stalled(), SyncTime: new(n.store.Log.LatestSync()),
		NeedsLeader: v.Resigning != "" && v.Resigning != n.id && !n.reachesMajorityWithout(v.Resigning),
	}
	if r.DivergedIndex != 0 {
		r.Checks = nil
	}
	return r, nil
}

// gather surveys members, and this node. It returns when all have answered or
// failed, or when enough accepts the reports so far.
func (n *Node) gather(ctx context.Context, members []raft.Server, v verdict, timeout time.Duration,
	enough func(map[string]report) bool,
) map[string]report {
	own, _ := n.answerSurvey(v)
	own.clockOffset = n.clock.offsetOf(n.config.WallClock)
	reports, answers, pending := map[string]report{n.id: own}, make(chan report, len(members)), 0
	for _, s := range members {
		if string(s.ID) == n.id {
			continue
		}
		pending++
		n.workers.Go(func() {
			ctx, cancel := context.WithTimeout(ctx, timeout)
			defer cancel()
			var r report
			if sent := n.clock.elapsed(); n.network.CallJSON(ctx, peerOf(s), peer.Survey, v, &r) == nil {
				r.Status = r.withLevels()
				r.ID, r.clockOffset = string(s.ID), r.WallClock-(sent+n.clock.elapsed())/2
			}
			answers <- r
		})
	}
	for ; (enough == nil || !enough(reports)) && pending > 0; pending-- {
		if r := <-answers; r.ID != "" {
			reports[r.ID] = r
		}
	}
	return reports
}

// survey is gather for the leader, which passes on its verdict and keeps the reports.
func (t *term) survey(enough func(map[string]report) bool) map[string]report {
	v := t.audit.latestVerdict()
	v.shortage = t.room.shortage()
	reports := t.gather(t.ctx, t.members(), v, min(t.config.ElectionTimeout, t.config.CommandTimeout/2), enough)
	kept := maps.Clone(reports)
	t.reports.Store(&kept)
	return reports
}
