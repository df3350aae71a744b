//go:build bench

package main

import (
	"errors"
	"fmt"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	"go.etcd.io/etcd/client/v3/concurrency"
)

const (
	contenders = 50
	contendFor = 3 * time.Second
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
