package main

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"strings"

	"github.com/redoubt-kv/redoubt/integration/internal/cluster"
)

// target says what kind of server the suite runs against.
type target struct {
	clusterMode bool
	shards      int
	redis       string // a redis-server to run in place of Redoubt
}

func (t target) validate() error {
	switch {
	case t.shards != 0 && !t.clusterMode:
		return errors.New("shards need cluster mode (CLUSTER=1): only then does the suite keep a command's keys in one slot")
	case t.shards != 0 && t.redis != "":
		return errors.New("shards are Redoubt's: leave them out to test redis-server")
	}
	return nil
}

// serve runs use with the address of a fresh server.
func (t target) serve(ctx context.Context, use func(addr string) error) error {
	if t.redis != "" {
		return t.serveRedis(ctx, use)
	}
	config := cluster.Config{}
	if t.clusterMode {
		// The suite does not follow MOVED, so one node has to lead every shard.
		config = cluster.Config{Size: 1, Shards: t.shards, ClusterPort: true}
	}
	c, err := cluster.Start(config)
	if err != nil {
		return err
	}
	defer c.Close()
	leader, err := c.Leader()
	if err != nil {
		return err
	}
	if t.clusterMode {
		err = use(leader.ClusterAddr)
	} else {
		err = use(c.Others(leader)[0].Addr)
	}
	for _, n := range c.Nodes() {
		err = errors.Join(err, n.Crashed())
	}
	return err
}

func (t target) serveRedis(ctx context.Context, use func(addr string) error) error {
	dir, err := os.MkdirTemp("", "redoubt-compat-redis-")
	if err != nil {
		return err
	}
	defer func() { _ = os.RemoveAll(dir) }()
	ports := new(cluster.Cluster)
	defer ports.Close()
	addr, err := ports.FreeAddr()
	bus, busErr := ports.FreeAddr()
	if err := errors.Join(err, busErr); err != nil {
		return err
	}
	host, port, _ := net.SplitHostPort(addr)
	args := []string{"--bind", host, "--port", port, "--dir", dir, "--save", "", "--enable-debug-command", "local", "--enable-protected-configs", "local"}
	if t.clusterMode {
		_, busPort, _ := net.SplitHostPort(bus)
		args = append(args, "--cluster-enabled", "yes", "--cluster-port", busPort)
	}
	server := exec.CommandContext(ctx, t.redis, args...)
	err = server.Start()
	if err != nil {
		return err
	}
	defer func() {
		_ = server.Process.Kill()
		_ = server.Wait() // being killed is the normal end
	}()
	err = t.prepareRedis(addr)
	if err != nil {
		return fmt.Errorf("starting %s: %w", t.redis, err)
	}
	return use(addr)
}

// prepareRedis waits until a new Redis serves keys. In cluster mode it gets every slot.
func (t target) prepareRedis(addr string) error {
	var conn *cluster.Conn
	err := cluster.Eventually(func() (err error) {
		conn, err = cluster.Dial(addr)
		return err
	})
	if err != nil {
		return err
	}
	defer conn.Close()
	if !t.clusterMode {
		return nil
	}
	reply, err := conn.Do("CLUSTER", "ADDSLOTSRANGE", "0", "16383")
	if err := errors.Join(err, reply.Err()); err != nil {
		return err
	}
	return cluster.Eventually(func() error {
		info, err := conn.Do("CLUSTER", "INFO")
		if err == nil && !strings.Contains(info.Text, "cluster_state:ok") {
			return errors.New("its cluster does not come up")
		}
		return err
	})
}
