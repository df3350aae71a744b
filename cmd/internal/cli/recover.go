package cli

import (
	"fmt"
	"log/slog"
	"math"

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

const cutWarning = `This cuts the log before entry %d, and so loses %d entries with %d commands%s.
Clients may have been told that these succeeded. That includes changes of users and passwords.
`

func recoverCommand() *cobra.Command {
	var dir string
	var yes bool
	var cut entryChoice
	cmd := &cobra.Command{
		Use:   "recover",
		Short: "Make a working cluster from one stopped node, when a majority is lost for good or an entry kills every node",
		Args:  cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			explain := explainRecovery
			if cmd.Flags().Changed("before") {
				explain = cut.explainCut
			}
			d, err := explain(cmd, dir)
			if err != nil {
				return err
			}
			if level := uint64(d.Format); level < fsm.NewestLevel() {
				fmt.Fprintf(cmd.OutOrStdout(), recoverLevelWarning, level)
			}
			if err := confirm(cmd, yes); err != nil {
				return err
			}
			return recoverDirectory(cmd, dir, cut.from)
		},
	}
	cmd.Flags().StringVar(&dir, "dir", defaultDir, "the survivor's data directory")
	cmd.Flags().BoolVar(&yes, "yes", false, "do not ask first")
	cmd.Flags().Uint64Var(&cut.from, "before", 0, "cut this log entry off, and all after it")
	cut.addFlags(cmd)
	return cmd
}

func explainRecovery(cmd *cobra.Command, dir string) (*raftnode.Directory, error) {
	found, err := inspect(cmd, dir)
	if err != nil {
		return nil, err
	}
	if found.Directory == nil {
		return nil, usagef("--dir must be a data directory; for a backup, use redoubt restore")
	}
	found.print(cmd.OutOrStdout())
	fmt.Fprintf(cmd.OutOrStdout(), recoverWarning, found.Directory.Name, found.Directory.LastIndex)
	return found.Directory, nil
}

// explainCut says what is lost with the entries from c.from on, and lists the first.
func (c entryChoice) explainCut(cmd *cobra.Command, dir string) (*raftnode.Directory, error) {
	if c.from == 0 || c.from > math.MaxInt64 {
		return nil, usagef("--before must be the index of a log entry, as redoubt inspect lists them")
	}
	if err := c.check(); err != nil {
		return nil, err
	}
	var found inspection
	d, lost, err := raftnode.InspectCut(dir, c.from, snapshotReader(cmd, &found))
	if err != nil {
		return nil, err
	}
	found.Directory = &d
	if found.Entries, err = c.list(dir, &d); err != nil {
		return nil, err
	}
	w, span := cmd.OutOrStdout(), ""
	found.print(w)
	if unlisted := lost.Entries - len(found.Entries); unlisted > 0 {
		fmt.Fprintf(w, "%d more entries follow: list them with --entries.\n", unlisted)
	}
	if lost.Commands > 0 {
		span = fmt.Sprintf(", from %s to %s", lost.From.Format(entryTimeLayout), lost.To.Format(entryTimeLayout))
	}
	fmt.Fprintf(w, cutWarning, c.from, lost.Entries, lost.Commands, span)
	if d.SnapshotIndex >= c.from {
		fmt.Fprintf(w, "The snapshot of entry %d holds their effect, and is deleted.\n", d.SnapshotIndex)
	}
	fmt.Fprintf(w, recoverWarning, d.Name, c.from-1)
	return &d, nil
}

// recoverDirectory keeps the whole log if before is 0.
func recoverDirectory(cmd *cobra.Command, dir string, before uint64) (err error) {
	logger, keptIn := slog.New(slog.NewTextHandler(cmd.ErrOrStderr(), nil)), ""
	if before == 0 {
		err = raftnode.Recover(dir, logger)
	} else {
		keptIn, err = raftnode.RecoverBefore(dir, before, logger)
	}
	if err != nil {
		return err
	}
	if keptIn != "" {
		fmt.Fprintf(cmd.OutOrStdout(), "The entries that were cut are kept in %s.\n", keptIn)
	}
	fmt.Fprintln(cmd.OutOrStdout(), "Recovered. Start this node with its usual flags, then the others with empty data directories.")
	return nil
}
