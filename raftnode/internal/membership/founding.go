package membership

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/hashicorp/raft"

	"github.com/redoubt-kv/redoubt/raftnode/internal/consensus"
	"github.com/redoubt-kv/redoubt/raftnode/internal/host"
	"github.com/redoubt-kv/redoubt/raftnode/internal/peer"
	"github.com/redoubt-kv/redoubt/raftnode/internal/roster"
	"github.com/redoubt-kv/redoubt/raftnode/internal/store"
	"github.com/redoubt-kv/redoubt/raftnode/internal/timing"
)

const (
	// maxListenTime bounds how long a lone node waits before it founds a cluster.
	maxListenTime = 700 * time.Millisecond
	// mismatchPause keeps a founder that is about to stop answering, so that the others learn the reason too.
	mismatchPause = 10 * joinPause
)

// Founder is a member of a new cluster.
type Founder struct{ Name, PeerAddr string }

// Introduction is what a node tells one that knows no cluster yet.
type Introduction struct {
	ID       string        `json:"id"`
	Cluster  string        `json:"cluster"`
	Founders []raft.Server `json:"founders"`
	// Expects is the initial cluster that the node was started with.
	Expects []Founder `json:"expects"`
	// Addrs are where it has lately found other members.
	Addrs []string `json:"addrs"`
	// Level is its cluster's feature level, and MaxLevel the highest that it may run.
	// The first release sends neither.
	Level    uint64 `json:"level"`
	MaxLevel uint64 `json:"max_level"`
	// Shards is how many its cluster has or, while it knows none, how many it would found one with.
	Shards int `json:"shards,omitempty"`
}

// AnswerIntroduce returns this node's introduction. Any goroutine may call it.
func (j *Joiner) AnswerIntroduce(struct{}) (Introduction, error) {
	h, identity := j.host, j.host.Identity.Load()
	if identity.Cluster == "" {
		identity.Shards = h.Config.Shards
	}
	return Introduction{
		ID: h.ID, Cluster: identity.Cluster, Founders: identity.Founders, Expects: j.expected(), Addrs: h.Network.Located(),
		Level: uint64(identity.Format), MaxLevel: h.Identity.MaxLevel(), Shards: identity.Shards,
	}, nil
}

// expected returns the initial cluster in the order of its names.
func (j *Joiner) expected() []Founder {
	if len(j.discovery.Founders) == 0 && len(j.discovery.Join) == 0 {
		return []Founder{{roster.NameOf(j.host.ID), j.host.Config.PeerAddr}}
	}
	return slices.SortedFunc(slices.Values(j.discovery.Founders), func(a, b Founder) int { return strings.Compare(a.Name, b.Name) })
}

func (j *Joiner) introduce(addr string) (intro Introduction, err error) {
	ctx, cancel := context.WithTimeout(j.replica.Ctx, j.host.Config.Timeouts.PeerSilence())
	defer cancel()
	err = j.link.CallJSON(ctx, peer.Node{Addr: addr}, peer.Introduce, struct{}{}, &intro)
	return intro, err
}

// findCluster makes one attempt to learn a cluster ID.
func (j *Joiner) findCluster() {
	if len(j.seeds) == 0 && len(j.expected()) == 1 {
		// This may be the first node of a cluster that grew by joining, back with an
		// empty disk. If so, the others are calling it by name.
		timing.Pause(j.replica.Ctx, min(maxListenTime, 2*j.host.Config.Timeouts.Election))
		if id, by := j.host.Network.Sought(); roster.NameOf(id) == roster.NameOf(j.host.ID) {
			j.seeds = []string{by}
		}
	}
	if len(j.seeds) == 0 {
		j.meetFounders()
		return
	}
	for _, addr := range j.seeds {
		intro, err := j.introduce(addr)
		if err != nil {
			j.host.Logger.Warn("cannot reach the cluster to join", "addr", addr, "error", err)
		} else if intro.Cluster != "" {
			j.adopt(intro)
			return
		}
	}
}

