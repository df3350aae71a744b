//go:build bench

package main

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"time"

	"github.com/redoubt-kv/redoubt/integration/internal/cluster"
)

const (
	idleWaiters = 10_000
	idleFor     = 10 * time.Second
)

func waiters(b *bench) error {
	if _, err := b.leader.Do("LOCK.ACQUIRE", "lock", "holder", "3600000"); err != nil {
		return err
	}
	without, err := b.idleCPU()
	if err != nil {
		return err
	}
	conns, err := b.dial(idleWaiters)
	for i := 0; err == nil && i < len(conns); i++ {
		err = conns[i].Send([]string{"LOCK.ACQUIRE", "lock", strconv.Itoa(i), "1000", "WAIT", "3600000"})
	}
	if err := errors.Join(err, b.awaitBlocked(idleWaiters)); err != nil {
		return err
	}
	with, err := b.idleCPU()
	if err != nil {
		return err
	}
	fmt.Printf("CPU of the leader and the followers, in percent of a core: %.2f idle, %.2f with %d waiters over all nodes\n", without, with, idleWaiters)
	return b.awaitBlocked(idleWaiters)
}

func (b *bench) awaitBlocked(want int64) error {
	return cluster.Eventually(func() error {
		var blocked int64
		for _, n := range b.redoubt.Live() {
			info, err := n.Info("clients")
			if err != nil {
				return err
			}
			blocked += info.Int("blocked_clients")
		}
		if blocked != want {
			return fmt.Errorf("%d clients are blocked, not %d", blocked, want)
		}
		return nil
	})
}

// idleCPU returns each node's load over idleFor, in percent, the leader's first.
func (b *bench) idleCPU() ([]float64, error) {
	return idleCPUOf(append([]*cluster.Node{b.leader}, b.redoubt.Others(b.leader)...))
}

func idleCPUOf(nodes []*cluster.Node) (percents []float64, err error) {
	time.Sleep(restTime) // for the collector to finish with what came before
	percents = make([]float64, len(nodes))
	return percents, inParallel(len(nodes), func(i int) error {
		before, err := cpuTime(nodes[i].Pid())
		time.Sleep(idleFor)
		after, laterErr := cpuTime(nodes[i].Pid())
		percents[i] = 100 * (after - before).Seconds() / idleFor.Seconds()
		return errors.Join(err, laterErr)
	})
}

// cpuTime adds up what the scheduler has counted, which is finer than clock ticks.
func cpuTime(pid int) (total time.Duration, err error) {
	threads, _ := filepath.Glob(fmt.Sprintf("/proc/%d/task/*/schedstat", pid))
	if len(threads) == 0 {
		return 0, errors.New("this section needs Linux")
	}
	for _, path := range threads {
		var spent time.Duration
		stat, err := os.ReadFile(path)
		if err == nil {
			_, err = fmt.Sscan(string(stat), &spent)
		}
		if err != nil {
			return 0, err
		}
		total += spent
	}
	return total, nil
}
