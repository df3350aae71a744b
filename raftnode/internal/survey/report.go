package survey

import (
	"slices"
	"time"

	"github.com/redoubt-kv/redoubt/engine/slot"
	"github.com/redoubt-kv/redoubt/fsm"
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
	ClusterAddr  string `json:"cluster_addr,omitempty"`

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

	// PerShard is nil unless the node has shards. It is a pointer so that a Status can be compared.
	PerShard *[]ShardStatus `json:"shards,omitempty"`
}

// ShardStatus is a node's account of its replica of one shard. The fields that Status has too mean the same.
type ShardStatus struct {
	ID    int          `json:"id"`
	Slots []slot.Range `json:"slots"`

	Role    string `json:"role"`
	Leader  string `json:"leader"`
	Term    uint64 `json:"term"`
	Voter   bool   `json:"voter"` // this replica is one
	Voters  int    `json:"voters"`
	Members int    `json:"members"`
	// Reluctant says that the replica has lately resigned as leader.
	Reluctant bool `json:"reluctant,omitempty"`

	FirstIndex    uint64 `json:"first_index"`
	LastIndex     uint64 `json:"last_index"`
	CommitIndex   uint64 `json:"commit_index"`
	AppliedIndex  uint64 `json:"applied_index"`
	SnapshotIndex uint64 `json:"snapshot_index"`

	Digests       string `json:"digests,omitempty"`
	DisputedIndex uint64 `json:"disputed_index,omitempty"`
	VerifiedIndex uint64 `json:"verified_index"`
	DivergedIndex uint64 `json:"diverged_index,omitempty"`
	MismatchIndex uint64 `json:"mismatch_index,omitempty"`

	Keys        int64 `json:"keys"`
	MemoryBytes int64 `json:"memory_bytes"`
	// Operations counts the reads and writes that the replica has run since the node started.
	Operations uint64 `json:"operations"`
}

// Shards returns the node's replicas of the shards, in the order of their IDs.
func (s Status) Shards() []ShardStatus {
	if s.PerShard == nil {
		return nil
	}
	return *s.PerShard
}

// Shard returns the node's replica of a shard, or the zero value if it has reported none.
func (s Status) Shard(id int) ShardStatus {
	if shards := s.Shards(); 0 < id && id <= len(shards) {
		return shards[id-1]
	}
	return ShardStatus{}
}

// Differs reports whether the node knows of a difference in the data, its own or another's, in any group.
func (s Status) Differs() bool {
	differ := func(digests string) bool { return digests == "diverged" || digests == "mismatch" }
	return differ(s.Digests) || slices.ContainsFunc(s.Shards(), func(shard ShardStatus) bool { return differ(shard.Digests) })
}

// Diverged reports whether the node's data differs from the majority's in any group.
func (s Status) Diverged() bool {
	return s.DivergedIndex != 0 || slices.ContainsFunc(s.Shards(), func(shard ShardStatus) bool { return shard.DivergedIndex != 0 })
}

// WithLevels fills in the feature levels, which the first release neither reports nor passes on.
func (s Status) WithLevels() Status {
	if s.FeatureLevel == 0 && s.LogFormat != 0 {
		s.FeatureLevel, s.MaxFeatureLevel = 1, s.LogFormat
	}
	return s
}

// Report is a node's answer to a survey.
type Report struct {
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

	ClockOffset int64 `json:"-"` // WallClock, less the receiver's monotonic clock
}

// Reports holds the answers to one survey, by server ID.
type Reports map[string]Report

// Has reports whether the node with that ID answered.
func (r Reports) Has(id string) bool { return r[id].ID != "" }

// Verdict is the question of a survey. A leader's carries what it has concluded from
// the last reports, and any other node's is empty.
type Verdict struct {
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
	Disks
	// Resigning is the ID of a leader that asks whether the others could do without it.
	Resigning string `json:"resigning,omitempty"`
	// Brief asks for a report without the shards.
	Brief bool `json:"brief,omitempty"`
}

// FromLeader reports whether v has a leader's conclusions.
func (v Verdict) FromLeader() bool { return v.Format != 0 }

// Disks is the leader's verdict on the members' disks.
type Disks struct {
	// Stage is the best that a majority of the voters is at.
	Stage store.Shortage `json:"shortage,omitempty"`
	// ShortOfRoom names those that are at that stage or a worse one, unless it is NoShortage.
	ShortOfRoom string `json:"short_of_room,omitempty"`
}
