// Compat runs Redis's own test suite against a follower of a three-node cluster,
// with a fresh cluster for each unit, and prints what passed and what failed.
// In cluster mode it runs against the cluster port of a single node. For comparison
// it runs against a redis-server.
//
// It needs a checkout of Redis 7.2 and tclsh 8.5 or later. It builds nothing of
// Redis, and runs a copy of the suite so that the checkout stays untouched.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/signal"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"time"
)

const allUnits = "type/string type/incr type/list type/list-3 type/set type/zset type/hash type/stream type/stream-cgroups " +
	"keyspace expire scan sort multi pubsub bitops bitfield hyperloglog geo dump scripting functions tracking protocol slowlog"

type options struct {
	source, units, logs string
	parallel            int
	limit               time.Duration
	target              target
}

func main() {
	var o options
	flag.StringVar(&o.source, "src", "", "a checkout of Redis 7.2")
	flag.StringVar(&o.units, "units", "", "the units to run, separated by commas or spaces (default: all)")
	flag.StringVar(&o.logs, "logs", filepath.Join("bin", "compat"), "where each unit's output is kept")
	flag.IntVar(&o.parallel, "parallel", 4, "how many units run at once")
	flag.DurationVar(&o.limit, "limit", 20*time.Minute, "the time limit of one unit")
	flag.BoolVar(&o.target.clusterMode, "cluster", false, "run the suite in cluster mode, against a cluster port")
	flag.IntVar(&o.target.shards, "shards", 0, "the number of shards, in cluster mode")
	flag.StringVar(&o.target.redis, "redis", "", "a redis-server program to test in place of Redoubt")
	flag.Parse()
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	err := run(ctx, o)
	if stop(); err != nil {
		fmt.Fprintln(os.Stderr, "compat:", err)
		os.Exit(1)
	}
}

func run(ctx context.Context, o options) error {
	units := strings.Fields(strings.ReplaceAll(o.units, ",", " "))
	if len(units) == 0 {
		units = strings.Fields(allUnits)
	}
	if o.source == "" || o.parallel < 1 {
		return errors.New("give a checkout of Redis 7.2, as in make compat REDIS_SRC=../redis, and run at least one unit at a time")
	}
	if err := o.target.validate(); err != nil {
		return err
	}
	suite, err := os.MkdirTemp("", "redoubt-compat-")
	if err != nil {
		return err
	}
	defer func() { _ = os.RemoveAll(suite) }()
	if err := errors.Join(copySuite(o.source, suite, units), os.MkdirAll(o.logs, 0o755)); err != nil {
		return err
	}
	results, slots := make([]result, len(units)), make(chan struct{}, o.parallel)
	var running sync.WaitGroup
	for i, name := range units {
		slots <- struct{}{}
		running.Go(func() {
			defer func() { <-slots }()
			u := unit{name: name, number: i, suite: suite, target: o.target, log: filepath.Join(o.logs, filepath.Base(name)+".log")}
			results[i] = u.run(ctx, o.limit)
			fmt.Println(results[i].summary())
		})
	}
	running.Wait()
	return report(results, o.logs)
}

func copySuite(source, suite string, units []string) error {
	for _, name := range units {
		if _, err := os.Stat(filepath.Join(source, "tests", "unit", name+".tcl")); err != nil {
			return fmt.Errorf("no unit %s in that checkout: %w", name, err)
		}
	}
	script, err := os.ReadFile(filepath.Join(source, "runtest"))
	return errors.Join(err, os.WriteFile(filepath.Join(suite, "runtest"), script, 0o755),
		os.CopyFS(filepath.Join(suite, "tests"), os.DirFS(filepath.Join(source, "tests"))))
}

// report prints the failures and the total. It fails only if the count is incomplete.
func report(results []result, logs string) (err error) {
	passed, failed := 0, 0
	fmt.Println()
	for _, r := range results {
		passed, failed = passed+r.passed, failed+len(r.failed)
		for _, name := range r.failed {
			fmt.Printf("failed in %s: %s\n", r.unit, name)
		}
		if r.err != nil {
			err = errors.Join(err, fmt.Errorf("%s did not finish: %w", r.unit, r.err))
		}
	}
	fmt.Printf("\ntotal: %d passed, %d failed; each unit's output is in %s\n", passed, failed, logs)
	return err
}
