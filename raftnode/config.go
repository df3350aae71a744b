package raftnode

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"time"

	"github.com/redoubt-kv/redoubt/fsm"
	"github.com/redoubt-kv/redoubt/raftnode/internal/group"
	"github.com/redoubt-kv/redoubt/raftnode/internal/host"
	"github.com/redoubt-kv/redoubt/raftnode/internal/membership"
	"github.com/redoubt-kv/redoubt/raftnode/internal/roster"
	"github.com/redoubt-kv/redoubt/raftnode/internal/store"
	"github.com/redoubt-kv/redoubt/raftnode/internal/timing"
)

const defaultDigestInterval = 5 * time.Second

// MaxShards is the most shards that a cluster can have.
const MaxShards = roster.MaxShards

// Founder is a member of a new cluster.
type Founder struct{ Name, PeerAddr string }

// Config describes a node.
type Config struct {
	Dir  string
	Name string // used only when Dir is new
	FS   FS     // holds Dir; nil for the operating system's
	// Listener accepts peers. Open takes it over.
	Listener net.Listener
	// Where others reach this node's peer port and its client port.
	PeerAddr, ClientAddr string
	SentinelAddr         string // where clients reach its Sentinel port, if it has one
	ClusterAddr          string // and its cluster port
	Version              string

	// Shards, from 1 to MaxShards, founds a sharded cluster, and has to be the same on all founders.
	// With 0 the cluster is founded unsharded. A node that joins or restarts takes the count of its
	// cluster, and stops if it was given another.
	Shards int
	// On the first start: the members of a new cluster, or the peer addresses of
	// a running one. With neither, the node founds a cluster of one.
	Founders []Founder
	Join     []string
	// NonVoter keeps a joining node from asking for a vote.
	NonVoter bool
	// MaxFeatureLevel, unless 0, keeps the cluster from going above that level.
	MaxFeatureLevel uint64
	// MemoryLimit, unless 0, is the resident memory that the node has to stay below.
	MemoryLimit int64
	// Secrets, if any, authenticate and encrypt peer connections. The node uses the
	// first, and accepts all.
	Secrets []string

	Tuning
	FSM fsm.Config // of group 0
	// ShardFSM returns the configuration of a shard's FSM. It is called once for each, during
	// Open or when a new node has found its cluster. Without it, the node cannot hold shards.
	ShardFSM func(shard int) fsm.Config
	Logger   *slog.Logger
	// Dial connects to another node's Listener. It defaults to TCP.
	Dial func(ctx context.Context, addr string) (net.Conn, error)
	// WallClock returns the time of day. It defaults to time.Now.
	WallClock func() time.Time
}

// Tuning holds the timeouts and thresholds.
type Tuning struct {
	// CommandTimeout is how long a command waits without a working quorum.
	CommandTimeout time.Duration
	// ElectionTimeout is how long a leader may be silent.
	ElectionTimeout time.Duration
	// MaxClockSkew is how far clocks may differ and still agree.
	MaxClockSkew time.Duration
	// A snapshot is due when the log has grown by either of these, and by half
	// the size of the last snapshot. Shards divide SnapshotBytes and SnapshotApplyTime among them.
	SnapshotEntries uint64
	SnapshotBytes   int64
	// SnapshotApplyTime makes one due once the entries since the last took that long to
	// apply, and so would at a restart. A large snapshot adds to it. 0 is the default.
	SnapshotApplyTime time.Duration
	// DigestInterval is the least time between two comparisons of the replicas. 0 is the default.
	DigestInterval time.Duration
	// LogStore is for a new data directory: "segments", the default, or "bolt".
	LogStore string
}

// DefaultTuning suits a local network.
func DefaultTuning() Tuning {
	return Tuning{
		CommandTimeout:  2500 * time.Millisecond,
		ElectionTimeout: 450 * time.Millisecond,
		MaxClockSkew:    2 * time.Second,
		SnapshotEntries: 100_000,
		SnapshotBytes:   256 << 20,
		DigestInterval:  defaultDigestInterval,
	}
}

