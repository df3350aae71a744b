package operations

import (
	"errors"
	"slices"
	"strings"
	"testing"

	"github.com/redoubt-kv/redoubt/integration/internal/cluster"
)

func TestKillingTheLeaderCostsOtherClientsOnlyAPause(t *testing.T) {
	c := start(t)
	for range 2 {
		leader := must(c.Leader())(t)
		var counters []*counter
		for _, n := range c.Others(leader) {
			counters = append(counters, startCounter(t, n, 1), startCounter(t, n, 16))
		}
		advance(t, counters...)
		leader.Kill()
		advance(t, counters...)
		check(t, leader.Start())
		verify(t, leader, counters...)
		for _, counter := range counters {
			check(t, counter.broken)
		}
		must(c.EqualDigests())(t)
		expect(t, leader, "OK", "FLUSHALL")
	}
}

func TestAStoppingLeaderHandsOverAndAnswersAllThatItApplied(t *testing.T) {
	c := start(t, "--election-timeout=1s")
	leader := must(c.Leader())(t)
	other := c.Others(leader)[0]
	own, remote := startCounter(t, leader, 16), startCounter(t, other, 1)
	advance(t, own, remote)
	check(t, leader.Stop())
	advance(t, remote)
	verify(t, other, own, remote)
	check(t, remote.broken)
	if !strings.Contains(leader.Log(), "handing over leadership") {
		t.Error("it did not hand over")
	}
}

func TestWithoutAQuorumCommandsFailAndTheConnectionStays(t *testing.T) {
	t.Parallel()
	c := cluster.StartFor(t, cluster.Config{})
	survivor := c.Others(must(c.Leader())(t))[0]
	conn := must(survivor.Dial())(t)
	defer conn.Close()
	must(conn.Pipeline([]string{"SET", "k", "v"}, []string{"READONLY"}, []string{"GET", "k"}))(t)
	cluster.Kill(c.Others(survivor)...)
	if reply := must(conn.Do("GET", "k"))(t); !reply.Is("UNAVAILABLE") {
		t.Fatalf("a read gave %v", reply)
	}
	// Far more than one run's worth, which must not time out one after another.
	for _, reply := range must(conn.Pipeline(slices.Repeat([][]string{{"INCR", "n"}}, 300_000)...))(t) {
		if !reply.Is("UNAVAILABLE") {
			t.Fatalf("a write gave %v", reply)
		}
	}
	replies := must(conn.Pipeline([]string{"PING"}, []string{"READONLY", "STALE"}, []string{"GET", "k"}))(t)
	if got := (cluster.Reply{Kind: '*', Elems: replies}).String(); got != "[PONG OK v]" {
		t.Errorf("got %s", got)
	}
	check(t, c.StartAll())
	check(t, c.AwaitService())
	expect(t, survivor, "0", "EXISTS", "n")
}

func TestARequestOfTheLargestSizeCausesNoElection(t *testing.T) {
	c := start(t, "--election-timeout=2s")
	follower := c.Others(must(c.Leader())(t))[0]
	term := must(follower.Info("raft"))(t).Int("raft_term")
	expect(t, follower, "OK", "SET", "big", strings.Repeat("x", 64<<20))
	expect(t, follower, "67108864", "STRLEN", "big")
	if now := must(follower.Info("raft"))(t).Int("raft_term"); now != term {
		t.Errorf("the term went from %d to %d", term, now)
	}
}

func TestWorkersOfAKilledLeaderTakeNoJobs(t *testing.T) {
	c := start(t)
	leader := must(c.Leader())(t)
	other := c.Others(leader)[0]
	worker := must(leader.Dial())(t)
	defer worker.Close()
	check(t, worker.Send([]string{"BRPOP", "jobs", "0"}))
	check(t, cluster.Eventually(func() error {
		if info, err := other.Info("clients"); err != nil || info.Int("total_blocking_keys") == 1 {
			return err
		}
		return errors.New("the worker is not blocked")
	}))
	leader.Kill()
	expect(t, other, "1", "LPUSH", "jobs", "job")
	expect(t, other, "1", "LLEN", "jobs")
}
