//go:build interop

package migration

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"net"
	"strconv"
	"strings"
	"testing"

	"github.com/redoubt-kv/redoubt/engine/slot"
	"github.com/redoubt-kv/redoubt/integration/internal/cluster"
)

// redisCluster is three masters with a third of the slots each, and a replica of the first.
type redisCluster struct {
	t       *testing.T
	masters []server
	replica server
	slots   *slot.Map
}

func startRedisCluster(t *testing.T) redisCluster {
	ports := new(cluster.Cluster) // only to reserve them
	t.Cleanup(ports.Close)
	var nodes []server
	var meetings []string
	for i := range 4 {
		_, bus, _ := net.SplitHostPort(must(ports.FreeAddr())(t))
		node, _ := startRedis(t, "--cluster-enabled", "yes", "--cluster-port", bus, "--cluster-node-timeout", "60000", "--cluster-require-full-coverage", "no")
		node.run("CLUSTER SET-CONFIG-EPOCH %d", i+1)
		for _, meeting := range meetings {
			node.run("CLUSTER MEET %s", meeting)
		}
		nodes, meetings = append(nodes, node), append(meetings, strings.Replace(node.addr, ":", " ", 1)+" "+bus)
	}
	c := redisCluster{t: t, masters: nodes[:3], replica: nodes[3], slots: slot.Even(3)}
	for i, m := range c.masters {
		own := c.slots.Ranges(i + 1)[0]
		m.run("CLUSTER ADDSLOTSRANGE %d %d", own.First, own.Last)
		m.do("FUNCTION", "LOAD", library)
	}
	for _, node := range nodes {
		node.await("CLUSTER INFO", "cluster_state:ok\r\ncluster_slots_assigned:16384")
		node.await("CLUSTER NODES", c.replica.id())
	}
	c.replica.run("CLUSTER REPLICATE %s", c.masters[0].id())
	c.replica.await("INFO replication", "master_link_status:up")
	return c
}

func (s server) id() string { return s.do("CLUSTER", "MYID").Text }

func (c redisCluster) masterOf(key string) server {
	return c.masters[c.slots.Owner(slot.Of([]byte(key)))-1]
}

// write changes keys of every master, alone and in steps that use two of a slot.
func (c redisCluster) write(random *rand.Rand, count int) {
	for range count {
		tag := fmt.Sprintf("{%d}", random.IntN(100))
		c.masterOf(tag).run("%s", strings.NewReplacer("#", tag, "%", strconv.Itoa(random.IntN(50))).Replace(
			"INCR n#; RPUSH l# % %; MULTI; LMOVE l# m# LEFT LEFT; HSET h# f% %; EXEC; SET s%# v EX 5000; DEL s1# s2#; XADD x# * f %"))
	}
}

// awaitApplied waits until the import acknowledges a new write on every master.
func (c redisCluster) awaitApplied() {
	for i, m := range c.masters {
		key := "applied"
		for c.masterOf(key).addr != m.addr {
			key += "!"
		}
		m.run("INCR %s", key)
		replicas := map[bool]string{true: "2", false: "1"}[i == 0]
		m.await("WAIT "+replicas+" 100", replicas)
	}
}

func (c redisCluster) compare(node server) {
	c.t.Helper()
	want := map[string]string{}
	for _, m := range c.masters {
		maps.Copy(want, contentsOf(m, 1))
	}
	compareContents(c.t, want, contents(node))
}

// beginMove opens the slot of key for a move to another master, and moves that key.
func (c redisCluster) beginMove(key string, to server) (number int) {
	from, number := c.masterOf(key), slot.Of([]byte(key))
	to.run("CLUSTER SETSLOT %d IMPORTING %s", number, from.id())
	from.run("CLUSTER SETSLOT %d MIGRATING %s; MIGRATE %s %s 0 60000", number, to.id(), strings.Replace(to.addr, ":", " ", 1), key)
	return number
}

