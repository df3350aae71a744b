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
)

const devNodes = 3

func devCommand() *cobra.Command {
	var (
		shared sharedOptions
		dir    string
		port   int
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
			if err := shared.limitMemory(devNodes); err != nil {
				return err
			}
			return runDev(cmd.Context(), cmd.OutOrStdout(), devOptions(dir, port), shared, logger)
		},
	}
	cmd.Flags().SortFlags = false
	cmd.Flags().StringVar(&dir, "dir", "redoubt-dev", "directory for the three data directories")
	cmd.Flags().IntVar(&port, "port", 6379, "the first of the three client ports; the status pages are 1000 above, and Sentinel 20000")
	shared.addFlags(cmd.Flags(), "error")
	return cmd
}

func devOptions(dir string, port int) []nodeOptions {
	nodes, cluster := make([]nodeOptions, devNodes), make([]string, devNodes)
	for i := range nodes {
		name := fmt.Sprint("n", i+1)
		cluster[i] = fmt.Sprintf("%s=127.0.0.1:%d", name, port+i+peerPortOffset)
		nodes[i] = nodeOptions{dir: filepath.Join(dir, name), name: name, addr: fmt.Sprint("127.0.0.1:", port+i), initialCluster: cluster}
		nodes[i].httpAddr = fmt.Sprint("127.0.0.1:", port+i+httpPortOffset)
		nodes[i].sentinelAddr = fmt.Sprint("127.0.0.1:", port+i+sentinelPortOffset)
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
		for ctx.Err() == nil && in.node.CatchUp(time.Now()) != nil {
		}
	}
	if ctx.Err() == nil {
		announceDev(out, instances, shared.sentinel.Master)
	}
	<-ctx.Done()
	return nil
}

func announceDev(out io.Writer, instances []*instance, master string) {
	var sentinels []string
	fmt.Fprintln(out, "Redoubt is ready. Every node takes reads and writes:")
	for _, in := range instances {
		status := in.node.Status()
		fmt.Fprintf(out, "  %s  %s  %-8s  status page: http://%s/\n", status.Name, in.addr, status.Role, in.httpAddr)
		sentinels = append(sentinels, status.SentinelAddr)
	}
	fmt.Fprintf(out, "Sentinel: %s, master name %s\n", strings.Join(sentinels, ","), master)
	_, port, _ := splitAddr(instances[0].addr)
	fmt.Fprintf(out, "Try: redis-cli -p %d set greeting hello\nCtrl-C stops the cluster and keeps its data.\n", port)
}
