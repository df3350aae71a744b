//go:build bench

package main

import (
	"errors"
	"flag"
	"fmt"
	"math/rand/v2"
	"path/filepath"
	"strconv"
	"strings"
	"time"

	"github.com/redoubt-kv/redoubt/integration/internal/cluster"
)

var scaleKeys = flag.Int("scale-keys", 10*million, "keys of the larger node in the scale section; the smaller has a tenth")

// sized is a cluster of one node, and how many keys it is given.
type sized struct {
	*cluster.Node
	keys int
}

// scale compares two lone nodes, of which one has ten times the keys.
func scale(b *bench) error {
	cluster.Kill(b.redoubt.Nodes()...)
	small, large := sized{keys: *scaleKeys / 10}, sized{keys: *scaleKeys}
	for _, n := range []*sized{&small, &large} {
		var err error
		if _, n.Node, err = b.startCluster(1); err != nil {
			return err
		}
	}
	if err := fill(small.Addr, 0, small.keys, setString); err != nil {
		return err
	}
	if err := measureWaits(large, small.keys); err != nil {
		return err
	}
	fmt.Printf("\n| one node | %d keys | %d keys | ratio |\n|---|---|---|---|\n", small.keys, large.keys)
	if err := b.compareCosts(small, large); err != nil {
		return err
	}
	return b.compareRates(small, large)
}

// measureWaits fills n while a client times its own commands, and goes on timing
// them through a snapshot and through the expiry of a tenth as many keys again.
func measureWaits(n sized, tenth int) error {
	fmt.Printf("| waits of one client, ms, at %d keys | lasted, s | p50 | p99 | longest |\n|---|---|---|---|---|\n", n.keys)
	if err := fill(n.Addr, 0, tenth, setString); err != nil {
		return err
	}
	grew, err := probe(n, tenth, "growing from a tenth at full speed, with its resizes and snapshots", func() error {
		return fill(n.Addr, tenth, n.keys, setString)
	})
	if err := errors.Join(err, awaitSnapshots(n)); err != nil {
		return err
	}
	if _, err := probe(n, n.keys, "nothing else going on", func() error { time.Sleep(3 * time.Second); return nil }); err != nil {
		return err
	}
	if _, err := probe(n, n.keys, "a snapshot", func() error { _, err := n.Do("SAVE"); return err }); err != nil {
		return err
	}
	deadline := time.Now().Add(grew/4 + 2*time.Second) // over twice what the keys should take to write
	at := strconv.FormatInt(deadline.UnixMilli(), 10)
	if err := fill(n.Addr, n.keys, n.keys+tenth, func(i int) []string { return append(setString(i), "PXAT", at) }); err != nil {
		return err
	}
	if err := holds(n.Addr, n.keys+tenth); err != nil {
		return fmt.Errorf("keys expired before all were written: %w", err)
	}
	time.Sleep(time.Until(deadline))
	_, err = probe(n, n.keys, fmt.Sprint(tenth, " more keys expiring in the same millisecond"), func() error {
		return cluster.Eventually(func() error { return holds(n.Addr, n.keys) })
	})
	return err
}

// probe sends SET and GET in turn, a millisecond apart and on any of the first
// keys, for as long as event runs. It prints how long they waited.
func probe(n sized, keys int, name string, event func() error) (lasted time.Duration, err error) {
	conn, err := n.Dial()
	if err != nil {
		return 0, err
	}
	defer conn.Close()
	began, ended := time.Now(), make(chan error, 1)
	go func() { ended <- event() }()
	var waits []float64
	for ; len(waits) == 0 || len(ended) == 0 && err == nil; time.Sleep(time.Millisecond) {
		command := setString(rand.IntN(keys))
		if len(waits)%2 == 1 {
			command = []string{"GET", command[1]}
		}
		sent := time.Now()
		_, err = do(conn, command...)
		waits = append(waits, 1000*time.Since(sent).Seconds())
	}
	if err := errors.Join(err, <-ended); err != nil {
		return 0, fmt.Errorf("%s: %w", name, err)
	}
	lasted = time.Since(began)
	fmt.Printf("| %s | %.1f | %.1f | %.1f | %.1f |\n", name, lasted.Seconds(), quantile(waits, 0.5), quantile(waits, 0.99), quantile(waits, 1))
	return lasted, nil
}