// meetFounders adopts the cluster of any node of the initial cluster, or else founds one.
//
// A cluster is founded by the first name of the initial cluster, and only once
// every node listed has said that it has none. A majority would not do: two nodes
// that lost their disks would found a second cluster beside the third. It starts
// at the highest feature level that all of them may run.
func (j *Joiner) meetFounders() {
	h, expected := j.host, j.expected()
	var founders []raft.Server
	var missing []string
	var mismatch error
	level := h.Identity.MaxLevel()
	for _, f := range expected {
		intro, err := j.AnswerIntroduce(struct{}{})
		if f.Name != roster.NameOf(h.ID) {
			intro, err = j.introduce(f.PeerAddr)
		}
		switch {
		case err != nil:
			missing = append(missing, fmt.Sprintf("%s (%v)", f.Name, err))
		case intro.Cluster != "":
			j.adopt(intro)
			return
		case roster.NameOf(intro.ID) != f.Name || !slices.Equal(intro.Expects, expected):
			h.Logger.Warn("a node of the initial cluster was given another name or list; all need the same",
				"addr", f.PeerAddr, "expected", f.Name, "found", roster.NameOf(intro.ID))
		default:
			founders = append(founders, raft.Server{ID: raft.ServerID(intro.ID), Address: raft.ServerAddress(f.PeerAddr)})
			level = min(level, intro.MaxLevel)
			mismatch = cmp.Or(mismatch, checkCofounder(h.Config.Shards, intro))
		}
	}
	if mismatch != nil {
		timing.Pause(j.replica.Ctx, mismatchPause)
		h.Fail(mismatch)
		return
	}
	if len(missing) > 0 && h.Clock.UptimeMillis() > h.Config.Timeouts.Command.Milliseconds() {
		h.Logger.Warn("waiting for the rest of the initial cluster: the first start needs every node", "missing", strings.Join(missing, ", "))
	}
	if len(founders) > 0 && len(founders) == len(expected) && j.replica.IsSelf(founders[0]) {
		j.adopt(Introduction{Cluster: store.RandomID(), Founders: founders, Level: level, Shards: h.Config.Shards})
	}
}

// checkCofounder returns an error if a cluster of so many shards cannot be founded with that node.
func checkCofounder(shards int, other Introduction) error {
	name := roster.NameOf(other.ID)
	switch {
	case shards != 0 && other.MaxLevel < host.ShardLevel:
		return fmt.Errorf("shards need feature level %d, and %s runs only up to level %d: upgrade it, and start it without --max-feature-level",
			host.ShardLevel, name, max(1, other.MaxLevel))
	case shards != other.Shards:
		return fmt.Errorf("this node was started %s, and %s %s: start all nodes of the initial cluster with the same --shards",
			host.WithShards(shards), name, host.WithShards(other.Shards))
	}
	return nil
}

// adopt stores intro's cluster as this node's, and starts the log if the node is a founder.
// One that lost its disk has a new ID, and so is none.
func (j *Joiner) adopt(intro Introduction) {
	h, cluster, founders := j.host, intro.Cluster, intro.Founders
	err := cmp.Or(h.Identity.CheckLevel(intro.Level), h.Config.CheckShards(intro.Shards))
	if err == nil && (intro.Shards < 0 || intro.Shards > roster.MaxShards) {
		err = fmt.Errorf("the cluster has %d shards, and this release holds at most %d: upgrade this node", intro.Shards, roster.MaxShards)
	}
	if err != nil {
		h.Fail(err)
		return
	}
	if !slices.ContainsFunc(founders, j.replica.IsSelf) {
		founders = nil
	}
	h.Identity.Update(func(id *store.Identity) {
		id.Cluster, id.Founders, id.Shards, id.Format = cluster, founders, intro.Shards, max(id.Format, int(intro.Level))
	})
	if founders != nil {
		err := consensus.Resolve(j.replica.Ctx, j.replica.Raft.BootstrapCluster(raft.Configuration{Servers: founders}))
		if err != nil && !errors.Is(err, raft.ErrCantBootstrap) {
			h.Fail(err)
		}
	}
	h.Network.SetCluster(cluster)
	h.Logger.Info("found the cluster", "cluster", cluster, "founder", founders != nil)
}

// Bootstrap writes a group's first entry, its founders, unless there are none or the
// group has begun. It runs before Raft starts. Raft's own bootstrap would refuse if a
// crash had come between its storing the term and the entry.
func Bootstrap(files *store.Group, founders []raft.Server) error {
	if founders == nil || !files.Empty() {
		return nil
	}
	if files.Term() == 0 {
		if err := files.SetTerm(1); err != nil {
			return err
		}
	}
	members := raft.EncodeConfiguration(raft.Configuration{Servers: founders})
	return files.Log.StoreLog(&raft.Log{Index: 1, Term: 1, Type: raft.LogConfiguration, Data: members})
}
