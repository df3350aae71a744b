package raftnode

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/hashicorp/raft"

	"github.com/redoubt-kv/redoubt/raftnode/internal/peer"
	"github.com/redoubt-kv/redoubt/raftnode/internal/store"
)

// maxListenTime bounds how long a lone node waits before it founds a cluster.
const maxListenTime = 700 * time.Millisecond

// keyTerm is where Raft keeps its term in the stable store.
const keyTerm = "CurrentTerm"

// introduction is what a node tells one that knows no cluster yet.
type introduction struct {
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
}

func (n *Node) answerIntroduce(struct{}) (introduction, error) {
	identity := n.store.Identity()
	return introduction{n.id, identity.Cluster, identity.Founders, n.expected(), n.network.Located(), uint64(identity.Format), n.config.maxLevel()}, nil
}

// expected returns the initial cluster in the order of its names.
func (n *Node) expected() []Founder {
	if len(n.config.Founders) == 0 && len(n.config.Join) == 0 {
		return []Founder{{nameOf(n.id), n.config.PeerAddr}}
	}
	return slices.SortedFunc(slices.Values(n.config.Founders), func(a, b Founder) int { return strings.Compare(a.Name, b.Name) })
}

func (n *Node) introduce(addr string) (intro introduction, err error) {
	ctx, cancel := context.WithTimeout(n.ctx, n.config.peerSilence())
	defer cancel()
	err = n.network.CallJSON(ctx, peer.Node{Addr: addr}, peer.Introduce, struct{}{}, &intro)
	return intro, err
}

// findCluster makes one attempt to learn a cluster ID.
//
// A cluster is founded by the first name of the initial cluster, and only once
// every node listed has said that it has none. A majority would not do: two nodes
// that lost their disks would found a second cluster beside the third. It starts
// at the highest feature level that all of them may run.
func (n *Node) findCluster() {
	if len(n.seeds) == 0 && len(n.expected()) == 1 {
		// This may be the first node of a cluster that grew by joining, back with an
		// empty disk. If so, the others are calling it by name.
		pause(n.ctx, min(maxListenTime, 2*n.config.ElectionTimeout))
		if id, by := n.network.Sought(); nameOf(id) == nameOf(n.id) {
			n.seeds = []string{by}
		}
	}
	for _, addr := range n.seeds {
		if intro, err := n.introduce(addr); err != nil {
			n.logger.Warn("cannot reach the cluster to join", "addr", addr, "error", err)
		} else if intro.Cluster != "" {
			n.adopt(intro.Cluster, intro.Founders, intro.Level)
			return
		}
	}
	if len(n.seeds) > 0 {
		return
	}
	expected := n.expected()
	var founders []raft.Server
	var missing []string
	level := n.config.maxLevel()
	for _, f := range expected {
		intro, err := n.answerIntroduce(struct{}{})
		if f.Name != nameOf(n.id) {
			intro, err = n.introduce(f.PeerAddr)
		}
		switch {
		case err != nil:
			missing = append(missing, fmt.Sprintf("%s (%v)", f.Name, err))
		case intro.Cluster != "":
			n.adopt(intro.Cluster, intro.Founders, intro.Level)
			return
		case nameOf(intro.ID) != f.Name || !slices.Equal(intro.Expects, expected):
			n.logger.Warn("a node of the initial cluster was given another name or list; all need the same",
				"addr", f.PeerAddr, "expected", f.Name, "found", nameOf(intro.ID))
		default:
			founders = append(founders, raft.Server{ID: raft.ServerID(intro.ID), Address: raft.ServerAddress(f.PeerAddr)})
			level = min(level, intro.MaxLevel)
		}
	}
	if len(missing) > 0 && n.clock.elapsed() > n.config.CommandTimeout.Milliseconds() {
		n.logger.Warn("waiting for the rest of the initial cluster: the first start needs every node", "missing", strings.Join(missing, ", "))
	}
	if len(founders) > 0 && len(founders) == len(expected) && string(founders[0].ID) == n.id {
		n.adopt(store.RandomID(), founders, level)
	}
}

func (n *Node) adopt(cluster string, founders []raft.Server, level uint64) {
	if err := n.config.checkLevel(level); err != nil {
		n.fail(err)
		return
	}
	if !slices.ContainsFunc(founders, n.isSelf) {
		founders = nil
	}
	n.updateIdentity(func(id *store.Identity) {
		id.Cluster, id.Founders, id.Format = cluster, founders, max(id.Format, int(level))
	})
	if founders != nil {
		err := n.resolve(n.ctx, n.raft.BootstrapCluster(raft.Configuration{Servers: founders}))
		if err != nil && !errors.Is(err, raft.ErrCantBootstrap) {
			n.fail(err)
		}
	}
	n.network.SetCluster(cluster)
	n.logger.Info("found the cluster", "cluster", cluster, "founder", founders != nil)
}

// finishFounding writes the first log entry, if a crash came between storing the
// cluster ID and that. Raft's bootstrap would refuse once it has stored its term.
func (n *Node) finishFounding(identity store.Identity) error {
	if identity.Founders == nil || !n.store.Empty() {
		return nil
	}
	if term, _ := n.store.Stable.GetUint64([]byte(keyTerm)); term == 0 {
		if err := n.store.Stable.SetUint64([]byte(keyTerm), 1); err != nil {
			return err
		}
	}
	members := raft.EncodeConfiguration(raft.Configuration{Servers: identity.Founders})
	return n.store.Log.StoreLog(&raft.Log{Index: 1, Term: 1, Type: raft.LogConfiguration, Data: members})
}

func (n *Node) isSelf(s raft.Server) bool { return string(s.ID) == n.id }
