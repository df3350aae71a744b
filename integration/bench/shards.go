//go:build bench

package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"net"
	"os/exec"
	"slices"
	"strings"
	"time"

	"github.com/redoubt-kv/redoubt/integration/internal/cluster"
)

const busyShards, idleShards = 4, 16

// shards measures what sharding costs where it cannot gain: all nodes share one machine.
func shards(b *bench) error {
	cluster.Kill(b.redoubt.Nodes()...)
	for _, part := range []func() error{b.shardedThroughput, b.shardedMemory, b.shardedIdling} {
		err := part()
		if err != nil {
			return err
		}
	}
	return nil
}

// startSharded returns three nodes with cluster ports, once their leaders are spread. Zero shards is unsharded.
func (b *bench) startSharded(shards int) (*cluster.Cluster, cluster.Masters, error) {
	c, _, err := b.startClusterWith(cluster.Config{Shards: shards, ClusterPort: true})
	if err != nil {
		return nil, nil, err
	}
	masters, err := c.SettledMasters()
	return c, masters, err
}

func (b *bench) shardedThroughput() error {
	unsharded, leader, err := b.startSharded(0)
	if err != nil {
		return err
	}
	defer cluster.Kill(unsharded.Nodes()...)
	sharded, leaders, err := b.startSharded(busyShards)
	if err != nil {
		return err
	}
	defer cluster.Kill(sharded.Nodes()...)
	redis, masters, err := b.startRedisCluster()
	if err != nil {
		return err
	}
	defer func() {
		for _, master := range redis {
			master.stop()
		}
	}()
	var plain []*route
	for _, addr := range sharded.Addrs() {
		plain = append(plain, newRoute(func(string) string { return addr }))
	}

	set := newExchange("+OK\r\n", func(key int) []string { return []string{"SET", loadKey(key), slotLoadValue} })
	get := newExchange(fmt.Sprintf("$%d\r\n%s\r\n", len(slotLoadValue), slotLoadValue), func(key int) []string { return []string{"GET", loadKey(key)} })
	var columns [][]*slotClient
	for _, routes := range [][]*route{{newRoute(leader.Of)}, {newRoute(leaders.Of)}, plain, {newRoute(masters.Of)}} {
		clients, err := b.dialClients(routes...)
		if err == nil {
			err = fillSlots(clients, set)
		}
		if err != nil {
			return err
		}
		columns = append(columns, clients)
	}

	fmt.Println("| Requests/s, 50 clients | Unsharded | Four shards, cluster client | Share of unsharded | Four shards, plain client | Share of unsharded | Redis Cluster |")
	fmt.Println("|---|---|---|---|---|---|---|")
	for _, l := range []slotLoad{
		{"SET", set, 1, false}, {"SET × 16 pipelined", set, 16, false}, {"SET × 16 pipelined, to one master at a time", set, 16, true},
		{"GET", get, 1, false}, {"GET × 16 pipelined", get, 16, false}, {"GET × 16 pipelined, to one master at a time", get, 16, true},
	} {
		rates, err := b.compare(l.through(columns[0]), l.through(columns[1]), l.through(columns[2]), l.through(columns[3]))
		if err != nil {
			return fmt.Errorf("%s: %w", l.name, err)
		}
		fmt.Printf("| %s | %.0f | %.0f | %.2f | %.0f | %.2f | %.0f |\n", l.name, rates[0], rates[1], rates[1]/rates[0], rates[2], rates[2]/rates[0], rates[3])
	}
	return printShardLoad(sharded)
}

