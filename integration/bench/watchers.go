//go:build bench

package main

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"sync"
	"time"

	etcd "go.etcd.io/etcd/client/v3"
	"go.uber.org/zap"

	"github.com/redoubt-kv/redoubt/integration/internal/cluster"
)

const (
	changesPerRound = 20
	// changeInterval is the pause after every watcher has had a change.
	changeInterval = 100 * time.Millisecond
)

// audience is how many watch one path. The connections are spread evenly over the nodes.
type audience struct{ connections, watchersEach int }

func (a audience) size() int { return a.connections * a.watchersEach }

// watchedStore is one of the rivals. Both get their changes through the leader.
type watchedStore interface {
	change(path, value string) error
	// watch returns once the audience is in place. From then until stop returns, heard is
	// called with each change that a watcher gets, and failed with each error.
	watch(a audience, path string, heard func(watcher int, value string), failed func(error)) (stop func(), err error)
}

func watchers(b *bench) error {
	writer, err := b.leader.Dial()
	if err != nil {
		return err
	}
	defer writer.Close()
	rival, err := b.startWatchedEtcd()
	if err != nil {
		return err
	}
	ours := watchedRedoubt{writer, b.redoubt.Live()}
	for _, a := range []audience{{1000, 1}, {1000, 10}, {10, 1000}} {
		measure := func(store watchedStore) func() ([]float64, error) {
			return func() ([]float64, error) { return b.watchDelays(store, a) }
		}
		rounds, err := interleave(b.rounds, []func() ([]float64, error){measure(ours), measure(rival)})
		if err != nil {
			return err
		}
		redoubt, other := slices.Concat(rounds[0]...), slices.Concat(rounds[1]...)
		fmt.Printf("%d watchers on %d connections each got all %d changes; from sending one, p50 and p99: "+
			"Redoubt %.1f ms, %.1f ms; etcd %.1f ms, %.1f ms; ratio of p99 %.2f\n",
			a.size(), a.connections, len(redoubt)/a.size(), quantile(redoubt, 0.5), quantile(redoubt, 0.99),
			quantile(other, 0.5), quantile(other, 0.99), quantile(redoubt, 0.99)/quantile(other, 0.99))
	}
	return nil
}

// watchDelays makes one change at a time, and returns how many milliseconds each took to each
// watcher. The first warms up the connections, and is left out.
func (b *bench) watchDelays(store watchedStore, a audience) ([]float64, error) {
	type hearing struct {
		watcher int
		value   string
		at      time.Time
	}
	ctx, fail := context.WithCancelCause(b.ctx)
	var mu sync.Mutex
	hearings, allHeard := make([]hearing, 0, a.size()), make(chan []hearing, 1)
	path := fmt.Sprint(time.Now().UnixNano())
	stop, err := store.watch(a, path, func(watcher int, value string) {
		now := time.Now()
		mu.Lock()
		defer mu.Unlock()
		hearings = append(hearings, hearing{watcher, value, now})
		if len(hearings) < a.size() {
			return
		}
		select {
		case allHeard <- hearings:
		case <-ctx.Done():
		}
		hearings = make([]hearing, 0, a.size())
	}, fail)
	defer stop()
	defer fail(nil)
	if err != nil {
		return nil, err
	}
	var delays []float64
	for n := range changesPerRound + 1 {
		time.Sleep(changeInterval)
		value, sent := strconv.Itoa(n), time.Now()
		if err := store.change(path, value); err != nil {
			return nil, err
		}
		select {
		case all := <-allHeard:
			had := make([]bool, a.size())
			for _, h := range all {
				if h.value != value || had[h.watcher] {
					return nil, fmt.Errorf("watcher %d got change %s out of turn", h.watcher, h.value)
				}
				had[h.watcher] = true
				delays = append(delays, float64(h.at.Sub(sent))/float64(time.Millisecond))
			}
		case <-ctx.Done():
			return nil, context.Cause(ctx)
		}
	}
	return delays[a.size():], nil
}

type watchedRedoubt struct {
	writer *cluster.Conn
	nodes  []*cluster.Node
}

func (r watchedRedoubt) change(path, value string) error {
	_, err := do(r.writer, "CFG.SET", "store", path, value)
	return err
}

