package api

import (
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/redoubt-kv/redoubt/raftnode"
)

func (c *testClient) expectInfo(want map[string]string) {
	c.t.Helper()
	for field, pattern := range want {
		if got := c.info(field); !regexp.MustCompile("^" + pattern + "$").MatchString(got) {
			c.t.Errorf("%s is %q, want %s", field, got, pattern)
		}
	}
}

func TestInfoAddsUpTheShards(t *testing.T) {
	n := startShards(t, 1, 4)[0]
	c, waiter := n.dial(), n.dial()
	id := waiter.id()
	c.send("SET a 1 EX 1000", "SET b 1 EX 3000", "SETRANGE c 1000000 x", "SETRANGE d 1000000 x", "GET a", "GET b", "GET {c}none", "CONFIG SET maxmemory 100000000").
		expect("+OK", "+OK", ":1000001", ":1000001", `"1"`, `"1"`, "nil", "+OK")
	waiter.send("BLPOP {d}queue 0")
	c.awaitInfo("total_blocking_keys", 1)
	c.expectInfo(map[string]string{
		"db0": `keys=4,expires=2,avg_ttl=(19\d{5}|2000000)`, "used_memory": `2\d{6}`, "maxmemory": "100000000",
		"keyspace_hits": "2", "keyspace_misses": "[12]", "rdb_changes_since_last_save": "4",
		"shards": "4", "shard2": `slots=4096-8191,role=leader,leader=n0,term=\d+,quorum=1,keys=1,used_memory=1\d{6},operations=[1-9].*`,
	})
	c.send("CLIENT UNBLOCK " + id).expect(":1")
	waiter.expect("nil...")

	c.send("CONFIG RESETSTAT", "SAVE").expect("+OK", "+OK").expectInfo(map[string]string{"keyspace_hits": "0", "rdb_changes_since_last_save": "0"})
	c.send("DEL a", "DEL b", "BGSAVE SCHEDULE").expect(":1", ":1", "+Background saving...").awaitInfo("rdb_changes_since_last_save", 0)
	if digest := c.send("DEBUG DIGEST").receive().Text; len(digest) != 40 || slices.Equal(digest, c.send("DEL c", "DEBUG DIGEST").expect(":1").receive().Text) {
		t.Errorf("the digest %s does not cover a shard", digest)
	}
}

// answers sends a command on a new connection, and reports whether its reply begins so.
func (n *testNode) answers(addr, command, start string) bool {
	c := n.dialAt(addr)
	defer c.close()
	return strings.HasPrefix(string(c.send(command).receive().Raw), start)
}

func TestWaitAndSentinelOutliveOneGroup(t *testing.T) {
	nodes := startShards(t, 3, 2, func(_ *Limits, tuning *raftnode.Tuning) { tuning.CommandTimeout = 2 * time.Second })
	n := nodes[0]
	first, second := n.dial(), n.dial() // each writes to that shard
	until := func(c *testClient, command, reply string) {
		t.Helper()
		eventually(t, command+" gives "+reply, func() bool { return strings.HasPrefix(string(c.send(command).receive().Raw), reply) })
	}
	until(first, "SET b 1", "+OK")
	until(second, "SET a 1", "+OK")
	until(second, "WAITAOF 1 2 0", "*2\r\n:1\r\n:2")
	first.awaitInfo("connected_slaves", 2)
	namesLeaderOf := func(group int) func() bool {
		return func() bool {
			leader := slices.IndexFunc(nodes, func(other *testNode) bool { return other.node.Layout().Groups[group].Leads() })
			master := n.dialSentinel()
			defer master.close()
			fields := fieldsOf(master.send("SENTINEL MASTER main").receive())
			return leader >= 0 && fields["ip"]+":"+fields["port"] == nodes[leader].addr && fields["flags"] == "master"
		}
	}

	n.network.Cut(2)
	<-n.node.Layout().Groups[2].QuorumLost()
	until(first, "WAIT 2 0", ":2")
	until(second, "WAIT 2 0", "-UNAVAILABLE")
	eventually(t, "the control group's leader is the master", namesLeaderOf(0))
	eventually(t, "half of the slots have failed", func() bool {
		c := n.dialClusterPort()
		defer c.close()
		info := string(c.send("CLUSTER INFO").receive().Text)
		return c.masterOf("a") != "" && strings.Contains(info, "cluster_state:ok") && strings.Contains(info, "cluster_slots_fail:8192")
	})

	n.network.Cut(0, 2)
	<-n.node.QuorumLost()
	eventually(t, "the first shard's leader is the master", namesLeaderOf(1))
	n.network.Cut(0, 1, 2)
	eventually(t, "there is no master", func() bool { return n.answers(n.sentinelAddr, "SENTINEL MASTER main", "-UNAVAILABLE") })
}
