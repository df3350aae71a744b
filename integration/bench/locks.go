//go:build bench

package main

import (
	"errors"
	"fmt"
	"os"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"go.etcd.io/etcd/client/v3/concurrency"

	"github.com/redoubt-kv/redoubt/integration/internal/cluster"
)

const (
	contenders  = 50
	contendFor  = 3 * time.Second
	idleWaiters = 10_000
	idleFor     = 10 * time.Second
)

// inParallel runs f(0) to f(n-1) at once.
func inParallel(n int, f func(i int) error) error {
	errs := make([]error, n)
	var all sync.WaitGroup
	for i := range n {
		all.Go(func() { errs[i] = f(i) })
	}
	all.Wait()
	for _, err := range errs {
		if err != nil {
			return err
		}
	}
	return nil
}

// handOffs returns a measurement of how often per second the lock changes hands,
// when each contender takes it and releases it at once.
func handOffs(takeAndRelease func(contender int) error) func() (float64, error) {
	return func() (float64, error) {
		var count atomic.Int64
		began := time.Now()
		err := inParallel(contenders, func(i int) (err error) {
			for ; err == nil && time.Since(began) < contendFor; count.Add(1) {
				err = takeAndRelease(i)
			}
			return err
		})
		return float64(count.Load()) / time.Since(began).Seconds(), err
	}
}

func locks(b *bench) error {
	conns, err := b.dial(contenders)
	if err != nil {
		return err
	}
	clients, err := b.startEtcd()
	if err != nil {
		return err
	}
	mutexes := make([]*concurrency.Mutex, contenders)
	for i := range mutexes {
		session, err := concurrency.NewSession(clients[i%len(clients)])
		if err != nil {
			return err
		}
		mutexes[i] = concurrency.NewMutex(session, "lock")
	}
	m, err := b.compare(handOffs(func(i int) error {
		if token, err := do(conns[i], "LOCK.ACQUIRE", "lock", strconv.Itoa(i), "60000", "WAIT", "60000"); err != nil || token.Null {
			return errors.Join(errors.New("lock not granted"), err)
		}
		_, err := do(conns[i], "LOCK.RELEASE", "lock", strconv.Itoa(i))
		return err
	}), handOffs(func(i int) error {
		if err := mutexes[i].Lock(b.ctx); err != nil {
			return err
		}
		return mutexes[i].Unlock(b.ctx)
	}))
	if err != nil {
		return err
	}
	fmt.Printf("hand-offs per second, %d contenders over all nodes: Redoubt %.0f, etcd %.0f, ratio %.2f\n", contenders, m[0], m[1], m[0]/m[1])
	return nil
}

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
	fmt.Printf("CPU per node, in percent of a core: %.2f idle, %.2f with %d waiters over all nodes\n", without, with, idleWaiters)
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

// idleCPU returns the mean load of a node over idleFor, in percent.
func (b *bench) idleCPU() (float64, error) {
	time.Sleep(2 * time.Second) // for the collector to finish with what came before
	before, err := b.cpuTicks()
	time.Sleep(idleFor)
	after, laterErr := b.cpuTicks()
	// A tick is a hundredth of a second, so ticks per second are percent.
	return float64(after-before) / idleFor.Seconds() / float64(len(b.redoubt.Live())), errors.Join(err, laterErr)
}

func (b *bench) cpuTicks() (ticks int, err error) {
	for _, n := range b.redoubt.Live() {
		stat, err := os.ReadFile(fmt.Sprintf("/proc/%d/stat", n.Pid()))
		if err != nil {
			return 0, fmt.Errorf("this section needs Linux: %w", err)
		}
		_, fields, _ := strings.Cut(string(stat), ") ")
		for _, field := range strings.Fields(fields)[11:13] { // user and system time
			n, _ := strconv.Atoi(field)
			ticks += n
		}
	}
	return ticks, nil
}
