//go:build bench

package main

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/redoubt-kv/redoubt/integration/internal/cluster"
)

const (
	million    = 1_000_000
	valueBytes = 100
	// restTime is how long servers get no commands before their memory is read again.
	restTime = 10 * time.Second

	fillConnections = 4
	fillPipeline    = 200
)

var stringValue = strings.Repeat("v", valueBytes)

// keyName returns 16 bytes: one of the keys that redis-benchmark -r picks from.
func keyName(i int) string { return "key:" + strconv.Itoa(1e12 + i)[1:] }

func setString(i int) []string { return []string{"SET", keyName(i), stringValue} }

func setHash(i int) []string {
	command := []string{"HSET", keyName(i)}
	for field := range 10 {
		command = append(command, "field:"+strconv.Itoa(field), keyName(i+field))
	}
	return command
}

// memory loads the same data into a new cluster and a new Redis, and reads from
// the kernel what each process has resident. Nothing asks them to free any.
func memory(b *bench) error {
	cluster.Kill(b.redoubt.Nodes()...)
	fmt.Println("| resident MB | when | Redis | the largest of three nodes | ratio |\n|---|---|---|---|---|")
	return errors.Join(
		b.compareMemory("1,000,000 strings of 100 bytes", million, setString),
		b.compareMemory("100,000 hashes of ten 16-byte values", 100_000, setHash))
}

func (b *bench) compareMemory(name string, keys int, command func(int) []string) error {
	nodes, leader, err := b.startCluster(3)
	if err != nil {
		return err
	}
	defer cluster.Kill(nodes.Nodes()...)
	redis, err := b.startPlainRedis(0)
	if err != nil {
		return err
	}
	defer redis.stop()
	if err := errors.Join(fill(redis.addr, 0, keys, command), fill(leader.Addr, 0, keys, command)); err != nil {
		return err
	}
	row := func(when, field string) error {
		theirs, err := residentMB(redis.pid, field)
		var ours float64
		for _, n := range nodes.Nodes() {
			mb, nodeErr := residentMB(n.Pid(), field)
			ours, err = max(ours, mb), errors.Join(err, nodeErr)
		}
		if err == nil {
			fmt.Printf("| %s | %s | %.0f | %.0f | %.2f |\n", name, when, theirs, ours, ours/theirs)
		}
		return err
	}
	if err := row("as the load ends", "VmRSS"); err != nil {
		return err
	}
	time.Sleep(restTime)
	return errors.Join(row(fmt.Sprint(restTime, " later"), "VmRSS"), row("peak", "VmHWM"), holds(leader.Addr, keys))
}

// startCluster starts a cluster beside the section's own.
func (b *bench) startCluster(size int) (*cluster.Cluster, *cluster.Node, error) {
	return b.startClusterWith(cluster.Config{Size: size})
}

func (b *bench) startClusterWith(config cluster.Config) (*cluster.Cluster, *cluster.Node, error) {
	c, err := cluster.Start(config)
	if err != nil {
		return nil, nil, err
	}
	context.AfterFunc(b.ctx, func() { cluster.Kill(c.Nodes()...) })
	b.teardowns = append(b.teardowns, c.Close)
	leader, err := c.Leader()
	return c, leader, err
}

// plainRedis is a Redis that saves nothing, which is when it needs the least memory.
type plainRedis struct {
	addr string
	pid  int
}

// startPlainRedis returns once Redis has loaded that many keys.
func (b *bench) startPlainRedis(keys int, flags ...string) (r plainRedis, err error) {
	if r.addr, err = b.redoubt.FreeAddr(); err != nil {
		return r, err
	}
	host, port, _ := net.SplitHostPort(r.addr)
	if err := b.launch("redis-server", append([]string{"--bind", host, "--port", port, "--save", ""}, flags...)...); err != nil {
		return r, err
	}
	if err := cluster.Eventually(func() error { return holds(r.addr, keys) }); err != nil {
		return r, err
	}
	info, err := ask(r.addr, "INFO", "server")
	if err == nil {
		r.pid, err = numberAfter(info.Text, "process_id:")
	}
	return r, err
}

func (r plainRedis) stop() { _, _ = ask(r.addr, "SHUTDOWN", "NOSAVE") } // it has no reply

// ask runs one command on a new connection.
func ask(addr string, args ...string) (cluster.Reply, error) {
	conn, err := cluster.Dial(addr)
	if err != nil {
		return cluster.Reply{}, err
	}
	defer conn.Close()
	return do(conn, args...)
}

// holds returns nil if the server has exactly that many keys.
func holds(addr string, keys int) error {
	reply, err := ask(addr, "DBSIZE")
	if err == nil && reply.Int() != int64(keys) {
		err = fmt.Errorf("%s has %d keys, not %d", addr, reply.Int(), keys)
	}
	return err
}

// fill sends command(i) for from <= i < to, as fast as the server takes them.
func fill(addr string, from, to int, command func(int) []string) error {
	var senders sync.WaitGroup
	errs := make([]error, fillConnections)
	for c := range errs {
		senders.Go(func() {
			errs[c] = sendRange(addr, from+(to-from)*c/len(errs), from+(to-from)*(c+1)/len(errs), command)
		})
	}
	senders.Wait()
	return errors.Join(errs...)
}

func sendRange(addr string, from, to int, command func(int) []string) error {
	conn, err := cluster.Dial(addr)
	if err != nil {
		return err
	}
	defer conn.Close()
	for commands := [][]string(nil); from < to && err == nil; commands = commands[:0] {
		for ; from < to && len(commands) < fillPipeline; from++ {
			commands = append(commands, command(from))
		}
		err = conn.Send(commands...)
		for i := 0; i < len(commands) && err == nil; i++ {
			var reply cluster.Reply
			if reply, err = conn.Receive(); err == nil {
				err = reply.Err()
			}
		}
	}
	return err
}

// residentMB reads a field of Linux's status of a process. Both VmRSS and its
// peak, VmHWM, include the program and mapped files.
func residentMB(pid int, field string) (float64, error) {
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", pid))
	if err != nil {
		return 0, err
	}
	kib, err := numberAfter(string(status), field+":")
	return float64(kib) * 1024 / million, err
}

func numberAfter(text, label string) (n int, err error) {
	_, rest, _ := strings.Cut(text, label)
	if _, err := fmt.Sscan(rest, &n); err != nil {
		return 0, fmt.Errorf("no number after %q: %w", label, err)
	}
	return n, nil
}
