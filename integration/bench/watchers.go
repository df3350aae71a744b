//go:build bench

package main

import (
	"errors"
	"fmt"
	"strconv"
	"time"

	etcd "go.etcd.io/etcd/client/v3"
)

const (
	watcherCount    = 1000
	changesPerRound = 20
	changeInterval  = 200 * time.Millisecond
)

// watchDelays makes changes whose values are the time they were sent. next blocks
// until a watcher has more of them. It returns every delay, in milliseconds.
func (b *bench) watchDelays(change func(value string) error, next func(watcher int) (values []string, err error)) ([]float64, error) {
	changes, began := changesPerRound*b.rounds, time.Now()
	delays := make([]float64, watcherCount*changes)
	return delays, inParallel(watcherCount+1, func(i int) error {
		for n := 0; i == watcherCount && n < changes; n++ {
			time.Sleep(changeInterval)
			if err := change(strconv.FormatInt(int64(time.Since(began)), 10)); err != nil {
				return err
			}
		}
		for seen := 0; i < watcherCount && seen < changes; {
			values, err := next(i)
			if err != nil || seen+len(values) > changes {
				return errors.Join(fmt.Errorf("watcher %d failed after %d changes", i, seen), err)
			}
			for _, value := range values {
				sent, _ := strconv.ParseInt(value, 10, 64)
				delays[i*changes+seen] = float64(time.Since(began)-time.Duration(sent)) / float64(time.Millisecond)
				seen++
			}
		}
		return nil
	})
}

func watchers(b *bench) error {
	for _, store := range []struct {
		name    string
		measure func() ([]float64, error)
	}{{"Redoubt", b.watchRedoubt}, {"etcd", b.watchEtcd}} {
		delays, err := store.measure()
		if err != nil {
			return err
		}
		fmt.Printf("%s: %d watchers each got all %d changes; from sending a change, p50 %.1f ms, p99 %.1f ms\n",
			store.name, watcherCount, len(delays)/watcherCount, quantile(delays, 0.5), quantile(delays, 0.99))
	}
	return nil
}

func (b *bench) watchRedoubt() ([]float64, error) {
	conns, err := b.dial(watcherCount + 1)
	if err != nil {
		return nil, err
	}
	revisions := make([]int64, watcherCount)
	return b.watchDelays(func(value string) error {
		_, err := do(conns[watcherCount], "CFG.SET", "store", "path", value)
		return err
	}, func(i int) (values []string, err error) {
		reply, err := do(conns[i], "CFG.WATCH", "store", fmt.Sprint(revisions[i]), "BLOCK", "60000")
		if err != nil {
			return nil, err
		}
		revisions[i] = reply.Elems[0].Int()
		for _, event := range reply.Elems[1].Elems {
			values = append(values, event.Elems[3].Text)
		}
		return values, nil
	})
}

func (b *bench) watchEtcd() ([]float64, error) {
	clients, err := b.startEtcd()
	if err != nil {
		return nil, err
	}
	watches := make([]etcd.WatchChan, watcherCount)
	for i := range watches {
		watches[i] = clients[i%len(clients)].Watch(b.ctx, "path", etcd.WithCreatedNotify())
		<-watches[i]
	}
	return b.watchDelays(func(value string) error {
		_, err := clients[0].Put(b.ctx, "path", value)
		return err
	}, func(i int) (values []string, err error) {
		response := <-watches[i]
		for _, event := range response.Events {
			values = append(values, string(event.Kv.Value))
		}
		return values, errors.Join(response.Err(), b.ctx.Err())
	})
}
