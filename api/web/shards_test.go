package web

import (
	"fmt"
	"net/http"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/redoubt-kv/redoubt/api/internal/peertest"
	"github.com/redoubt-kv/redoubt/raftnode"
)

// Of two shards, the first has the tag {b} and the second {a}.

type shardsStatus struct {
	Quorum        bool
	WithoutQuorum []int `json:"without_quorum"`
	Shards        *struct {
		Data  []shard
		Error string
	}
}

func (s *site) hasMetrics(lines ...string) bool {
	metrics := s.get("/metrics").body
	for _, line := range lines {
		if !strings.Contains(metrics, "\nredoubt_"+line+"\n") {
			return false
		}
	}
	return true
}

func TestShardsAreCountedApartAndTogether(t *testing.T) {
	s := startSharded(t, 1, 2, new(peertest.Network), time.Minute, Config{})[0]
	s.do("SET", "{a}1", "x")
	s.do("LOCK.ACQUIRE", "{a}lock", "me", "600000")
	s.do("LOCK.ACQUIRE", "{b}lock", "me", "600000")
	s.do("SAVE")
	eventually(t, "the keys are counted", func() bool {
		return s.hasMetrics(`keys{db="0"} 3`, `shard_keys{shard="1"} 1`, `shard_keys{shard="2"} 2`, `shard_slots{shard="2"} 8192`,
			`shard_is_leader{shard="1"} 1`, `shard_has_quorum{shard="2"} 1`, "raft_has_quorum 1", "snapshot_duration_seconds_count 3")
	})
	shards := fetch[shardsStatus](s, "/api/status").Shards.Data
	if len(shards) != 2 || shards[1].Slots[0].First != 8192 || shards[1].Keys != 2 || shards[1].Leader != "n1" || shards[1].Operations < 2 {
		t.Errorf("the shards are %+v", shards)
	}
	s.do("ACL", "SETUSER", "prometheus", "on", ">secret", "+info")
	if panel := fetch[shardsStatus](s, "/api/status", as("prometheus", "secret")).Shards; panel.Data != nil || !strings.HasPrefix(panel.Error, "NOPERM") {
		t.Errorf("a user without REDOUBT STATUS sees %+v", panel)
	}
}

func TestAnUnshardedClusterShowsNoShards(t *testing.T) {
	s := startOne(t, Config{})
	if fetch[shardsStatus](s, "/api/status").Shards != nil || strings.Contains(s.get("/metrics").body, "redoubt_shard_") {
		t.Error("there are shards")
	}
	s.expect(200, "ok", "/readyz?shards=any")
	s.expect(400, "all or any", "/readyz?shards=some")
}

func TestASearchCoversEveryShard(t *testing.T) {
	const locks = 64
	s := startSharded(t, 1, 16, new(peertest.Network), time.Minute, Config{})[0]
	for i := range locks {
		s.do("SELECT", fmt.Sprint(i%2*15))
		s.do("LOCK.ACQUIRE", fmt.Sprint("job:", i), "me", "600000")
	}
	if result := fetch[search](s, "/api/locks"); len(result.Found) != locks || result.Partial {
		t.Errorf("found %d locks, partial %v", len(result.Found), result.Partial)
	}
}

func TestOneShardWithoutAQuorum(t *testing.T) {
	network := new(peertest.Network)
	sites := startSharded(t, 3, 2, network, time.Second, Config{})
	s := sites[0]
	eventually(t, "a lock is taken", func() bool {
		_, err := s.client.do("LOCK.ACQUIRE", "{b}lock", "me", "600000")
		return err == nil
	})
	eventually(t, "a leader has every series", func() bool {
		for _, other := range sites {
			if metrics := other.get("/metrics").body; regexp.MustCompile(`shard_follower_lag_entries{follower="n\d",shard="2"}`).MatchString(metrics) {
				checkDocumented(t, metrics)
				return true
			}
		}
		return false
	})

	network.Cut(2)
	eventually(t, "only shard 2 has no quorum", func() bool {
		status := fetch[shardsStatus](s, "/api/status")
		return status.Quorum && fmt.Sprint(status.WithoutQuorum) == "[2]" &&
			s.hasMetrics(`shard_has_quorum{shard="1"} 1`, `shard_has_quorum{shard="2"} 0`, "raft_has_quorum 0") &&
			s.get("/readyz?shards=any").status == http.StatusOK && strings.Contains(s.get("/api/locks?key={b}lock").body, `"owner":"me"`)
	})
	s.expect(503, "not ready", "/readyz")
	s.expect(200, "ok", "/healthz")
	s.expect(503, "no quorum in shard 2", "/api/locks?key={a}lock")
	s.expect(503, "no quorum in shard", "/api/locks")

	network.Cut(1, 2)
	eventually(t, "no shard is ready", func() bool { return s.get("/readyz?shards=any").status == http.StatusServiceUnavailable })
	network.Mend()
	eventually(t, "all are ready", func() bool { return s.get("/readyz").status == http.StatusOK })
}

func TestAShardIsShownAsItsLatestLeaderKnowsIt(t *testing.T) {
	member := func(name string, replica raftnode.ShardStatus) raftnode.Member {
		replica.ID = 1
		return raftnode.Member{Status: raftnode.Status{Name: name, PerShard: &[]raftnode.ShardStatus{replica}}}
	}
	got := shardsOf([]raftnode.Member{
		member("deposed", raftnode.ShardStatus{Role: "leader", Term: 2, AppliedIndex: 4}),
		member("latest", raftnode.ShardStatus{Role: "leader", Term: 3, CommitIndex: 9, AppliedIndex: 8}),
		member("wrong", raftnode.ShardStatus{Role: "follower", Term: 3, AppliedIndex: 10, DivergedIndex: 7}),
		{Status: raftnode.Status{Name: "unreachable"}},
	})
	if len(got) != 1 || got[0].From != "latest" || got[0].Reachable != 3 || got[0].Lag != 5 || fmt.Sprint(got[0].Diverged) != "[wrong]" {
		t.Errorf("got %+v", got)
	}
}
