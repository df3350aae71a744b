package operations

import (
	"fmt"
	"strings"
	"testing"

	"github.com/redoubt-kv/redoubt/integration/internal/cluster"
)

// writeEntries makes n log entries, with values of several types.
func writeEntries(t *testing.T, node *cluster.Node, n int) {
	conn := must(node.Dial())(t)
	defer conn.Close()
	for i := range n {
		x := fmt.Sprint(i)
		for _, reply := range must(conn.Pipeline(
			[]string{"INCR", "entries"}, []string{"RPUSH", "list", x}, []string{"ZADD", "zset", x, x},
			[]string{"SADD", "set", "a" + x, "b" + x}, []string{"SPOP", "set"}, []string{"SET", "ttl" + x, x, "EX", "100000"},
		))(t) {
			check(t, reply.Err())
		}
	}
}

func TestEveryNodeKilledRecoversFromSnapshotAndLog(t *testing.T) {
	c := start(t)
	n1, n2 := c.Nodes()[0], c.Nodes()[1]
	writeEntries(t, n1, 40)
	expect(t, n1, "OK", "SAVE")
	expect(t, n2, "Background saving started", "BGSAVE")
	writeEntries(t, n2, 10)
	members, before := must(n1.Do("SMEMBERS", "set"))(t).String(), must(n1.Info("raft"))(t)
	if before.Int("raft_snapshot_index") == 0 || must(c.Nodes()[2].Info("raft"))(t).Int("raft_snapshot_index") != 0 {
		t.Error("SAVE did not take a snapshot on just the node asked")
	}
	cluster.Kill(c.Nodes()...)
	check(t, c.StartAll())
	for _, n := range c.Nodes() {
		expect(t, n, "50", "GET", "entries")
		expect(t, n, members, "SMEMBERS", "set")
		if id := must(n.Info("raft"))(t)["raft_cluster_id"]; id != before["raft_cluster_id"] {
			t.Errorf("%s is now of cluster %s", n.Name, id)
		}
	}
	must(c.EqualDigests())(t)
}

func TestLaggingAndNewNodesCatchUpBySnapshot(t *testing.T) {
	c := start(t, "--snapshot-entries=20")
	leader := must(c.Leader())(t)
	lagging := c.Others(leader)[0]
	writeEntries(t, lagging, 1)
	had := must(leader.Info("raft"))(t).Int("raft_last_index")
	lagging.Kill()
	check(t, cluster.Eventually(func() error {
		writeEntries(t, leader, 10)
		for _, n := range c.Live() {
			if first := must(n.Info("raft"))(t).Int("raft_first_index"); first < had+10 {
				return fmt.Errorf("the log of %s still begins at %d", n.Name, first)
			}
		}
		return nil
	}))
	check(t, lagging.Start())
	for _, n := range []*cluster.Node{lagging, must(c.Join())(t)} {
		must(c.EqualDigests())(t)
		if !strings.Contains(n.Log(), "loaded a snapshot") {
			t.Errorf("%s loaded no snapshot", n.Name)
		}
	}
}

func TestANodeOfAnotherClusterIsRefused(t *testing.T) {
	ours, theirs := start(t), cluster.StartFor(t, cluster.Config{Size: 1})
	replaced, stranger := ours.Others(must(ours.Leader())(t))[0], theirs.Nodes()[0]
	expect(t, stranger, "OK", "SET", "whose", "theirs")
	cluster.Kill(replaced, stranger)
	replaced.Dir = stranger.Dir // the wrong disk in the machine
	check(t, replaced.Start())
	awaitLog(t, replaced, "belongs to another cluster")
	expect(t, ours.Others(replaced)[0], "OK", "SET", "whose", "ours")
	expect(t, replaced, "theirs", "GET", "whose")
	replaced.Kill()
}
