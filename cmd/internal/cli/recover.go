package cli

import (
	"cmp"
	"fmt"
	"io"
	"log/slog"
	"math"

	"github.com/spf13/cobra"

	"github.com/redoubt-kv/redoubt/fsm"
	"github.com/redoubt-kv/redoubt/raftnode"
)

const recoverWarning = `
This makes %s a new cluster of one, holding %s.
  - Acknowledged writes that only the other members had are lost.
  - Writes in its log that were never acknowledged take effect.
  - The other members must never run again with their present data.
If several nodes survive, use the one with the highest term, then the highest entry.
`

const recoverShardsWarning = `Compare the nodes shard by shard: each shard is kept as far as this node has it, so the shards may
end at different moments.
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
			} else if cmd.Flags().Changed("shard") {
				return usagef("--shard says whose log --before cuts: a recovery always covers every shard")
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
			return recoverDirectory(cmd, dir, raftnode.Cut{Group: cut.shard, Before: cut.from})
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
	warnOfRecovery(cmd.OutOrStdout(), found.Directory, raftnode.Cut{})
	return found.Directory, nil
}

func warnOfRecovery(w io.Writer, d *raftnode.Directory, cut raftnode.Cut) {
	var kept string
	switch {
	case len(d.Shards) == 0:
		kept = fmt.Sprint("its log up to entry ", cmp.Or(cut.Before, d.LastIndex+1)-1)
	case cut.Before == 0:
		kept = "the logs of all its shards"
	case cut.Group == 0:
		kept = fmt.Sprintf("the control group's log up to entry %d, and those of the shards", cut.Before-1)
	default:
		kept = fmt.Sprintf("the log of shard %d up to entry %d, and all its other logs", cut.Group, cut.Before-1)
	}
	fmt.Fprintf(w, recoverWarning, d.Name, kept)
	if len(d.Shards) > 0 {
		fmt.Fprint(w, recoverShardsWarning)
	}
}

// explainCut says what is lost with the entries from c.from on, and lists the first.
func (c entryChoice) explainCut(cmd *cobra.Command, dir string) (*raftnode.Directory, error) {
	if c.from == 0 || c.from > math.MaxInt64 {
		return nil, usagef("--before must be the index of a log entry, as redoubt inspect lists them")
	}
	if err := c.check(); err != nil {
		return nil, err
	}
	found := inspection{listed: c.shard}
	cut := raftnode.Cut{Group: c.shard, Before: c.from}
	d, lost, err := raftnode.InspectCut(dir, cut, snapshotReader(cmd, &found))
	if len(d.Shards) > 0 && !cmd.Flags().Changed("shard") {
		return nil, usagef("each shard has its own log: say which --before cuts with --shard, where 0 is the control group")
	}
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
	if snapshot := d.Groups()[c.shard].SnapshotIndex; snapshot >= c.from {
		fmt.Fprintf(w, "The snapshot of entry %d holds their effect, and is deleted.\n", snapshot)
	}
	warnOfRecovery(w, &d, cut)
	return &d, nil
}

func recoverDirectory(cmd *cobra.Command, dir string, cut raftnode.Cut) error {
	keptIn, err := raftnode.RecoverCut(dir, cut, slog.New(slog.NewTextHandler(cmd.ErrOrStderr(), nil)))
	if err != nil {
		return err
	}
	if keptIn != "" {
		fmt.Fprintf(cmd.OutOrStdout(), "The entries that were cut are kept in %s.\n", keptIn)
	}
	fmt.Fprintln(cmd.OutOrStdout(), "Recovered. Start this node with its usual flags, then the others with empty data directories.")
	return nil
}
