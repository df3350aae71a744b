package cli

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"path/filepath"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/redoubt-kv/redoubt/cmd/internal/collector"
	"github.com/redoubt-kv/redoubt/raftnode"
)

const (
	devNodes = 3
	// These give the other ports of redoubt dev: 8379 and 26379 beside 6379.
	clusterPortOffset  = 2000
	sentinelPortOffset = 20000
)

func devCommand() *cobra.Command {
	var (
		shared sharedOptions
		dir    string
		port   int
		shards shardsFlag
	)
	cmd := &cobra.Command{
		Use:   "dev",
		Short: "Run a three-node cluster on this machine",
		Args:  cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			logger, err := shared.logger(cmd.ErrOrStderr())
			if err != nil {
				return err
			}
			if last := 65536 - sentinelPortOffset - devNodes; port < 1 || port > last {
				return usagef("--port must be from 1 to %d", last)
			}
			if err := checkDevShards(dir, int(shards)); err != nil {
				return err
			}
			if err := shared.limitMemory(devNodes); err != nil {
				return err
			}
			return runDev(cmd.Context(), cmd.OutOrStdout(), devOptions(dir, port, shards), shared, logger)
		},
	}
	cmd.Flags().SortFlags = false
	cmd.Flags().StringVar(&dir, "dir", "redoubt-dev", "directory for the three data directories")
	cmd.Flags().IntVar(&port, "port", 6379, "the first of the three client ports; the status pages are 1000 above, the cluster ports of --shards 2000, and Sentinel 20000")
	shards.addFlag(cmd.Flags())
	shared.addFlags(cmd.Flags(), "error")
	return cmd
}

// checkDevShards refuses a directory that was made with another number of shards.
func checkDevShards(dir string, shards int) error {
	for i := range devNodes {
		stored, known := raftnode.StoredShards(filepath.Join(dir, devName(i)))
		switch {
		case !known || stored == shards:
		case stored == 0:
			return fmt.Errorf("%s holds an unsharded cluster, and shards are fixed at founding: leave out --shards, or give another --dir", dir)
		default:
			return fmt.Errorf("%s holds a cluster that was founded with --shards %d, which cannot be changed: give that, or another --dir", dir, stored)
		}
	}
	return nil
}

func devName(index int) string { return fmt.Sprint("n", index+1) }

func devOptions(dir string, port int, shards shardsFlag) []nodeOptions {
	nodes, cluster := make([]nodeOptions, devNodes), make([]string, devNodes)
	for i := range nodes {
		name := devName(i)
		cluster[i] = fmt.Sprintf("%s=127.0.0.1:%d", name, port+i+peerPortOffset)
		nodes[i] = nodeOptions{dir: filepath.Join(dir, name), name: name, addr: fmt.Sprint("127.0.0.1:", port+i), initialCluster: cluster}
		nodes[i].httpAddr = fmt.Sprint("127.0.0.1:", port+i+httpPortOffset)
		nodes[i].sentinelAddr = fmt.Sprint("127.0.0.1:", port+i+sentinelPortOffset)
		if shards > 0 {
			nodes[i].shards, nodes[i].clusterAddr = shards, fmt.Sprint("127.0.0.1:", port+i+clusterPortOffset)
		}
	}
	return nodes
}

// runDev runs the nodes until ctx ends or one of them fails.
func runDev(ctx context.Context, out io.Writer, nodes []nodeOptions, shared sharedOptions, logger *slog.Logger) (err error) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer collector.Steer()()
	var instances []*instance
	defer func() {
		for _, in := range instances {
			in.stopHTTP()
			in.server.Shutdown(in.patience) // all of them first, while there is a quorum to answer
		}
		for _, in := range instances {
			err = errors.Join(err, in.node.Err(), in.node.Close())
		}
	}()
	for _, o := range nodes {
		in, err := startInstance(o, shared, logger.With("node", o.name))
		if err != nil {
			return fmt.Errorf("%s: %w", o.name, err)
		}
		instances = append(instances, in)
		go func() {
			select {
			case <-in.node.Done():
			case <-in.server.StopRequested():
			}
			cancel()
		}()
	}
	for _, in := range instances {
		for ctx.Err() == nil && catchUpEverywhere(in.node) != nil {
		}
	}
	if ctx.Err() == nil {
		announceDev(out, instances, shared.sentinel.Master)
	}
	<-ctx.Done()
	return nil
}

// catchUpEverywhere returns nil once the node serves all slots.
func catchUpEverywhere(node *raftnode.Node) error {
	layout, err := node.AwaitLayout(time.Now())
	for i := 0; err == nil && i < len(layout.Groups); i++ {
		err = layout.Groups[i].CatchUp(time.Now())
	}
	return err
}

func announceDev(out io.Writer, instances []*instance, master string) {
	var sentinels, clusterAddrs []string
	fmt.Fprintln(out, "Redoubt is ready. Every node takes reads and writes:")
	for _, in := range instances {
		status := in.node.Status()
		fmt.Fprintf(out, "  %s  %s  %-8s  status page: http://%s/\n", status.Name, in.addr, status.Role, in.httpAddr)
		sentinels, clusterAddrs = append(sentinels, status.SentinelAddr), append(clusterAddrs, status.ClusterAddr)
	}
	fmt.Fprintf(out, "Sentinel: %s, master name %s\n", strings.Join(sentinels, ","), master)
	_, port, _ := splitAddr(instances[0].addr)
	shards := instances[0].node.Layout().Slots.Shards()
	if shards > 0 {
		fmt.Fprintf(out, "Shards: %d. Cluster clients: %s\n", shards, strings.Join(clusterAddrs, ","))
	}
	fmt.Fprintf(out, "Try: redis-cli -p %d set greeting hello\n", port)
	if shards > 0 {
		fmt.Fprintf(out, "     redis-cli -c -p %d get greeting\n", port+clusterPortOffset)
		fmt.Fprintf(out, "     redoubt shard list --addr %s\n", instances[0].addr)
	}
	fmt.Fprintln(out, "Ctrl-C stops the cluster and keeps its data.")
}