func TestARedisClusterImportsFromAnyOfItsNodes(t *testing.T) {
	t.Parallel()
	source := startRedisCluster(t)
	source.write(newRandom(t), 300)
	for _, n := range []server{startNode(t), startShards(t)} {
		for _, seed := range []server{source.masters[2], source.replica} {
			n.run("FLUSHALL; FUNCTION FLUSH")
			if s := n.imports("redis://" + seed.addr); s.Masters != 3 || s.Libraries != 1 || s.KeptLibraries != 0 || s.Kept != 0 || len(s.Warnings) > 0 {
				t.Errorf("%+v", s)
			}
			source.compare(n)
		}
	}

	n, first := startNode(t), source.masters[0]
	n.imports("--single-node", "redis://"+first.addr)
	n.expect("DBSIZE", first.run("DBSIZE"))
	source.masters[1].do("FUNCTION", "LOAD", "REPLACE", strings.Replace(library, "42", "7", 1))
	if s := n.imports("--replace", "redis://"+first.addr); !strings.Contains(fmt.Sprint(s.Warnings), "different code for the library lib") {
		t.Errorf("%+v", s)
	}
	n.expect("FCALL answer 0", "42")
}

func TestAnUnsettledRedisClusterIsRefused(t *testing.T) {
	t.Parallel()
	source, n := startRedisCluster(t), startNode(t)
	first, second := source.masters[0], source.masters[1]
	refused := func(url string, wants ...string) {
		t.Helper()
		launch(t, nil, n.addr, url).fails(append(wants, "nothing was written")...)
	}
	first.run("SET b 1; ACL SETUSER mover on >pw +psync +replconf +info")
	refused("redis://mover:pw@"+first.addr, "masters cannot be found", "NOPERM", "--single-node")
	first.run("ACL SETUSER mover +cluster|nodes")
	refused("redis://mover:pw@"+first.addr, "the master redis://"+second.addr, "WRONGPASS")

	number := source.beginMove("b", second)
	refused("redis://"+source.masters[2].addr, fmt.Sprintf("slot %d is being moved", number))
	n.expect("DBSIZE; FUNCTION LIST", "0; []")

	// The move is broken off, and leaves its copy behind.
	second.run("CLUSTER SETSLOT %d STABLE", number)
	first.run("CLUSTER SETSLOT %d STABLE; SET b 2", number)
	if s := n.imports("--replace", "redis://"+first.addr); !strings.Contains(fmt.Sprint(s.Warnings), "keys outside its slots") {
		t.Errorf("%+v", s)
	}
	n.expect("GET b", "2")

	first.run("CLUSTER DELSLOTSRANGE 5 9")
	refused("redis://"+first.addr, "slots 5 to 9 have no master")
}

func TestFollowingARedisCluster(t *testing.T) {
	t.Parallel()
	source, random := startRedisCluster(t), newRandom(t)
	for _, n := range []server{startNode(t), startShards(t)} {
		source.write(random, 100)
		p := launch(t, nil, n.addr, "--follow", "redis://"+source.replica.addr)
		source.write(random, 100)
		source.awaitApplied()
		source.masters[1].run("FLUSHALL")
		source.masters[2].run("CLIENT KILL TYPE replica; FUNCTION FLUSH")
		source.write(random, 20)
		source.awaitApplied()
		n.expect("FCALL answer 0", "42")
		for _, m := range source.masters {
			m.do("FUNCTION", "LOAD", "REPLACE", library+" -- for "+n.addr)
		}
		source.write(random, 20)
		if s := p.cutOver(); s.Masters != 3 || s.Commands == 0 || s.Kept != 0 || len(s.Warnings) > 0 {
			t.Errorf("%+v", s)
		}
		source.compare(n)
	}
}

func TestFollowingEndsWhenTheRedisClusterChanges(t *testing.T) {
	t.Parallel()
	for want, change := range map[string]func(redisCluster){
		"is being moved": func(c redisCluster) { c.beginMove("b", c.masters[1]) },
		"instead of":     func(c redisCluster) { c.replica.run("CLUSTER FAILOVER TAKEOVER") },
		"says that slot": func(c redisCluster) {
			_, _ = c.masters[0].conn.Do("SHUTDOWN", "NOSAVE", "NOW") // it hangs up
			c.replica.run("CLUSTER FAILOVER TAKEOVER")
		},
	} {
		t.Run(want, func(t *testing.T) {
			t.Parallel()
			source, n := startRedisCluster(t), startNode(t)
			source.masterOf("b").run("SET b 1")
			p := launch(t, nil, n.addr, "--follow", "--retry-for=10m", "redis://"+source.masters[2].addr)
			source.awaitApplied()
			change(source)
			p.fails("the import is incomplete", "the Redis Cluster has changed", want)
			n.expect("GET b", "1")
		})
	}
}