// startRedisCluster starts three masters without replicas, which sync before every reply.
func (b *bench) startRedisCluster() (servers []plainRedis, masters cluster.Masters, err error) {
	create := []string{"--cluster-yes", "--cluster", "create"}
	for range 3 {
		bus, err := b.redoubt.FreeAddr()
		if err != nil {
			return nil, nil, err
		}
		_, busPort, _ := net.SplitHostPort(bus)
		server, err := b.startPlainRedis(0, "--appendonly", "yes", "--appendfsync", "always", "--cluster-enabled", "yes", "--cluster-port", busPort)
		if err != nil {
			return nil, nil, err
		}
		servers, create = append(servers, server), append(create, server.addr)
	}
	out, err := exec.CommandContext(b.ctx, "redis-cli", create...).CombinedOutput()
	if err != nil {
		return nil, nil, fmt.Errorf("redis-cli --cluster create: %w\n%s", err, out)
	}
	for _, server := range servers {
		err = errors.Join(err, cluster.Eventually(func() error {
			info, err := ask(server.addr, "CLUSTER", "INFO")
			if err == nil && !strings.Contains(info.Text, "cluster_state:ok") {
				return errors.New("the Redis Cluster does not come up")
			}
			return err
		}))
	}
	masters, readErr := cluster.ReadMasters(servers[0].addr)
	return servers, masters, errors.Join(err, readErr)
}

func (b *bench) shardedMemory() error {
	var resting, peak [2]float64
	for i, shards := range []int{0, busyShards} {
		c, masters, err := b.startSharded(shards)
		if err != nil {
			return err
		}
		err = fillMasters(masters, million)
		if err != nil {
			return err
		}
		time.Sleep(restTime)
		for _, n := range c.Nodes() {
			now, nowErr := residentMB(n.Pid(), "VmRSS")
			most, mostErr := residentMB(n.Pid(), "VmHWM")
			resting[i], peak[i], err = max(resting[i], now), max(peak[i], most), errors.Join(err, nowErr, mostErr)
		}
		err = errors.Join(err, holds(c.Addrs()[0], million))
		if err != nil {
			return err
		}
		cluster.Kill(c.Nodes()...)
	}
	fmt.Println("\n| Resident MB of the largest node, 1,000,000 strings of 100 bytes | Unsharded | Four shards | Ratio |\n|---|---|---|---|")
	fmt.Printf("| After %v of rest | %.0f | %.0f | %.2f |\n", restTime, resting[0], resting[1], resting[1]/resting[0])
	fmt.Printf("| Peak | %.0f | %.0f | %.2f |\n", peak[0], peak[1], peak[1]/peak[0])
	return nil
}

// fillMasters sends each master its own keys, side by side. A plain client's pipeline
// would wait for a commit whenever it turns to another shard.
func fillMasters(masters cluster.Masters, keys int) error {
	keysAt := map[string][]int{}
	for key := range keys {
		addr := masters.Of(keyName(key))
		keysAt[addr] = append(keysAt[addr], key)
	}
	addrs := slices.Collect(maps.Keys(keysAt))
	return inParallel(len(addrs), func(i int) error {
		own := keysAt[addrs[i]]
		return fill(addrs[i], 0, len(own), func(n int) []string { return setString(own[n]) })
	})
}

func (b *bench) shardedIdling() error {
	c, _, err := b.startSharded(idleShards)
	if err != nil {
		return err
	}
	percents, err := idleCPUOf(c.Nodes())
	if err != nil {
		return err
	}
	fmt.Printf("\nCPU of each node with %d idle shards, in percent of a core: %.2f, at most %.2f\n", idleShards, percents, slices.Max(percents))
	return nil
}

// printShardLoad shows, by the servers' own count, that the load was spread over the shards.
func printShardLoad(c *cluster.Cluster) error {
	reply, err := c.Nodes()[0].Do("REDOUBT", "STATUS")
	if err != nil {
		return err
	}
	var members []struct {
		Shards []struct {
			ID         int
			Operations float64
		}
	}
	err = json.Unmarshal([]byte(reply.Text), &members)
	if err != nil {
		return err
	}
	percents, total := make([]float64, c.Shards()), 0.0
	for _, member := range members {
		for _, shard := range member.Shards {
			percents[shard.ID-1] += shard.Operations
			total += shard.Operations
		}
	}
	for i := range percents {
		percents[i] *= 100 / total
	}
	fmt.Printf("\nEach shard's part of the operations, in percent: %.1f\n", percents)
	return nil
}
