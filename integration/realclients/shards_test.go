//go:build interop

package realclients

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/redoubt-kv/redoubt/integration/internal/cluster"
)

// tags has a hash tag for each of four shards. The programs use the same.
var tags = []string{"{b}", "{c}", "{d}", "{a}"}

// These get "cluster ADDR,ADDR,ADDR TAG", and follow the steps of the other programs.
// The first address is that of the node to be killed, which is the master of the tag.
var clusterPrograms = []program{
	{"redis-py", python, "use_redis_py_cluster"},
	{"valkey-glide", python, "use_glide"},
	{"ioredis", javascript, "use-ioredis-cluster"},
	{"node-redis", javascript, "use-node-redis-cluster"},
	{"bullmq", javascript, "use-bullmq"},
	{"jedis", java, "UseJedisCluster"},
	{"lettuce", java, "UseLettuceCluster"},
	{"redisson", java, "UseRedissonCluster"},
}

// shardedSite is a site with four shards. Its leader leads the control group and a shard or two.
type shardedSite struct {
	site
	masters cluster.Masters
}

func startShardedSite(t *testing.T) *shardedSite {
	s := &shardedSite{site: startSiteWith(t, cluster.Config{Shards: len(tags)})}
	s.settle(t)
	return s
}

func (s *shardedSite) settle(t *testing.T) {
	masters, err := s.SettledMasters()
	check(t, err)
	s.masters = masters
}

// killLeader returns once the survivors share the shards.
func (s *shardedSite) killLeader(t *testing.T) {
	s.settle(t) // so every node leads a shard
	s.leader.Kill()
	check(t, s.AwaitService())
	s.settle(t)
}

func TestLibrariesCarryOnAfterAShardsLeaderIsKilled(t *testing.T) {
	dir := install(t, python, javascript, java)
	s := startShardedSite(t)
	do(t, s.survivor, "CONFIG", "SET", "split-multi-key", "yes")
	seeds := s.leader.ClusterAddr
	for _, n := range s.Others(s.leader) {
		seeds += "," + n.ClusterAddr
	}
	doomed := tags[slices.IndexFunc(tags, func(tag string) bool { return s.masters.Of(tag) == s.leader.ClusterAddr })]
	for _, p := range clusterPrograms {
		p.runThroughKill(t, dir, "cluster", seeds, doomed)
	}
	for _, p := range programs {
		// Unless told otherwise, these two use keys of several slots in one transaction or script.
		if p.library != "rq" && p.library != "bullmq" {
			p.runThroughKill(t, dir, "direct", s.survivor.Addr)
		}
	}
	released := s.witness(t, "SSUBSCRIBE", "SHARDNUMSUB", tags...)
	s.killLeader(t)
	released()
}

func TestShardedJedisCarriesOnOverTwoClusters(t *testing.T) {
	dir := install(t, jedis3)
	first, second := startSite(t), startSite(t)
	program{"jedis3", jedis3, "UseShardedJedis"}.runThroughKill(t, dir, "direct", first.survivor.Addr+","+second.survivor.Addr)
	first.killLeader(t)
	second.killLeader(t)
}

// Neither tool outlives a connection, so each runs before the kill and again after it.
func TestClusterToolsWorkBeforeAndAfterAKill(t *testing.T) {
	s := startShardedSite(t)
	addr := s.survivor.ClusterAddr
	for round, when := range []string{"before", "after"} {
		if round > 0 {
			s.killLeader(t)
		}
		t.Run(when+"/redirections", func(t *testing.T) {
			for _, tag := range tags {
				equal(t, "a counter", strings.Fields(tool(t, "redis-cli", addr, "", "-c", "INCR", "count"+tag)), []string{strconv.Itoa(round + 1)})
				if master := s.masters.Of(tag); master != addr {
					contains(t, tool(t, "redis-cli", addr, "", "GET", "count"+tag), "MOVED ", master)
				}
			}
		})
		t.Run(when+"/check", func(t *testing.T) {
			contains(t, tool(t, "redis-cli", addr, "", "--cluster", "check", addr), "[OK] All nodes agree about slots configuration.", "[OK] All 16384 slots covered.",
				fmt.Sprintf("[OK] %s keys in %d masters.", do(t, s.survivor, "DBSIZE").Text, len(s.Live())))
		})
		t.Run(when+"/benchmark", func(t *testing.T) { s.benchmark(t) })
	}
}

func (s *shardedSite) benchmark(t *testing.T) {
	before := s.benchmarkCount(t)
	out := tool(t, "redis-benchmark", s.survivor.ClusterAddr, "", "--cluster", "-n", fmt.Sprint(benchmarkRequests))
	contains(t, out, fmt.Sprintf("Cluster has %d master nodes", len(s.Live())))
	if done := strings.Count(out, " requests completed"); done < 20 || strings.Contains(out, "Could not") || strings.Contains(out, "ERR") {
		t.Errorf("%d tests completed, want 20 and no complaint:\n%s", done, out)
	}
	// It counts a redirection as a completed request, and its threads may send a few more than asked.
	if counted := s.benchmarkCount(t) - before; counted < benchmarkRequests {
		t.Errorf("its counters rose by %d, want %d", counted, benchmarkRequests)
	}
}

// benchmarkCount adds up redis-benchmark's counters, of which it has one on each master.
func (s *shardedSite) benchmarkCount(t *testing.T) (sum int64) {
	for _, key := range do(t, s.survivor, "KEYS", "counter:*").Strings() {
		sum += do(t, s.survivor, "GET", key).Int()
	}
	return sum
}
