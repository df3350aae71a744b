//go:build bench

// Bench measures Redoubt beside Redis and etcd, all started here on loopback.
// Only figures from one run can be compared.
package main

import (
	"context"
	"flag"
	"fmt"
	"os"
	"os/signal"
	"runtime"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/redoubt-kv/redoubt/integration/internal/cluster"
)

// sectionLimit bounds each section, whatever goes wrong.
const sectionLimit = 15 * time.Minute

type section struct {
	name string
	run  func(*bench) error
}

// bench is one section's servers and settings.
type bench struct {
	ctx       context.Context
	rounds    int
	redoubt   *cluster.Cluster
	leader    *cluster.Node
	launched  []int // the rivals' processes
	teardowns []func()
}

func main() {
	rounds := flag.Int("rounds", 5, "interleaved rounds, of which the median is shown")
	only := flag.String("only", "", "sections to run, separated by commas: throughput, scripts, failover, locks, watchers, leases, waiters, memory, scale, shards; endurance runs only if named")
	flag.Parse()
	if err := run(max(*rounds, 1), *only); err != nil {
		fmt.Fprintln(os.Stderr, "bench:", err)
		os.Exit(1)
	}
}

func run(rounds int, only string) error {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	sections := slices.DeleteFunc([]section{
		{"throughput", throughput}, {"scripts", scripts}, {"failover", failover},
		{"locks", locks}, {"watchers", watchers}, {"leases", leases}, {"waiters", waiters}, {"memory", memory}, {"scale", scale},
		{"shards", shards}, {"endurance", endurance},
	}, func(s section) bool {
		return (only != "" || s.name == "endurance") && !slices.Contains(strings.Split(only, ","), s.name)
	})
	if len(sections) == 0 {
		return fmt.Errorf("no section is called %q", only)
	}
	fmt.Printf("%s/%s, %d cores, medians of %d rounds\n", runtime.GOOS, runtime.GOARCH, runtime.NumCPU(), rounds)
	for _, s := range sections {
		fmt.Printf("\n## %s\n", s.name)
		if err := runSection(ctx, s, rounds); err != nil {
			return fmt.Errorf("%s: %w", s.name, err)
		}
	}
	return nil
}

func runSection(ctx context.Context, s section, rounds int) (err error) {
	ctx, cancel := context.WithTimeout(ctx, sectionLimit)
	defer cancel()
	b := &bench{ctx: ctx, rounds: rounds}
	if b.redoubt, err = cluster.Start(cluster.Config{}); err != nil {
		return err
	}
	defer b.redoubt.Close()
	defer context.AfterFunc(ctx, b.redoubt.Close)() // which ends every wait on it
	defer func() {
		for _, teardown := range slices.Backward(b.teardowns) {
			teardown()
		}
	}()
	if b.leader, err = b.redoubt.Leader(); err != nil {
		return err
	}
	return s.run(b)
}

// compare runs the measurements in turn, round after round, so that noise falls
// on all alike. It returns the median of each.
func (b *bench) compare(measurements ...func() (float64, error)) ([]float64, error) {
	samples, err := interleave(b.rounds, measurements)
	if err != nil {
		return nil, err
	}
	medians := make([]float64, len(samples))
	for i := range samples {
		medians[i] = quantile(samples[i], 0.5)
	}
	return medians, nil
}

func interleave[T any](rounds int, measurements []func() (T, error)) ([][]T, error) {
	samples := make([][]T, len(measurements))
	for range rounds {
		for i, measure := range measurements {
			sample, err := measure()
			if err != nil {
				return nil, err
			}
			samples[i] = append(samples[i], sample)
		}
	}
	return samples, nil
}

func quantile(samples []float64, q float64) float64 {
	return slices.Sorted(slices.Values(samples))[int(q*float64(len(samples)-1)+0.5)]
}

// dial returns connections spread over the nodes, closed with the section.
func (b *bench) dial(n int) ([]*cluster.Conn, error) {
	conns, nodes := make([]*cluster.Conn, n), b.redoubt.Live()
	for i := range conns {
		var err error
		if conns[i], err = nodes[i%len(nodes)].Dial(); err != nil {
			return nil, err
		}
		conns[i].Timeout = sectionLimit
		b.teardowns = append(b.teardowns, conns[i].Close)
	}
	return conns, nil
}

// do is Conn.Do with error replies as errors.
func do(conn *cluster.Conn, args ...string) (cluster.Reply, error) {
	reply, err := conn.Do(args...)
	if err != nil {
		return reply, err
	}
	return reply, reply.Err()
}
