package operations

import (
	"errors"
	"slices"
	"strings"
	"testing"

	"github.com/redoubt-kv/redoubt/integration/internal/cluster"
)

func TestAReadReplicaVotesOnlyOncePromoted(t *testing.T) {
	c := start(t)
	n1, replica := c.Nodes()[0], must(c.NewNode())(t)
	expect(t, n1, "OK", "SET", "k", "v")
	replica.Flags = append(replica.Flags, "--non-voter", "--join", n1.PeerAddr)
	check(t, replica.Start())
	must(c.EqualDigests())(t)
	expect(t, replica, "v", "GET", "k")
	awaitMembers(t, 3, c.Nodes()...)

	check(t, replica.Stop())
	refuses(t, "is unreachable", "member", "promote", replica.Name, "--addr", n1.Addr)
	check(t, replica.Start())
	must(c.EqualDigests())(t)
	succeeds(t, "member", "promote", replica.Name, "--addr", n1.Addr)
	awaitMembers(t, 4, c.Nodes()...)
}

func TestMembersAreRemovedUnlessThatLosesTheQuorum(t *testing.T) {
	c := start(t, "--election-timeout=1s")
	n1, n2, n3 := c.Nodes()[0], c.Nodes()[1], c.Nodes()[2]
	succeeds(t, "leader", "transfer", "n2", "--addr", n1.Addr)
	if leader := must(c.Leader())(t); leader != n2 {
		t.Fatalf("%s leads", leader.Name)
	}
	n3.Kill()
	refuses(t, "would lose the quorum", "member", "remove", "n1", "--addr", n1.Addr)
	refuses(t, "no member is called", "member", "remove", "n9", "--addr", n1.Addr)
	check(t, n3.Start())
	must(c.EqualDigests())(t)

	succeeds(t, "member", "remove", "n2", "--addr", n1.Addr) // the leader
	if n2.Wait() == nil || !strings.Contains(n2.Log(), "was removed from the cluster") {
		t.Error("the removed node did not stop with the reason")
	}
	awaitMembers(t, 2, n1, n3)
	check(t, errors.Join(n2.Wipe(), n2.Start()))
	awaitMembers(t, 3, c.Nodes()...)
}

func TestANodeThatLostItsDiskRejoinsWithTheSameFlags(t *testing.T) {
	c := start(t)
	expect(t, c.Nodes()[0], "OK", "SET", "k", "v")
	for _, n := range c.Nodes() { // the first founded the cluster, and would again
		check(t, errors.Join(n.Wipe(), n.Start()))
		expect(t, n, "v", "GET", "k")
		check(t, cluster.Eventually(n.IsVoter))
		awaitMembers(t, 3, c.Nodes()...)
	}
}

func TestAClusterReformsOnNewAddresses(t *testing.T) {
	c := start(t)
	nodes := c.Nodes()
	expect(t, nodes[0], "OK", "SET", "k", "v")
	fresh := []string{must(c.FreeAddr())(t), must(c.FreeAddr())(t), must(c.FreeAddr())(t)}
	for _, addrs := range [][]string{fresh, {fresh[1], fresh[2], fresh[0]}} { // new ones, then each other's
		cluster.Kill(nodes...)
		var list []string
		for i, n := range nodes {
			n.PeerAddr, n.AdvertisedPeer = addrs[i], addrs[i]
			list = append(list, n.Name+"="+addrs[i])
		}
		for _, n := range nodes {
			n.Flags = []string{"--command-timeout=30s", "--initial-cluster", strings.Join(list, ",")}
		}
		check(t, c.StartAll())
		expect(t, nodes[2], "v", "GET", "k")
		// Each node asks the leader to store its address, and has to run long enough for that.
		check(t, cluster.Eventually(func() error {
			logs := nodes[0].Log() + nodes[1].Log() + nodes[2].Log()
			for _, n := range nodes {
				if !strings.Contains(logs, `its new address" name=`+n.Name+" addr="+n.PeerAddr+"\n") {
					return errors.New("no leader has heard the new address of " + n.Name)
				}
			}
			return nil
		}))
		check(t, cluster.Eventually(func() error {
			cluster.Kill(nodes[0])
			defer func() { check(t, errors.Join(nodes[0].Start(), c.AwaitService())) }()
			out := succeeds(t, "inspect", nodes[0].Dir)
			if slices.ContainsFunc(nodes, func(n *cluster.Node) bool { return !strings.Contains(out, n.Name+" at "+n.PeerAddr) }) {
				return errors.New(out)
			}
			return nil
		}))
	}
}

// rollingRestart restarts each node in turn, while clients of the others insist on
// every reply.
func rollingRestart(t *testing.T, c *cluster.Cluster) {
	for _, n := range c.Nodes() {
		var counters []*counter
		for _, other := range c.Others(n) {
			counters = append(counters, startCounter(t, other, 4))
		}
		advance(t, counters...)
		check(t, errors.Join(n.Stop(), n.Start(), c.AwaitService()))
		advance(t, counters...)
		verify(t, n, counters...)
		for _, counter := range counters {
			check(t, counter.broken)
			expect(t, n, "1", "DEL", counter.key)
		}
	}
}

func TestARollingRestartGivesClientsOfTheOtherNodesNoError(t *testing.T) { rollingRestart(t, start(t)) }
