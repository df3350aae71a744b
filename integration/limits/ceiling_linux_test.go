package limits

import (
	"fmt"
	"strings"
	"testing"

	"github.com/redoubt-kv/redoubt/engine"
	"github.com/redoubt-kv/redoubt/integration/internal/cluster"
)

func expectReplies(t *testing.T, n *cluster.Node, want string, commands ...string) {
	t.Helper()
	conn, err := n.Dial()
	check(t, err)
	defer conn.Close()
	var pipeline [][]string
	for _, command := range commands {
		pipeline = append(pipeline, strings.Fields(command))
	}
	replies, err := conn.Pipeline(pipeline...)
	check(t, err)
	if got := replies[len(replies)-1].String(); !strings.HasPrefix(got, want) {
		t.Fatalf("%q: got %.300s, want %s", commands, got, want)
	}
}

func awaitCeiling(t *testing.T, c *cluster.Cluster, want int64) {
	t.Helper()
	check(t, cluster.Eventually(func() error {
		for _, n := range c.Live() {
			info, err := n.Info("memory")
			if err != nil {
				return err
			}
			if got := info.Int("memory_ceiling"); got != want {
				return fmt.Errorf("%s has the ceiling %d, want %d", n.Name, got, want)
			}
		}
		return nil
	}))
}

func TestAClusterSurvivesATransactionLargerThanItsMemory(t *testing.T) {
	c := startLimited(t, 3)
	n := c.Nodes()[0]
	expectReplies(t, n, "OK", "CONFIG SET maxmemory 100mb")
	expectReplies(t, n, "[-OOM", "MULTI", "SETBIT k1 4294967295 1", "SETBIT k2 4294967295 1", "SETBIT k3 4294967295 1", "EXEC")
	expectReplies(t, n, "0", "DBSIZE")
	checkPeaks(t, c)
	cluster.Kill(c.Nodes()...)
	check(t, c.StartAll())
	expectReplies(t, n, "OK", "SET k v")
	checkPeaks(t, c)
}

func TestTheCeilingFollowsTheSmallestMember(t *testing.T) {
	const smaller = 256 << 20
	c := startLimited(t, 1)
	founder := c.Nodes()[0]
	ceiling := engine.SharesOf(memoryLimit).Data
	awaitCeiling(t, c, ceiling)

	// A node that cannot hold the data is not let in until it can.
	expectReplies(t, founder, "0", "SETBIT big 600000000 1")
	small, err := c.NewNode()
	check(t, err)
	small.Flags = append(small.Flags, "--join", founder.PeerAddr, "--non-voter", "--memory-limit", fmt.Sprint(smaller))
	check(t, small.Launch())
	check(t, cluster.Eventually(func() error {
		if !strings.Contains(small.Log(), "its --memory-limit allows") {
			return fmt.Errorf("no refusal in: %s", small.Log())
		}
		return nil
	}))
	expectReplies(t, founder, "1", "DEL big")
	awaitCeiling(t, c, engine.SharesOf(smaller).Data)
	expectReplies(t, founder, "-OOM", "SETBIT big 600000000 1")

	// It still counts while it is down, and the setting overrides it.
	small.Kill()
	founder.Kill()
	check(t, founder.Start())
	expectReplies(t, founder, "-OOM", "SETBIT big 600000000 1")
	expectReplies(t, founder, "OK", "CONFIG SET memory-ceiling 100mb")
	awaitCeiling(t, c, 100<<20)
	expectReplies(t, founder, "OK", "CONFIG SET memory-ceiling 0", "REDOUBT REMOVE "+small.Name)
	awaitCeiling(t, c, ceiling)
}
