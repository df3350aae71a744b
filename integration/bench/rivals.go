//go:build bench

package main

import (
	"context"
	"fmt"
	"net"
	"os"
	"os/exec"
	"strings"
	"time"

	etcd "go.etcd.io/etcd/client/v3"
	"go.uber.org/zap"

	"github.com/redoubt-kv/redoubt/integration/internal/cluster"
)

// launch runs a program in a new directory until the section ends.
func (b *bench) launch(program string, args ...string) error {
	dir, err := os.MkdirTemp("", "bench-"+program)
	if err != nil {
		return err
	}
	b.teardowns = append(b.teardowns, func() { _ = os.RemoveAll(dir) })
	cmd := exec.CommandContext(b.ctx, program, args...)
	if cmd.Dir = dir; cmd.Start() != nil {
		return fmt.Errorf("cannot start %s: install it, on Debian from redis-server or etcd-server", program)
	}
	b.launched = append(b.launched, cmd.Process.Pid)
	b.teardowns = append(b.teardowns, func() {
		_ = cmd.Process.Kill()
		_ = cmd.Wait()
	})
	return nil
}

// startRedis starts one Redis that syncs before every reply.
func (b *bench) startRedis() (addr string, err error) {
	if addr, err = b.redoubt.FreeAddr(); err != nil {
		return "", err
	}
	host, port, _ := net.SplitHostPort(addr)
	if err := b.launch("redis-server", "--bind", host, "--port", port, "--save", "", "--appendonly", "yes", "--appendfsync", "always"); err != nil {
		return "", err
	}
	return addr, cluster.Eventually(func() error {
		conn, err := cluster.Dial(addr)
		if err == nil {
			conn.Close()
		}
		return err
	})
}

// startEtcd starts three etcd nodes with default settings, and returns a client of each.
func (b *bench) startEtcd() ([]*etcd.Client, error) {
	const size = 3
	var urls [2 * size]string // for clients, then for peers
	var members []string
	for i := range urls {
		addr, err := b.redoubt.FreeAddr()
		if err != nil {
			return nil, err
		}
		if urls[i] = "http://" + addr; i >= size {
			members = append(members, fmt.Sprintf("e%d=%s", i-size, urls[i]))
		}
	}
	var clients []*etcd.Client
	for i := range size {
		err := b.launch("etcd", "--name", fmt.Sprint("e", i), "--initial-cluster", strings.Join(members, ","),
			"--listen-client-urls", urls[i], "--advertise-client-urls", urls[i],
			"--listen-peer-urls", urls[size+i], "--initial-advertise-peer-urls", urls[size+i])
		if err != nil {
			return nil, err
		}
		client, err := etcd.New(etcd.Config{Endpoints: urls[i : i+1], Context: b.ctx, Logger: zap.NewNop()})
		if err != nil {
			return nil, err
		}
		clients, b.teardowns = append(clients, client), append(b.teardowns, func() { _ = client.Close() })
	}
	return clients, cluster.Eventually(func() error {
		ctx, cancel := context.WithTimeout(b.ctx, 5*time.Second)
		defer cancel()
		for _, client := range clients {
			if _, err := client.Put(ctx, "ready", ""); err != nil {
				return err
			}
		}
		return nil
	})
}
