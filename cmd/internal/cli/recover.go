package cli

import (
	"fmt"
	"log/slog"

	"github.com/spf13/cobra"

	"github.com/redoubt-kv/redoubt/fsm"
	"github.com/redoubt-kv/redoubt/raftnode"
)

const recoverWarning = `
This makes %s a new cluster of one, holding its log up to entry %d.
  - Acknowledged writes that only the other members had are lost.
  - Writes in its log that were never acknowledged take effect.
  - The other members must never run again with their present data.
If several nodes survive, use the one with the highest term, then the highest entry.
`

const recoverLevelWarning = `Alone, this release will raise the feature level for good. To keep the way back to an
older release, start the node with --max-feature-level %d.
`

func recoverCommand() *cobra.Command {
	var dir string
	var yes bool
	cmd := &cobra.Command{
		Use:   "recover",
		Short: "Make a working cluster from one stopped node, when a majority is lost for good",
		Args:  cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			found, err := inspect(cmd, dir)
			if err != nil {
				return err
			}
			if found.Directory == nil {
				return usagef("--dir must be a data directory; for a backup, use redoubt restore")
			}
			found.print(cmd.OutOrStdout())
			fmt.Fprintf(cmd.OutOrStdout(), recoverWarning, found.Directory.Name, found.Directory.LastIndex)
			if level := uint64(found.Directory.Format); level < fsm.NewestLevel() {
				fmt.Fprintf(cmd.OutOrStdout(), recoverLevelWarning, level)
			}
			if err := confirm(cmd, yes); err != nil {
				return err
			}
			if err := raftnode.Recover(dir, slog.New(slog.NewTextHandler(cmd.ErrOrStderr(), nil))); err != nil {
				return err
			}
			fmt.Fprintln(cmd.OutOrStdout(), "Recovered. Start this node with its usual flags, then the others with empty data directories.")
			return nil
		},
	}
	cmd.Flags().StringVar(&dir, "dir", defaultDir, "the survivor's data directory")
	cmd.Flags().BoolVar(&yes, "yes", false, "do not ask first")
	return cmd
}
