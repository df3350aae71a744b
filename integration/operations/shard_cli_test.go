package operations

import (
	"bufio"
	"encoding/json"
	"errors"
	"fmt"
	"os/exec"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/redoubt-kv/redoubt/integration/internal/cluster"
)

type shardList struct {
	Sharded bool
	Shards  []struct {
		ID       int
		Slots    []struct{ First, Last int }
		Leader   string
		Keys     int
		Replicas []struct{ Name, Role string }
	}
}

// listShards returns what `redoubt shard list --json` prints, which must succeed.
func listShards(t *testing.T, addr string) (list shardList, _ error) {
	out, code := redoubt(t, nil, "shard", "list", "--json", "--addr", addr)
	if code != 0 {
		return list, errors.New(out)
	}
	return list, json.Unmarshal([]byte(out), &list)
}

// awaitShardVoters waits until each of four shards has one key, and exactly these voters.
func awaitShardVoters(t *testing.T, nodes ...*cluster.Node) {
	t.Helper()
	check(t, cluster.Eventually(func() error {
		list, err := listShards(t, nodes[0].Addr)
		ok := list.Sharded && len(list.Shards) == 4
		for i, s := range list.Shards {
			ok = ok && s.ID == i+1 && s.Slots[0].First == i*4096 && s.Keys == 1 && len(s.Replicas) == len(nodes)
			for _, r := range s.Replicas {
				listed := slices.ContainsFunc(nodes, func(n *cluster.Node) bool { return n.Name == r.Name })
				ok = ok && listed && (r.Role == "follower" || r.Name == s.Leader)
			}
		}
		if err == nil && !ok {
			err = fmt.Errorf("the shards are %+v", list.Shards)
		}
		return err
	}))
}

// oneKeyPerShard is for four shards.
var oneKeyPerShard = []string{"b", "c", "d", "a"}

func TestShardsFollowTheMembersAndOutliveARestart(t *testing.T) {
	t.Parallel()
	c := cluster.StartFor(t, cluster.Config{Shards: 4, Flags: []string{"--command-timeout=30s"}})
	n1, n2, n3 := c.Nodes()[0], c.Nodes()[1], c.Nodes()[2]
	for _, key := range oneKeyPerShard {
		expect(t, n1, "OK", "SET", key, key)
	}
	awaitShardVoters(t, n1, n2, n3)

	n4 := must(c.Join())(t) // without --shards
	awaitShardVoters(t, c.Nodes()...)
	succeeds(t, "member", "remove", "n1", "--addr", n2.Addr)
	if n1.Wait() == nil || !strings.Contains(n1.Log(), "was removed from the cluster") {
		t.Error("the removed node did not stop with the reason")
	}
	awaitShardVoters(t, n2, n3, n4)

	n2.Kill()
	must(c.ShardLeaders())(t)
	must(c.Leader())(t)
	check(t, cluster.Eventually(func() error { // a leader may be moving
		if out, code := redoubt(t, nil, "shard", "list", "--addr", n3.Addr); code != 0 || strings.Count(out, "n2 (unreachable)") != 4 {
			return errors.New(out)
		}
		return nil
	}))
	cluster.Kill(n3, n4)
	flags := n4.Flags
	n4.Flags = append(slices.Clone(flags), "--command-timeout=100ms") // an admin command first tries to learn the latest users
	check(t, n4.Start())
	for _, command := range [][]string{{"shard", "list"}, {"status"}} {
		refuses(t, "Shard 4 has no quorum: 1 of its 3 voters answer. Commands on slots 12288-16383 fail.", append(command, "--addr", n4.Addr)...)
	}
	n4.Kill()

	n4.Flags = append(slices.Clone(flags), "--shards", "3")
	if err := n4.Start(); !strings.Contains(fmt.Sprint(err), "founded with --shards 4") {
		t.Errorf("a restart with another count: %v", err)
	}
	n4.Flags = flags
	check(t, errors.Join(n2.Start(), n3.Start(), n4.Start()))
	for _, key := range oneKeyPerShard {
		expect(t, n4, key, "GET", key)
	}
	awaitShardVoters(t, n2, n3, n4)
}

