package api

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/redoubt-kv/redoubt/engine/enginetest"
	"github.com/redoubt-kv/redoubt/engine/resp"
	"github.com/redoubt-kv/redoubt/engine/slot"
	"github.com/redoubt-kv/redoubt/raftnode"
)

func (n *testNode) dialClusterPort() *testClient { return n.dialAt(n.clusterAddr) }

// masterOf returns the address that CLUSTER SLOTS gives for a key. It checks that the map has no gap.
func (c *testClient) masterOf(key string) (addr string) {
	c.t.Helper()
	wanted, next := int64(slot.Of([]byte(key))), int64(0)
	reply := c.send("CLUSTER SLOTS").receive()
	for _, r := range reply.Elems {
		if r.Elems[0].Int() != next {
			break
		}
		next = r.Elems[1].Int() + 1
		if master := r.Elems[2].Elems; addr == "" && wanted < next {
			addr = fmt.Sprintf("%s:%d", master[0].Text, master[1].Int())
		}
	}
	if next != slot.Count {
		c.t.Fatalf("the map is %q", reply.Raw)
	}
	return addr
}

func TestOnlyTheClusterPortIsACluster(t *testing.T) {
	n := startNode(t)
	const disabled = "-ERR This instance has cluster support disabled"
	plain := n.dial().send("CLUSTER", "CLUSTER SLOTS", "CLUSTER HELP", "CLUSTER COUNTKEYSINSLOT 1", "CLUSTER MEET a 1", "CONFIG GET cluster-enabled").
		expect(disabled, disabled, disabled, disabled, disabled, `["cluster-enabled" "no"]`)
	c := n.dialClusterPort().send("ASKING", "CLUSTER KEYSLOT {a}x", "CLUSTER LINKS", "CONFIG GET cluster-* databases", "CLUSTER", "CLUSTER NONE", "CLUSTER REPLICAS x").
		expect("+OK", ":15495", "[]", `["cluster-enabled" "yes" "databases" "16"]`, "-ERR wrong number...", "-ERR unknown subcommand...", "-ERR Unknown node x")
	c.send("CLUSTER MEET 127.0.0.1 1", "CLUSTER SETSLOT 1 STABLE").expect("-ERR CLUSTER MEET is not supported. Add a node...", "-ERR CLUSTER SETSLOT is not supported...")
	if got := plain.info("cluster_enabled") + plain.info("shards") + c.info("cluster_enabled") + c.info("redis_mode"); got != "01cluster" {
		t.Errorf("INFO gives %q", got)
	}
	if hello := fieldsOf(c.send("HELLO 3").receive()); hello["mode"] != "cluster" {
		t.Errorf("HELLO gives %v", hello)
	}
	id, nodes := string(c.send("CLUSTER MYID", "CLUSTER NODES").receive().Text), string(c.receive().Text)
	if len(id) != 40 || !strings.Contains(nodes, id+" "+n.clusterAddr+"@0 myself,master - ") || !strings.HasSuffix(nodes, " connected 0-16383\n") {
		t.Errorf("the ID is %q, and the nodes %q", id, nodes)
	}
	c.send("CLUSTER REPLICAS "+id, "CLUSTER COUNT-FAILURE-REPORTS "+id, "CLUSTER HELP").expect("[]", ":0", "[+...")
}

func TestAUserWithoutAdminCanReadTheMap(t *testing.T) {
	n := startNode(t)
	n.dial().send("ACL SETUSER app on nopass +@all -@dangerous", "ACL SETUSER one on nopass +cluster|slots", "ACL SETUSER none on nopass +@all -cluster").
		expect("+OK", "+OK", "+OK")
	c := n.dialClusterPort()
	c.send("AUTH app x", "CLUSTER SLOTS", "CLUSTER SHARDS", "CLUSTER COUNTKEYSINSLOT 0", "CLUSTER RESET", "CLUSTER REPLICAS x").
		expect("+OK", "[[:0 :16383...", `[["slots"...`, ":0", "-NOPERM...", "-NOPERM...")
	c.send("AUTH one x", "CLUSTER SLOTS", "CLUSTER GETKEYSINSLOT 0 1", "AUTH none x", "CLUSTER SLOTS").expect("+OK", "[[:0 :16383...", "-NOPERM...", "+OK", "-NOPERM...")
}

func TestKeysInASlot(t *testing.T) {
	n := startShards(t, 1, 4)[0]
	c := n.dialClusterPort().send("MSET {a}1 x {a}2 x", "SET x x", "SET b x", "SET {a}gone x PXAT 1").expect("+OK", "+OK", "+OK", "+OK")
	c.send("CLUSTER COUNTKEYSINSLOT 15495", "CLUSTER COUNTKEYSINSLOT 0", "CLUSTER GETKEYSINSLOT 3300 9", "CLUSTER GETKEYSINSLOT 3300 0").expect(":2", ":0", `["b"]`, "[]")
	if all, one := c.send("CLUSTER GETKEYSINSLOT 15495 9", "CLUSTER GETKEYSINSLOT 15495 1").texts(), c.texts(); fmt.Sprint(all) != "[{a}1 {a}2]" || len(one) != 1 {
		t.Errorf("got %q and %q", all, one)
	}
	c.send("CLUSTER COUNTKEYSINSLOT 16384", "CLUSTER COUNTKEYSINSLOT x", "CLUSTER GETKEYSINSLOT -1 1", "CLUSTER GETKEYSINSLOT 1 -1").
		expect("-ERR Invalid slot", "-ERR value is not an integer or out of range", "-ERR Invalid slot or number of keys", "-ERR Invalid slot or number of keys")
	c.send("MULTI", "SET {a}3 x", "CLUSTER COUNTKEYSINSLOT 15495", "EXEC").expect("+OK", "+QUEUED", "+QUEUED", "[+OK :3]")

	// These take more steps than a read may while writes wait, so it goes on with a fork.
	c.send("SELECT 1", `EVAL "for i = 1, 1000 do redis.call('set', KEYS[1] .. string.rep('x', 1000) .. i, '') end" 1 {a}`, "CLUSTER COUNTKEYSINSLOT 15495").
		expect("+OK", "nil", ":1000")
	c.send("CONFIG SET command-max-steps 10000", "CLUSTER COUNTKEYSINSLOT 15495").expect("+OK", "-ERR the command or transaction is over its budget...")
}

