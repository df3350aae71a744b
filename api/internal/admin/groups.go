package admin

import (
	"crypto/sha256"
	"encoding/hex"
	"slices"
	"time"

	"github.com/redoubt-kv/redoubt/api/internal/backend"
	"github.com/redoubt-kv/redoubt/engine"
	"github.com/redoubt-kv/redoubt/raftnode"
)

// RedisID returns a member's ID in the form that Sentinel and Redis Cluster have them: 40 hex digits.
func RedisID(id string) string {
	sum := sha256.Sum256([]byte(id))
	return hex.EncodeToString(sum[:20])
}

// GroupsOf returns a node's Raft groups by number, without waiting. Until a new node has found its
// cluster, that is only group 0. The caller must not change the slice.
func GroupsOf(node *raftnode.Node) []*raftnode.Group {
	if layout := node.Layout(); layout != nil {
		return layout.Groups
	}
	return []*raftnode.Group{node.Control()}
}

// FirstWithQuorum returns the first of groups that has not lost its quorum, or else the very first.
func FirstWithQuorum(groups []*raftnode.Group) *raftnode.Group {
	return groups[max(0, slices.IndexFunc(groups, func(g *raftnode.Group) bool { return !backend.LacksQuorum(g) }))]
}

// HoldingKeys returns the shards among groups, or the one group of an unsharded cluster.
func HoldingKeys(groups []*raftnode.Group) []*raftnode.Group { return groups[min(1, len(groups)-1):] }

// inspectEach calls look with the local state of one group after another.
func inspectEach(groups []*raftnode.Group, look func(*engine.State)) {
	for _, g := range groups {
		g.FSM().Inspect(look)
	}
}

// caughtUpGroups returns all groups, once they hold every write acknowledged before the call.
func (a *Admin) caughtUpGroups(arrival time.Time) ([]*raftnode.Group, error) {
	layout, err := a.Node.AwaitLayout(arrival)
	if err != nil {
		return nil, err
	}
	for _, g := range layout.Groups {
		if err := g.CatchUp(arrival); err != nil {
			return nil, err
		}
	}
	return layout.Groups, nil
}