// Like etcd's client, it has a goroutine for each connection, which passes changes to one for each watcher.
func (r watchedRedoubt) watch(a audience, path string, heard func(int, string), failed func(error)) (stop func(), err error) {
	var conns []*cluster.Conn
	var readers sync.WaitGroup
	stop = func() {
		for _, conn := range conns {
			conn.Close()
		}
		readers.Wait()
	}
	listed, err := do(r.writer, "CFG.LIST", "store", "PREFIX", path)
	if err != nil {
		return stop, err
	}
	subscribe := slices.Repeat([][]string{{"CFG.SUBSCRIBE", "store", listed.Elems[0].Text, "PREFIX", path}}, a.watchersEach)
	for i := range a.connections {
		conn, err := r.nodes[i%len(r.nodes)].Dial()
		if err != nil {
			return stop, err
		}
		conns = append(conns, conn)
		ids, err := subscribeAll(conn, subscribe)
		if err != nil {
			return stop, err
		}
		watches := map[int64]chan cluster.Reply{}
		for j, id := range ids {
			changes := make(chan cluster.Reply)
			watches[id] = changes
			readers.Go(func() {
				for change := range changes {
					heard(i*a.watchersEach+j, change.Elems[3].Text)
				}
			})
		}
		readers.Go(func() { failed(passChanges(conn, watches)) })
	}
	return stop, nil
}

func subscribeAll(conn *cluster.Conn, commands [][]string) (ids []int64, err error) {
	err = conn.Send(commands...)
	for err == nil && len(ids) < len(commands) {
		var reply cluster.Reply
		reply, err = conn.Receive()
		err = errors.Join(err, reply.Err())
		if err == nil && reply.Elems[0].Text == "cfg.subscribe" {
			ids = append(ids, reply.Elems[2].Int())
		}
	}
	return ids, err
}

// passChanges closes the watches once the connection or a subscription has ended.
func passChanges(conn *cluster.Conn, watches map[int64]chan cluster.Reply) error {
	for _, changes := range watches {
		defer close(changes)
	}
	for {
		message, err := conn.Receive()
		if err != nil {
			return err
		}
		switch message.Elems[0].Text {
		case "cfg.ended":
			return errors.New(message.Elems[3].Text)
		case "cfg.changes":
			for _, change := range message.Elems[4].Elems {
				watches[message.Elems[2].Int()] <- change
			}
		}
	}
}

type watchedEtcd struct {
	ctx       context.Context
	leader    *etcd.Client
	endpoints []string
}

func (b *bench) startWatchedEtcd() (watchedEtcd, error) {
	e := watchedEtcd{ctx: b.ctx}
	clients, err := b.startEtcd()
	if err != nil {
		return e, err
	}
	for _, client := range clients {
		e.endpoints = append(e.endpoints, client.Endpoints()[0])
		status, err := client.Status(b.ctx, client.Endpoints()[0])
		if err != nil {
			return e, err
		}
		if status.Leader == status.Header.MemberId {
			e.leader = client
		}
	}
	if e.leader == nil {
		return e, errors.New("etcd has no leader")
	}
	return e, nil
}

func (e watchedEtcd) change(path, value string) error {
	_, err := e.leader.Put(e.ctx, path, value)
	return err
}

func (e watchedEtcd) watch(a audience, path string, heard func(int, string), failed func(error)) (stop func(), err error) {
	var clients []*etcd.Client
	var readers sync.WaitGroup
	stop = func() {
		for _, client := range clients {
			_ = client.Close()
		}
		readers.Wait()
	}
	for i := range a.connections {
		client, err := etcd.New(etcd.Config{Endpoints: []string{e.endpoints[i%len(e.endpoints)]}, Context: e.ctx, Logger: zap.NewNop()})
		if err != nil {
			return stop, err
		}
		clients = append(clients, client)
		for j := range a.watchersEach {
			responses := client.Watch(e.ctx, path, etcd.WithPrefix(), etcd.WithCreatedNotify())
			if created := <-responses; !created.Created {
				return stop, errors.Join(errors.New("etcd refused a watch"), created.Err())
			}
			readers.Go(func() {
				for response := range responses {
					for _, event := range response.Events {
						heard(i*a.watchersEach+j, string(event.Kv.Value))
					}
				}
				failed(errors.New("a watch of etcd has ended"))
			})
		}
	}
	return stop, nil
}