func TestFoundersWithOtherShardCountsAreRefused(t *testing.T) {
	t.Parallel()
	_, err := cluster.Start(cluster.Config{Size: 1, Shards: 2, Flags: []string{"--max-feature-level=1"}})
	if !strings.Contains(fmt.Sprint(err), "--shards needs feature level 2") {
		t.Errorf("at level 1: %v", err)
	}

	c := cluster.StartFor(t, cluster.Config{Size: 1})
	first, second, joiner := must(c.NewNode())(t), must(c.NewNode())(t), must(c.NewNode())(t)
	founders := fmt.Sprintf("--initial-cluster=%s=%s,%s=%s", first.Name, first.PeerAddr, second.Name, second.PeerAddr)
	first.Flags, second.Env = []string{founders, "--shards=2"}, []string{"REDOUBT_SHARDS=3"}
	second.Flags, joiner.Flags = []string{founders}, []string{"--shards=2", "--join", c.Nodes()[0].PeerAddr}
	check(t, errors.Join(first.Launch(), second.Launch(), joiner.Launch()))
	if joiner.Wait() == nil || !strings.Contains(joiner.Log(), "--shards") {
		t.Error("a node with --shards has joined an unsharded cluster, or not said why not")
	}
	check(t, cluster.Eventually(func() error {
		if crash := errors.Join(first.Crashed(), second.Crashed()); !strings.Contains(fmt.Sprint(crash), "--shards") {
			return fmt.Errorf("no founder has stopped with the reason: %w", crash)
		}
		return nil
	}))
}

func TestAnUnshardedClusterIsListedAsOneGroup(t *testing.T) {
	t.Parallel()
	n := cluster.StartFor(t, cluster.Config{Size: 1, ClusterPort: true}).Nodes()[0]
	if list := must(listShards(t, n.Addr))(t); list.Sharded || len(list.Shards) != 1 || list.Shards[0].Leader != n.Name {
		t.Errorf("%+v", list)
	}
	if out := succeeds(t, "shard", "list", "--addr", n.Addr); !strings.Contains(out, "0-16383") || !strings.Contains(out, "not sharded") {
		t.Error(out)
	}
	if got := must(n.AskCluster("SET", "k", "v"))(t).String(); got != "OK" {
		t.Error(got)
	}
}

func TestDevRunsShardsAndKeepsTheirCount(t *testing.T) {
	t.Parallel()
	port, dir := freeDevPorts(t), t.TempDir()
	dev := []string{"dev", "--dir", dir, "--port", fmt.Sprint(port), "--command-timeout=30s"}
	for run := 1; run <= 2; run++ {
		cmd := exec.CommandContext(t.Context(), must(cluster.Binary())(t), append(dev, "--shards=4")...)
		stdout := must(cmd.StdoutPipe())(t)
		cmd.Stderr = t.Output()
		check(t, cmd.Start())
		var banner string
		for lines := bufio.NewScanner(stdout); !strings.Contains(banner, "Ctrl-C") && lines.Scan(); {
			banner += lines.Text() + "\n"
		}
		if !strings.Contains(banner, fmt.Sprint("redis-cli -c -p ", port+2000)) {
			t.Fatalf("it printed %q", banner)
		}
		for _, key := range oneKeyPerShard {
			if got := followRedirections(t, fmt.Sprint("127.0.0.1:", port+2000), "INCR", key); got.Int() != int64(run) {
				t.Errorf("run %d counted %s to %v", run, key, got)
			}
		}
		check(t, cmd.Process.Signal(syscall.SIGINT))
		check(t, cmd.Wait())
	}
	refuses(t, "founded with --shards 4", append(dev, "--shards=2")...)
	refuses(t, "founded with --shards 4", dev...)
}

func followRedirections(t *testing.T, addr string, command ...string) (reply cluster.Reply) {
	check(t, cluster.Eventually(func() error {
		conn := must(cluster.Dial(addr))(t)
		defer conn.Close()
		reply = must(conn.Do(command...))(t)
		if words := strings.Fields(reply.Text); reply.Err() != nil && words[0] == "MOVED" {
			addr = words[2]
			return reply.Err()
		}
		return nil
	}))
	return reply
}
