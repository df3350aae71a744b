//go:build bench

package main

import (
	"encoding/csv"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"os/exec"
	"slices"
	"strconv"
	"strings"
	"time"

	etcd "go.etcd.io/etcd/client/v3"
)

const (
	loadKeys, loadValueBytes = 100_000, 256
	etcdLoadTime             = 2 * time.Second
)

// load is random keys set or got by some clients.
type load struct {
	name, command     string
	clients, pipeline int
	requests          int // for redis-benchmark: about a second's worth
}

func (l load) args() []string {
	return strings.Fields(fmt.Sprintf("-t %s -c %d -P %d -n %d -d %d -r %d", l.command, l.clients, l.pipeline, l.requests, loadValueBytes, loadKeys))
}

// figures are requests per second, and latencies in milliseconds.
type figures struct{ rate, p50, p99 float64 }

func (f figures) String() string { return fmt.Sprintf("%.0f (%.2f, %.2f)", f.rate, f.p50, f.p99) }

func medians(samples []figures) figures {
	var rates, p50s, p99s []float64
	for _, f := range samples {
		rates, p50s, p99s = append(rates, f.rate), append(p50s, f.p50), append(p99s, f.p99)
	}
	return figures{quantile(rates, 0.5), quantile(p50s, 0.5), quantile(p99s, 0.5)}
}

// overRESP returns a measurement by redis-benchmark, which fails at any error reply.
func (b *bench) overRESP(addr string, args ...string) func() (figures, error) {
	return func() (f figures, err error) {
		host, port, _ := net.SplitHostPort(addr)
		out, err := exec.CommandContext(b.ctx, "redis-benchmark", append([]string{"-h", host, "-p", port, "--csv"}, args...)...).Output()
		if err != nil {
			return f, fmt.Errorf("redis-benchmark %v: %w", args, err)
		}
		reader := csv.NewReader(strings.NewReader(string(out)))
		reader.LazyQuotes = true
		rows, err := reader.ReadAll()
		if err != nil || len(rows) != 2 {
			return f, fmt.Errorf("redis-benchmark printed %q", out)
		}
		for name, field := range map[string]*float64{"rps": &f.rate, "p50_latency_ms": &f.p50, "p99_latency_ms": &f.p99} {
			column := slices.Index(rows[0], name)
			if column < 0 {
				return f, fmt.Errorf("redis-benchmark printed no %s", name)
			}
			if *field, err = strconv.ParseFloat(rows[1][column], 64); err != nil {
				return f, err
			}
		}
		return f, nil
	}
}

// redisBenchmark is overRESP for the rate alone.
func (b *bench) redisBenchmark(addr string, args ...string) func() (float64, error) {
	return func() (float64, error) {
		f, err := b.overRESP(addr, args...)()
		return f.rate, err
	}
}

func loadKey(i int) string { return fmt.Sprintf("key:%012d", i) }

// filledEtcd starts etcd with all of the load's keys, and returns a client of its leader.
func (b *bench) filledEtcd() (*etcd.Client, error) {
	const perTransaction = 100
	clients, err := b.startEtcd()
	if err != nil {
		return nil, err
	}
	for first := 0; first < loadKeys; first += perTransaction {
		var puts []etcd.Op
		for i := range perTransaction {
			puts = append(puts, etcd.OpPut(loadKey(first+i), strings.Repeat("x", loadValueBytes)))
		}
		if _, err := clients[0].Txn(b.ctx).Then(puts...).Commit(); err != nil {
			return nil, err
		}
	}
	for _, client := range clients {
		if status, err := client.Status(b.ctx, client.Endpoints()[0]); err == nil && status.Leader == status.Header.MemberId {
			return client, nil
		}
	}
	return nil, errors.New("etcd has no leader")
}

// overEtcd returns a measurement with a caller for each request that the load keeps open.
func (b *bench) overEtcd(client *etcd.Client, l load) func() (figures, error) {
	value := strings.Repeat("x", loadValueBytes)
	return func() (figures, error) {
		latencies, began := make([][]float64, l.clients*l.pipeline), time.Now()
		err := inParallel(len(latencies), func(i int) error {
			for time.Since(began) < etcdLoadTime {
				key, sent := loadKey(rand.N(loadKeys)), time.Now()
				op := etcd.OpGet(key)
				if l.command == "set" {
					op = etcd.OpPut(key, value)
				}
				if _, err := client.Do(b.ctx, op); err != nil {
					return err
				}
				latencies[i] = append(latencies[i], time.Since(sent).Seconds()*1000)
			}
			return nil
		})
		took, all := time.Since(began), slices.Concat(latencies...)
		if err != nil {
			return figures{}, err
		}
		time.Sleep(200 * time.Millisecond) // it commits to its database later, which must not fall on the next server
		return figures{float64(len(all)) / took.Seconds(), quantile(all, 0.5), quantile(all, 0.99)}, nil
	}
}
