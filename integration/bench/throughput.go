//go:build bench

package main

import (
	"encoding/csv"
	"fmt"
	"net"
	"os/exec"
	"strconv"
	"strings"
)

// redisBenchmark returns a measurement of requests per second.
func (b *bench) redisBenchmark(addr string, args ...string) func() (float64, error) {
	return func() (float64, error) {
		host, port, _ := net.SplitHostPort(addr)
		out, err := exec.CommandContext(b.ctx, "redis-benchmark", append([]string{"-h", host, "-p", port, "--csv"}, args...)...).Output()
		if err != nil {
			return 0, fmt.Errorf("redis-benchmark %v: %w", args, err)
		}
		reader := csv.NewReader(strings.NewReader(string(out)))
		reader.LazyQuotes = true
		rows, err := reader.ReadAll()
		if err != nil || len(rows) != 2 {
			return 0, fmt.Errorf("redis-benchmark printed %q", out)
		}
		return strconv.ParseFloat(rows[1][1], 64)
	}
}

func throughput(b *bench) error {
	redis, err := b.startRedis()
	if err != nil {
		return err
	}
	fmt.Println("| requests/s | Redis, always syncing | Redoubt's leader | share | through a follower | share |\n|---|---|---|---|---|---|")
	for _, load := range []struct{ name, args string }{
		{"SET, 1 client", "-t set -c 1 -n 2000"},
		{"SET, 50 clients", "-t set -c 50 -n 30000"},
		{"SET, 50 clients × 16 pipelined", "-t set -c 50 -P 16 -n 300000"},
		{"GET, 50 clients", "-t get -c 50 -n 100000"},
		{"GET, 50 clients × 16 pipelined", "-t get -c 50 -P 16 -n 600000"},
	} {
		args := strings.Fields(load.args + " -d 256 -r 100000")
		m, err := b.compare(b.redisBenchmark(redis, args...), b.redisBenchmark(b.leader.Addr, args...),
			b.redisBenchmark(b.redoubt.Others(b.leader)[0].Addr, args...))
		if err != nil {
			return err
		}
		fmt.Printf("| %s | %.0f | %.0f | %.2f | %.0f | %.2f |\n", load.name, m[0], m[1], m[1]/m[0], m[2], m[2]/m[0])
	}
	return b.checkLeader()
}

// checkLeader fails a section whose columns would be mislabelled.
func (b *bench) checkLeader() error {
	leader, err := b.redoubt.Leader()
	if err == nil && leader != b.leader {
		return fmt.Errorf("leadership moved from %s to %s", b.leader.Name, leader.Name)
	}
	return err
}

func scripts(b *bench) error {
	sha, err := b.leader.Do("SCRIPT", "LOAD", "if redis.call('get', KEYS[1]) == ARGV[1] then return redis.call('del', KEYS[1]) else return 0 end")
	if err != nil {
		return err
	}
	// The SETs before each round fill the keys, so that about half of the scripts delete.
	load, token := strings.Fields("-c 50 -n 40000 -r 40000"), strings.Repeat("t", 32)
	m, err := b.compare(
		b.redisBenchmark(b.leader.Addr, append(load[:6:6], "SET", "lock:__rand_int__", token)...),
		b.redisBenchmark(b.leader.Addr, append(load[:6:6], "EVALSHA", sha.Text, "1", "lock:__rand_int__", token)...))
	if err != nil {
		return err
	}
	fmt.Printf("50 clients: SET %.0f/s, compare-and-delete EVALSHA %.0f/s, ratio %.2f\n", m[0], m[1], m[1]/m[0])
	return nil
}