// Check reports a value that cannot work.
func (t Tuning) Check() error {
	switch {
	case t.ElectionTimeout < 20*time.Millisecond:
		return errors.New("the election timeout must be at least 20ms")
	case t.CommandTimeout < 100*time.Millisecond:
		return errors.New("the command timeout must be at least 100ms")
	case t.MaxClockSkew < 10*time.Millisecond:
		return errors.New("the maximum clock skew must be at least 10ms")
	case t.DigestInterval != 0 && (t.DigestInterval < 500*time.Millisecond || t.DigestInterval > 24*time.Hour):
		return errors.New("the digest interval must be from 500ms to 24h")
	case t.SnapshotEntries == 0 || t.SnapshotBytes <= 0:
		return errors.New("the snapshot thresholds must be above zero")
	case t.LogStore != "" && t.LogStore != store.Segments && t.LogStore != store.Bolt:
		return fmt.Errorf("the log store must be %s or %s, not %q", store.Segments, store.Bolt, t.LogStore)
	}
	return nil
}

func (c *Config) check() error {
	switch {
	case len(c.Founders) > roster.MaxMembers:
		return fmt.Errorf("a cluster has at most %d members", roster.MaxMembers)
	case c.Shards < 0 || c.Shards > MaxShards:
		return fmt.Errorf("a cluster has from 1 to %d shards, not %d: every node holds them all", MaxShards, c.Shards)
	case c.Shards > 0 && c.MaxFeatureLevel != 0 && c.MaxFeatureLevel < host.ShardLevel:
		return fmt.Errorf("shards need feature level %d: start without --max-feature-level %d", host.ShardLevel, c.MaxFeatureLevel)
	case c.NonVoter && len(c.Join) == 0:
		return errors.New("a non-voter has to join a running cluster")
	case len(c.Founders) > 0 && len(c.Join) > 0:
		return errors.New("give an initial cluster or one to join, not both")
	}
	names, addrs := map[string]bool{}, map[string]bool{}
	for _, f := range c.Founders {
		if err := roster.CheckName(f.Name); err != nil {
			return err
		}
		if names[f.Name] || addrs[f.PeerAddr] {
			return fmt.Errorf("the initial cluster repeats the name or address of %s=%s", f.Name, f.PeerAddr)
		}
		names[f.Name], addrs[f.PeerAddr] = true, true
	}
	if len(c.Founders) > 0 && !names[c.Name] {
		return fmt.Errorf("the initial cluster does not list this node's name, %q", c.Name)
	}
	return errors.Join(c.Check(), roster.CheckName(c.Name))
}

func (c *Config) forHost() host.Config {
	return host.Config{
		Dir: c.Dir, Name: c.Name, LogStore: c.LogStore, FS: c.FS,
		Listener: c.Listener, PeerAddr: c.PeerAddr, ClientAddr: c.ClientAddr, SentinelAddr: c.SentinelAddr, Secrets: c.Secrets, Dial: c.Dial,
		ClusterAddr: c.ClusterAddr, Shards: c.Shards, Version: c.Version, MaxFeatureLevel: c.MaxFeatureLevel, MemoryLimit: c.MemoryLimit,
		Timeouts:     timing.Timeouts{Command: c.CommandTimeout, Election: c.ElectionTimeout},
		MaxClockSkew: c.MaxClockSkew, WallClock: c.WallClock, Logger: c.Logger,
	}
}

// forGroup describes group 0.
func (c *Config) forGroup() group.Config {
	founders := convert(c.Founders, func(f Founder) membership.Founder { return membership.Founder(f) })
	return group.Config{
		Discovery:      membership.Discovery{Founders: founders, Join: c.Join, NonVoter: c.NonVoter},
		FSM:            c.FSM,
		Snapshots:      group.SnapshotPolicy{Entries: c.SnapshotEntries, Bytes: c.SnapshotBytes, ApplyTime: c.SnapshotApplyTime},
		DigestInterval: cmp.Or(c.DigestInterval, defaultDigestInterval),
	}
}
