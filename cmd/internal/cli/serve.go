package cli

import (
	"github.com/spf13/cobra"

	"github.com/redoubt-kv/redoubt/cmd/internal/collector"
)

func serveCommand() *cobra.Command {
	var node nodeOptions
	var shared sharedOptions
	cmd := &cobra.Command{
		Use:   "serve",
		Short: "Run one node",
		Long:  "Run one node. With no flags it is a cluster of one on " + defaultAddr + ".\nStarting it again with the same flags always works.",
		Example: `  redoubt serve
  export REDOUBT_CLUSTER_SECRET_FILE=secret REDOUBT_PASSWORD_FILE=password
  redoubt serve --name n1 --addr 10.0.0.1:6379 --initial-cluster n1=10.0.0.1:16379,n2=10.0.0.2:16379,n3=10.0.0.3:16379
  redoubt serve --name n4 --addr 10.0.0.4:6379 --join 10.0.0.1:16379`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			logger, err := shared.logger(cmd.ErrOrStderr())
			if err != nil {
				return err
			}
			if err := shared.limitMemory(1); err != nil {
				return err
			}
			defer collector.Steer()()
			in, err := startInstance(node, shared, logger)
			if err != nil {
				return err
			}
			select {
			case <-cmd.Context().Done():
			case <-in.node.Done():
			case <-in.server.StopRequested():
			}
			logger.Info("stopping")
			return in.stop()
		},
	}
	cmd.Flags().SortFlags = false
	node.addFlags(cmd.Flags())
	shared.addFlags(cmd.Flags(), "info")
	shared.security.addFlags(cmd.Flags())
	return cmd
}
