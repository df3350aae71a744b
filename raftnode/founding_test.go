package raftnode

import (
	"encoding/json"
	"errors"
	"os"
	"reflect"
	"slices"
	"testing"
	"time"

	"github.com/redoubt-kv/redoubt/engine/slot"
)

func TestShardsAreFoundedAndOutlastARestart(t *testing.T) {
	c := startCluster(t, 3, 4)
	for i, n := range c.nodes {
		n.count(i + 1)
	}
	first := c.nodes[0]
	seed, _ := first.FSM().Seed()
	for _, g := range first.Layout().Groups {
		if own, ok := g.FSM().Seed(); !ok || own != seed {
			t.Errorf("group %d has the seed %d, and group 0 %d", g.Number(), own, seed)
		}
	}

	c.eventually("all report a key in each shard", func() bool {
		return !slices.ContainsFunc(first.Members(), func(m Member) bool {
			return len(m.Shards()) != 4 || slices.ContainsFunc(m.Shards(), func(s ShardStatus) bool { return s.Keys != 1 })
		})
	})
	var status Status
	text, err := json.Marshal(first.Status())
	noError(t, errors.Join(err, json.Unmarshal(text, &status)))
	last := status.Shards()[3]
	if last.ID != 4 || !reflect.DeepEqual(last.Slots, []slot.Range{{First: 12288, Last: 16383}}) || last.MemoryBytes == 0 || last.Operations < 3 || last.Voters != 3 {
		t.Errorf("the status is %s", text)
	}

	noError(t, first.Snapshot())
	if s := first.Status(); s.SnapshotIndex == 0 || slices.ContainsFunc(s.Shards(), func(s ShardStatus) bool { return s.SnapshotIndex == 0 }) {
		t.Errorf("not every group has a snapshot: %+v", s.Shards())
	}
	c.stop(c.nodes...)
	first.config.Shards = 5
	expectError(t, first.open(), "started with --shards 5, but its cluster was founded with --shards 4")
	first.config.Shards = 0
	c.start(c.nodes...)
	if layout := first.Layout(); layout == nil || len(layout.Groups) != 5 || layout.Groups[0] != first.Control() {
		t.Fatalf("after a restart, the layout is %+v", layout)
	}
	first.count(4)
}

func TestAnUnshardedClusterHasOneGroup(t *testing.T) {
	c := planCluster(t, 1, 0)
	n := c.nodes[0]
	n.config.CommandTimeout = patience
	c.start(n)
	layout, err := n.AwaitLayout(time.Now())
	noError(t, err)
	if len(layout.Groups) != 1 || layout.Slots.CountOf(0) != slot.Count || n.Status().Shards() != nil {
		t.Fatalf("the layout is %+v", layout)
	}
	n.count(1, 0)

	joiner := c.addJoiner()
	joiner.config.Shards = 2
	c.start(joiner)
	joiner.expectStop("started with --shards 2, but its cluster was founded without --shards")
}

func TestThereIsNoLayoutBeforeTheFounding(t *testing.T) {
	c := planCluster(t, 2, 2)
	n := c.nodes[0]
	n.config.CommandTimeout = 100 * time.Millisecond
	c.start(n)
	if layout, err := n.AwaitLayout(time.Now()); layout != nil || n.Layout() != nil || !errors.Is(err, ErrUnavailable) {
		t.Errorf("got %v, %v", layout, err)
	}
}

func TestBadCountsOfShardsAreRefused(t *testing.T) {
	n := planCluster(t, 1, 0).nodes[0]
	for _, shards := range []int{-1, 17} {
		n.config.Shards = shards
		expectError(t, n.open(), "from 1 to 16 shards")
	}
	n.config.Shards, n.config.MaxFeatureLevel = 1, 1
	expectError(t, n.open(), "without --max-feature-level 1")
}

func TestFoundersThatDifferAreRefused(t *testing.T) {
	for name, test := range map[string]struct {
		shards int
		level  uint64
		reason string
	}{
		"another count": {shards: 3, reason: "started with --shards 2, and n2 with --shards 3"},
		"no count":      {reason: "started with --shards 2, and n2 without --shards"},
		"an old level":  {level: 1, reason: "n2 runs only up to level 1"},
	} {
		t.Run(name, func(t *testing.T) {
			c := planCluster(t, 2, 2)
			first, second := c.nodes[0], c.nodes[1]
			second.config.Shards, second.config.MaxFeatureLevel = test.shards, test.level
			c.start(first, second)
			first.expectStop(test.reason)

			// Nothing of the attempt is left in the directories.
			c.stop(second)
			second.config.Shards, second.config.MaxFeatureLevel = 2, 0
			c.start(first, second)
			c.awaitMembers(first, second)
		})
	}
}

func TestAFounderThatLostItsDiskJoinsTheShardsAsANewMember(t *testing.T) {
	c := startCluster(t, 3, 2)
	wiped := c.nodes[0]
	wiped.count(1)
	oldID := wiped.Status().ID
	c.stop(wiped)
	noError(t, os.RemoveAll(wiped.config.Dir))
	c.start(wiped)
	c.awaitMembers(c.nodes...)
	wiped.count(2)
	for _, g := range c.nodes[1].Layout().Groups {
		c.eventually("the old identity is gone", func() bool {
			return !slices.ContainsFunc(g.Members(), func(m Member) bool { return m.ID == oldID || !m.Voter })
		})
	}
}
