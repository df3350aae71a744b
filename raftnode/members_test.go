package raftnode

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/redoubt-kv/redoubt/fsm/fsmtest"
)

func TestShardsFollowTheMembersFromOneNodeToAnother(t *testing.T) {
	c := startCluster(t, 1, 3)
	first := c.nodes[0]
	first.count(1)
	noError(t, first.Snapshot())
	second, reader := c.addJoiner(), c.addJoiner()
	reader.config.NonVoter = true
	c.start(second, reader)
	c.awaitMembers(first, second, reader)
	second.count(2)
	reader.count(3)
	c.eventually("the voters share the shards", func() bool { return shardsLed(first, second) == "[1 2]" })

	// Of two voters, the one that goes must stay until every shard has let it go.
	noError(t, first.RemoveMember("n1"))
	for _, g := range second.Layout().Groups {
		if s := g.Status(); s.Voters != 1 || s.Members != 2 {
			t.Errorf("after the removal, group %d has %d voters of %d members", g.Number(), s.Voters, s.Members)
		}
	}
	first.expectStop("was removed from the cluster")
	second.count(4)

	noError(t, second.PromoteMember("n3"))
	reader.config.NonVoter = false
	c.awaitMembers(second, reader)
	reader.count(5)
}

func TestShardsLearnNewAddresses(t *testing.T) {
	c := startCluster(t, 3, 2)
	a, b := c.nodes[1], c.nodes[2]
	c.stop(a, b)
	a.config.PeerAddr, b.config.PeerAddr = b.config.PeerAddr, a.config.PeerAddr
	b.config.ClusterAddr = "elsewhere"
	c.start(a, b)
	a.count(1)
	first := c.nodes[0]
	for _, g := range first.Layout().Groups {
		c.eventually("the addresses are swapped", func() bool {
			members := g.group.Roster()
			return string(members[1].Address) == a.config.PeerAddr && string(members[2].Address) == b.config.PeerAddr
		})
	}

	want := Contact{ID: b.Status().ID, Name: "n3", Addr: "n3:client", ClusterAddr: "elsewhere", Reachable: true}
	known := func() bool {
		contact, _ := first.Contact(want.ID)
		return contact == want && len(first.Contacts()) == 3
	}
	c.eventually("the contact is up to date", known)
	c.stop(b)
	want.Reachable = false
	c.eventually("the contact is unreachable", known)
}

func TestAShardWithoutAQuorumFailsAloneAndBarsARemoval(t *testing.T) {
	c := startCluster(t, 3, 2)
	n := c.nodes[0]
	n.count(1)
	c.setCut(2, true)
	<-n.Layout().Groups[2].QuorumLost()
	if got := n.write(2, "INCR"); got != "UNAVAILABLE" {
		t.Errorf("the shard that is cut answers %s", got)
	}
	n.count(2, 1)
	expectError(t, n.RemoveMember("n3"), "n3 was not removed: shard 2 has no quorum")
	if s := n.Status(); s.Voters != 3 || s.Shards()[0].Voters != 3 {
		t.Errorf("after a refused removal, the status is %+v", s)
	}

	joiner := c.addJoiner()
	c.start(joiner)
	c.eventually("the other shard has the joiner", func() bool {
		shards := joiner.Status().Shards()
		return len(shards) > 0 && shards[0].Keys == 1
	})
	expectError(t, n.PromoteMember("n4"), "it has applied entry 0 of")
	c.setCut(2, false)
	c.awaitMembers(c.nodes...)
	joiner.count(2, 2)
}

func TestShardsServeWithoutGroupZeroEvenAfterARestart(t *testing.T) {
	c := startCluster(t, 3, 2)
	n := c.nodes[0]
	n.count(1)
	c.setCut(0, true)
	c.stop(c.nodes...)
	c.start(c.nodes...)
	n.count(2)
	if _, seeded := n.FSM().Seed(); seeded {
		t.Error("group 0 was not cut")
	}
	for _, shard := range n.Layout().Groups[1:] {
		if behind := time.Since(time.UnixMilli(shard.FSM().Clock())).Abs(); behind > patience {
			t.Errorf("the clock of shard %d is off by %v", shard.Number(), behind)
		}
	}
}

func TestAJoinerHasToFitTheDataOfEveryShard(t *testing.T) {
	c := startCluster(t, 1, 2)
	n := c.nodes[0]
	large := fsmtest.Request("SETRANGE " + n.keyOf(2) + " 8000000 x")
	noError(t, n.Layout().Groups[2].Write(large, time.Now()))
	joiner := c.addJoiner()
	joiner.config.MemoryLimit = 64 << 20 // which leaves a shard 5 MB
	c.start(joiner)
	c.eventually("it is told why", func() bool { return strings.Contains(c.logged(), "in shard 2, its --memory-limit allows") })
	if members := n.Members(); len(members) != 1 {
		t.Errorf("the members are %+v", members)
	}
}

func TestLeadersAreSpreadAndSpreadAgain(t *testing.T) {
	c := startCluster(t, 3, 6)
	spread := func(want string, nodes ...*testNode) {
		t.Helper()
		c.eventually("the nodes lead "+want, func() bool { return shardsLed(nodes...) == want })
	}
	spread("[2 2 2]", c.nodes...)

	leaving, staying := c.nodes[0], c.nodes[1:]
	leaving.Leave()
	spread("[3 3]", staying...)
	if slices.ContainsFunc(leaving.Layout().Groups, (*Group).Leads) {
		t.Error("a node that is leaving leads")
	}
	c.stop(leaving)
	c.start(leaving)
	total := 0
	c.eventually("it has its share again, while all shards serve", func() bool {
		total++
		staying[0].count(total)
		return shardsLed(c.nodes...) == "[2 2 2]"
	})
}