func TestNodesAgreeOnTheMapAndFollowTheLeaders(t *testing.T) {
	nodes := startShards(t, 3, 4)
	// settled says that all have one map, in which each key's master takes it without a redirect.
	settled := func(live []*testNode) bool {
		var maps []string
		for _, n := range live {
			c := n.dialClusterPort()
			defer c.close()
			maps = append(maps, enginetest.Format(c.send("CLUSTER SLOTS").receive()))
			for shard, key := range keyOfShard[1:] {
				if leads := n.node.Layout().Groups[shard+1].Leads(); leads != (c.masterOf(key) == n.clusterAddr) {
					return false
				}
			}
		}
		return len(slices.Compact(maps)) == 1
	}
	c := nodes[0].dialClusterPort()
	epoch := func() (number int) {
		_, rest, _ := strings.Cut(string(c.send("CLUSTER INFO").receive().Text), "cluster_current_epoch:")
		must(fmt.Sscan(rest, &number))
		return number
	}
	eventually(t, "the nodes agree", func() bool { return settled(nodes) })
	nodes[0].dial().send("SET a 1", "SET b 1", "SET c 1", "SET d 1").expect("+OK", "+OK", "+OK", "+OK")
	eventually(t, "INFO has each key on one master", func() bool {
		total := 0
		for _, n := range nodes {
			master, keys := n.dialClusterPort(), 0
			_, _ = fmt.Sscanf(master.info("db0"), "keys=%d", &keys) // there is no line for none
			total += keys
			master.close()
		}
		return total == 4
	})
	if slaves, role := c.info("connected_slaves"), c.send("ROLE").receive(); slaves != "0" || len(role.Elems[2].Elems) != 0 {
		t.Errorf("a master has %s replicas, and the role %q", slaves, role.Raw)
	}

	before := epoch()
	nodes[2].stop()
	eventually(t, "the others have taken over", func() bool {
		return settled(nodes[:2]) && epoch() > before && strings.Contains(string(c.send("CLUSTER NODES").receive().Text), nodes[2].clusterAddr+"@0 master,fail ")
	})
	for _, key := range keyOfShard[1:] {
		if c.masterOf(key) == nodes[2].clusterAddr {
			t.Errorf("the dead node is the master of %s", key)
		}
	}
}

func TestEveryClusterCallIsDisabledOnTheClientPort(t *testing.T) {
	const disabled = "-ERR This instance has cluster support disabled"
	c := startNode(t).dial()
	c.send("CLUSTER NONE", "CLUSTER SLOT-STATS ORDERBY key-count", "CLUSTER SLOTS x", "CLUSTER KEYSLOT").expect(disabled, disabled, disabled, disabled)
	c.send("MULTI", "CLUSTER NONE", "SET a 1", "EXEC").expect("+OK", "+QUEUED", "+QUEUED", `[-"ERR This instance has cluster support disabled" +OK]`)
}

func TestAScanFinishesAShardWhoseLeaderHasMoved(t *testing.T) {
	nodes := startShards(t, 3, 1)
	nodes[0].dial().send(`EVAL "for i = 1, 500 do redis.call('set', KEYS[1] .. i, '') end" 1 {b}`).expect("nil")
	var from *testNode
	var page resp.Value
	eventually(t, "the master gives a first page", func() bool {
		return slices.ContainsFunc(nodes, func(n *testNode) bool {
			c := n.dialClusterPort()
			defer c.close()
			from, page = n, c.send("SCAN 0").receive()
			return len(page.Elems[1].Elems) > 0 && n.node.Layout().Groups[1].Leads()
		})
	})
	to := nodes[(slices.Index(nodes, from)+1)%3]
	if err := from.node.Layout().Groups[1].TransferLeadership(to.node.Status().Name); err != nil {
		t.Fatal(err)
	}
	c, seen := from.dialClusterPort(), len(page.Elems[1].Elems)
	eventually(t, "the shard has moved", func() bool { return c.masterOf("b") == to.clusterAddr })
	for string(page.Elems[0].Text) != "0" {
		page = c.send("SCAN " + string(page.Elems[0].Text)).receive()
		seen += len(page.Elems[1].Elems)
	}
	if seen != 500 {
		t.Errorf("the scan found %d of 500 keys", seen)
	}
}

func TestAShardWhoseLeaderHasNoClusterPortIsListedOnce(t *testing.T) {
	t.Parallel()
	nodes := openWithClusterPorts(t, []string{"127.0.0.1:0", "127.0.0.1:0", ""}, 3)
	nodes[0].dial().send("SET a 1", "SET b 1", "SET c 1").expect("+OK", "+OK", "+OK")
	var masters []*testClient
	for _, n := range nodes {
		if n.clusterAddr != "" {
			masters = append(masters, n.dialClusterPort())
			continue
		}
		eventually(t, "it leads a shard", func() bool { return slices.ContainsFunc(n.node.Layout().Groups[1:], (*raftnode.Group).Leads) })
	}
	eventually(t, "the masters list each key once between them", func() bool {
		return len(masters[0].send("KEYS *").texts())+len(masters[1].send("KEYS *").texts()) == 3
	})
}