func awaitSnapshots(n sized) error {
	return cluster.Eventually(func() error {
		info, err := n.Info("persistence")
		if err == nil && info.Int("rdb_bgsave_in_progress") != 0 {
			err = errors.New("a snapshot does not end")
		}
		return err
	})
}

// compareCosts prints memory, and the times of a snapshot and of a restart from it.
// Each takes seconds, and is measured once.
func (b *bench) compareCosts(small, large sized) error {
	time.Sleep(restTime)
	var restarts []float64
	for _, cost := range []struct {
		name    string
		measure func(sized) (float64, error)
	}{
		{fmt.Sprint("resident MB, after ", restTime, " of rest"), func(n sized) (float64, error) { return residentMB(n.Pid(), "VmRSS") }},
		{"snapshot, s", timeSnapshot},
		{"restart after kill -9, to the first read, s", timeRestart},
		{"Redis loading that snapshot, s", b.timeRedisLoad},
	} {
		few, err := cost.measure(small)
		many, largeErr := cost.measure(large)
		if err := errors.Join(err, largeErr); err != nil {
			return fmt.Errorf("%s: %w", cost.name, err)
		}
		fmt.Printf("| %s | %.2f | %.2f | %.1f |\n", cost.name, few, many, many/few)
		restarts = append(restarts, few, many)
	}
	last := restarts[len(restarts)-4:]
	fmt.Printf("| restart, as a multiple of Redis's | %.2f | %.2f | |\n", last[0]/last[2], last[1]/last[3])
	return nil
}

func timeSnapshot(n sized) (float64, error) {
	if _, err := n.Do(setString(0)...); err != nil { // or there is nothing to save
		return 0, err
	}
	began := time.Now()
	_, err := n.Do("SAVE")
	return time.Since(began).Seconds(), err
}

func timeRestart(n sized) (float64, error) {
	n.Kill()
	began := time.Now()
	if err := n.Launch(); err != nil {
		return 0, err
	}
	err := cluster.Eventually(func() error { return holds(n.Addr, n.keys) })
	return time.Since(began).Seconds(), err
}

func (b *bench) timeRedisLoad(n sized) (float64, error) {
	info, err := n.Info("raft")
	if err != nil {
		return 0, err
	}
	files, _ := filepath.Glob(filepath.Join(n.Dir, "*", "snapshots", "*-"+info["raft_snapshot_index"]+"-*", "state.bin"))
	if len(files) != 1 {
		return 0, fmt.Errorf("%d files in %s look like the latest snapshot", len(files), n.Dir)
	}
	began := time.Now()
	redis, err := b.startPlainRedis(n.keys, "--dir", filepath.Dir(files[0]), "--dbfilename", filepath.Base(files[0]))
	defer redis.stop()
	return time.Since(began).Seconds(), err
}

// compareRates prints requests a second over all of a node's keys. It gives means,
// and the pipelined writes go on for as long as the larger node takes from one
// snapshot to the next: a median would leave out its rare, long snapshots and
// collections, and count the smaller node's.
func (b *bench) compareRates(small, large sized) error {
	for _, load := range []struct {
		name, args string
		requests   int
	}{
		{"GET/s, 50 clients", "-t get -c 50", large.keys / 50},
		{"GET/s, 50 clients × 16 pipelined", "-t get -c 50 -P 16", large.keys / 5},
		{"SET/s, 50 clients", "-t set -c 50", large.keys / 80},
		{"SET/s, 50 clients × 16 pipelined", "-t set -c 50 -P 16", large.keys / 2},
	} {
		var seconds [2]float64 // for a request
		for range b.rounds {
			for i, n := range []sized{small, large} {
				args := fmt.Sprint(load.args, " -d ", valueBytes, " -r ", n.keys, " -n ", load.requests/b.rounds)
				rate, err := b.redisBenchmark(n.Addr, strings.Fields(args)...)()
				if err := errors.Join(err, awaitSnapshots(n)); err != nil {
					return err
				}
				seconds[i] += 1 / rate / float64(b.rounds)
			}
		}
		fmt.Printf("| %s | %.0f | %.0f | %.2f |\n", load.name, 1/seconds[0], 1/seconds[1], seconds[0]/seconds[1])
	}
	return nil
}
