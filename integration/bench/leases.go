//go:build bench

package main

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"time"

	"go.etcd.io/etcd/api/v3/etcdserverpb"
	etcd "go.etcd.io/etcd/client/v3"
)

const (
	leaseCount = 10_000
	renewEvery = 3 * time.Second
	// leaseTTL outlasts the other store's turn, so that leases are granted once.
	leaseTTL      = 5 * time.Minute
	renewalRounds = 3 // of each lease, in one measurement
)

// leaseStore is a store's servers, and a way to get a connection that holds leases.
type leaseStore struct {
	pids    []int
	connect func(n, leases int) (renewer, error)
}

// renewer renews one of its connection's leases, and waits for the answer.
type renewer func(lease int) error

// leases compares what the three servers of each store spend on renewals that come one by one.
func leases(b *bench) error {
	clients, err := b.startEtcd()
	if err != nil {
		return err
	}
	rival := leaseStore{b.launched, func(n, leases int) (renewer, error) { return b.leaseFromEtcd(clients[n%len(clients)], leases) }}
	redoubt := leaseStore{connect: b.leaseFromRedoubt}
	for _, n := range b.redoubt.Live() {
		redoubt.pids = append(redoubt.pids, n.Pid())
	}
	for _, connections := range []int{100, 2000} {
		ours, err := redoubt.renewals(connections)
		if err != nil {
			return err
		}
		theirs, err := rival.renewals(connections)
		if err != nil {
			return err
		}
		percents, err := b.compare(ours, theirs)
		if err != nil {
			return err
		}
		fmt.Printf("%d leases on %d connections, each renewed every %v: Redoubt %.1f%% of a core, etcd %.1f%%\n",
			leaseCount, connections, renewEvery, percents[0], percents[1])
	}
	return nil
}

// renewals grants the leases, and returns a measurement of the servers' load, in percent of a
// core, while renewals are spread evenly over time. A store that falls behind is charged for
// all of them as if it had not.
func (s leaseStore) renewals(connections int) (func() (float64, error), error) {
	renewers, each := make([]renewer, connections), leaseCount/connections
	const grantors = 50
	err := inParallel(grantors, func(n int) (err error) {
		for ; n < connections && err == nil; n += grantors {
			renewers[n], err = s.connect(n, each)
		}
		return err
	})
	return func() (float64, error) {
		before, err := s.cpuTime()
		began := time.Now()
		renewErr := inParallel(connections, func(n int) (err error) {
			for i := 0; i < renewalRounds*each && err == nil; i++ {
				time.Sleep(time.Until(began.Add(renewEvery * time.Duration(i*connections+n) / leaseCount)))
				err = renewers[n](i % each)
			}
			return err
		})
		after, laterErr := s.cpuTime()
		return 100 * (after - before).Seconds() / (renewalRounds * renewEvery).Seconds(), errors.Join(err, renewErr, laterErr)
	}, err
}

func (s leaseStore) cpuTime() (total time.Duration, err error) {
	for _, pid := range s.pids {
		spent, err := cpuTime(pid)
		if err != nil {
			return 0, err
		}
		total += spent
	}
	return total, nil
}

func (b *bench) leaseFromRedoubt(n, leases int) (renewer, error) {
	nodes := b.redoubt.Live()
	conn, err := nodes[n%len(nodes)].Dial()
	if err != nil {
		return nil, err
	}
	context.AfterFunc(b.ctx, conn.Close)
	var commands [][]string
	for i := range leases {
		key := fmt.Sprintf("lease:%d:%d:%d", leases, n, i)
		id, err := do(conn, "LEASE.GRANT", key, strconv.FormatInt(leaseTTL.Milliseconds(), 10))
		if err != nil {
			return nil, err
		}
		commands = append(commands, []string{"LEASE.RENEW", key, strconv.FormatInt(id.Int(), 10)})
	}
	return func(lease int) error {
		renewed, err := do(conn, commands[lease]...)
		if err == nil && renewed.Int() != 1 {
			err = errors.New("a lease of Redoubt's is over")
		}
		return err
	}, nil
}

// leaseFromEtcd renews on a stream that stays open, which is what costs etcd least.
func (b *bench) leaseFromEtcd(node *etcd.Client, leases int) (renewer, error) {
	conn, err := node.Dial(node.Endpoints()[0])
	if err != nil {
		return nil, err
	}
	context.AfterFunc(b.ctx, func() { _ = conn.Close() })
	service := etcdserverpb.NewLeaseClient(conn)
	var ids []int64
	for range leases {
		granted, err := service.LeaseGrant(b.ctx, &etcdserverpb.LeaseGrantRequest{TTL: int64(leaseTTL.Seconds())})
		if err != nil {
			return nil, err
		}
		ids = append(ids, granted.ID)
	}
	stream, err := service.LeaseKeepAlive(b.ctx)
	return func(lease int) error {
		if err := stream.Send(&etcdserverpb.LeaseKeepAliveRequest{ID: ids[lease]}); err != nil {
			return err
		}
		renewed, err := stream.Recv()
		if err == nil && renewed.TTL <= 0 {
			err = errors.New("a lease of etcd's is over")
		}
		return err
	}, err
}
