package shards

import (
	"fmt"
	"log/slog"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/hashicorp/raft"

	"github.com/redoubt-kv/redoubt/raftnode/internal/host"
	"github.com/redoubt-kv/redoubt/raftnode/internal/store"
	"github.com/redoubt-kv/redoubt/raftnode/internal/survey"
	"github.com/redoubt-kv/redoubt/raftnode/internal/timing"
)

var voters = []raft.Server{{ID: "a"}, {ID: "b"}, {ID: "c"}}

// reportsOf returns those of healthy voters. leaders has a letter for each shard.
func reportsOf(leaders string) survey.Reports {
	reports := survey.Reports{}
	for _, s := range voters {
		var shards []survey.ShardStatus
		for i, leader := range leaders {
			shard := survey.ShardStatus{ID: i + 1, Leader: string(leader), Term: 2, Voter: true, AppliedIndex: 5000}
			if shard.Leader == string(s.ID) {
				shard.Role = "leader"
			}
			shards = append(shards, shard)
		}
		reports[string(s.ID)] = survey.Report{Status: survey.Status{ID: string(s.ID), PerShard: &shards}}
	}
	return reports
}

func newTestBalancer() *balancer {
	config := host.Config{Timeouts: timing.Timeouts{Command: 2500 * time.Millisecond}}
	return newBalancer(&host.Host{Config: config, Logger: slog.New(slog.DiscardHandler)}, nil, nil)
}

func TestMovesEndWithAnEvenSpreadOverTheFitNodes(t *testing.T) {
	everyShard := func(change func(*survey.ShardStatus)) func(*survey.Report) {
		return func(r *survey.Report) {
			for i := range r.Shards() {
				change(&r.Shards()[i])
			}
		}
	}
	for name, c := range map[string]struct {
		change func(*survey.Report) // that of c
		want   string
	}{
		"all are fit":   {func(*survey.Report) {}, "bcbcaaa"},
		"unreachable":   {func(r *survey.Report) { *r = survey.Report{} }, "bbbaaaa"},
		"leaving":       {func(r *survey.Report) { r.Leaving = true }, "bbbaaaa"},
		"stalled":       {func(r *survey.Report) { r.Stalled = true }, "bbbaaaa"},
		"short of disk": {func(r *survey.Report) { r.Shortage = store.NoGrowth }, "bbbaaaa"},
		"diverged":      {func(r *survey.Report) { r.Shards()[6].DivergedIndex = 1 }, "bbbaaaa"},
		"reluctant":     {func(r *survey.Report) { r.Shards()[6].Reluctant = true }, "bbbaaaa"},
		"behind":        {everyShard(func(s *survey.ShardStatus) { s.AppliedIndex = 1 }), "bbbaaaa"},
		"out of touch":  {everyShard(func(s *survey.ShardStatus) { s.Leader = "" }), "bbbaaaa"},
		"no vote yet":   {everyShard(func(s *survey.ShardStatus) { s.Voter = false }), "bbbaaaa"},
	} {
		b, leaders := newTestBalancer(), []byte("aaaaaaa")
		for range 2 * len(leaders) {
			reports := reportsOf(string(leaders))
			r := reports["c"]
			c.change(&r)
			reports["c"] = r
			led := leadersIn(reports, len(leaders))
			if next, ok := chooseMove(led, b.takers(voters, reports, led), reports); ok {
				leaders[next.shard-1] = next.to[0]
			}
		}
		if string(leaders) != c.want {
			t.Errorf("%s: the leaders are %s, want %s", name, leaders, c.want)
		}
	}
}

func TestANodeThatKeepsLosingItsShardWaitsEverLonger(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b, reports := newTestBalancer(), reportsOf("aab")
		var waits []time.Duration
		for range 8 {
			b.given[1] = gift{"c", time.Now()}
			began := time.Now()
			for !slices.Contains(b.takers(voters, reports, leadersIn(reports, 3)), "c") {
				time.Sleep(100 * time.Millisecond)
			}
			waits = append(waits, time.Since(began).Truncate(time.Second))
		}
		if got := fmt.Sprint(waits); got != "[1s 2s 4s 8s 16s 32s 1m0s 1m0s]" {
			t.Errorf("it waits %s", got)
		}
	})
}
