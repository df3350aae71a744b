//go:build bench

package main

import (
	"errors"
	"fmt"
	"strings"
	"time"
)

const enduranceTime = 10 * time.Minute

var loads = []load{
	{"SET, 1 client", "set", 1, 1, 3000},
	{"SET, 50 clients", "set", 50, 1, 60_000},
	{"SET, 50 clients × 16 pipelined", "set", 50, 16, 600_000},
	{"GET, 50 clients", "get", 50, 1, 150_000},
	{"GET, 50 clients × 16 pipelined", "get", 50, 16, 1_000_000},
}

// row is one load's figures.
type row struct {
	load
	redis, leader, follower, etcd figures
}

func throughput(b *bench) error {
	redis, err := b.startRedis()
	if err != nil {
		return err
	}
	etcd, err := b.filledEtcd()
	if err != nil {
		return err
	}
	follower := b.redoubt.Others(b.leader)[0].Addr
	for _, addr := range []string{redis, b.leader.Addr} { // fills nearly all keys
		if _, err := b.overRESP(addr, loads[2].args()...)(); err != nil {
			return err
		}
	}
	fmt.Println("| Requests/s (p50, p99 in ms) | Redis | etcd | Redoubt | Share of Redis | Times etcd | Through a follower | Share of the leader |")
	fmt.Println("|---|---|---|---|---|---|---|---|")
	var rows []row
	for _, l := range loads {
		samples, err := interleave(b.rounds, []func() (figures, error){
			b.overRESP(redis, l.args()...), b.overRESP(b.leader.Addr, l.args()...), b.overRESP(follower, l.args()...), b.overEtcd(etcd, l),
		})
		if err != nil {
			return err
		}
		r := row{l, medians(samples[0]), medians(samples[1]), medians(samples[2]), medians(samples[3])}
		fmt.Printf("| %s | %v | %v | %v | %.2f | %.1f | %v | %.2f |\n",
			l.name, r.redis, r.etcd, r.leader, r.leader.rate/r.redis.rate, r.leader.rate/r.etcd.rate, r.follower, r.follower.rate/r.leader.rate)
		rows = append(rows, r)
	}
	return errors.Join(b.checkLeader(), writeChart(rows))
}

// checkLeader fails a section whose columns would be mislabelled.
func (b *bench) checkLeader() error {
	leader, err := b.redoubt.Leader()
	if err == nil && leader != b.leader {
		return fmt.Errorf("leadership moved from %s to %s", b.leader.Name, leader.Name)
	}
	return err
}

// endurance counts the elections under as much load as the cluster takes.
func endurance(b *bench) error {
	before, err := b.leader.Info("raft")
	if err != nil {
		return err
	}
	nodes, began := b.redoubt.Live(), time.Now()
	requests := make([]int, len(nodes))
	err = inParallel(len(nodes), func(i int) error {
		for turn := i; time.Since(began) < enduranceTime; turn++ {
			l := loads[1+turn%(len(loads)-1)]
			if _, err := b.overRESP(nodes[i].Addr, l.args()...)(); err != nil {
				return err
			}
			requests[i] += l.requests
		}
		return nil
	})
	after, infoErr := b.leader.Info("raft")
	if err := errors.Join(err, infoErr); err != nil {
		return err
	}
	fmt.Printf("%v of 50 clients on each node, requests by node %s: %d elections\n",
		time.Since(began).Round(time.Second), strings.Trim(fmt.Sprint(requests), "[]"), after.Int("raft_term")-before.Int("raft_term"))
	return nil
}
