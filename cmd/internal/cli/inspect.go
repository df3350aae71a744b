package cli

import (
	"errors"
	"fmt"
	"io"
	"maps"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/redoubt-kv/redoubt/api"
	"github.com/redoubt-kv/redoubt/fsm"
	"github.com/redoubt-kv/redoubt/raftnode"
)

// inspection is what `redoubt inspect --json` prints.
type inspection struct {
	Directory *raftnode.Directory    `json:"directory,omitempty"`
	Snapshot  *fsm.Contents          `json:"snapshot,omitempty"`
	Entries   []raftnode.StoredEntry `json:"entries,omitempty"`
	// ShardSnapshots are by the shards' IDs. Snapshot is then the control group's.
	ShardSnapshots map[int]*fsm.Contents `json:"shard_snapshots,omitempty"`

	listed int // the group that Entries are of
}

func inspectCommand() *cobra.Command {
	var asJSON bool
	var choice entryChoice
	cmd := &cobra.Command{
		Use:   "inspect DIR|FILE",
		Short: "Verify and describe a stopped node's data directory, or a backup",
		Args:  cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			if err := choice.check(); err != nil {
				return err
			}
			found, err := inspect(cmd, args[0])
			if err == nil && found.Directory != nil {
				found.Entries, err = choice.list(args[0], found.Directory)
			} else if err == nil && choice.shard != 0 {
				err = usagef("--shard is for a data directory: a backup holds all shards as one")
			}
			if err != nil {
				return err
			}
			if asJSON {
				return printJSON(cmd.OutOrStdout(), found)
			}
			found.listed = choice.shard
			found.print(cmd.OutOrStdout())
			fmt.Fprintln(cmd.OutOrStdout(), "Everything needed is sound.")
			return nil
		},
	}
	cmd.Flags().BoolVar(&asJSON, "json", false, "print JSON")
	cmd.Flags().Uint64Var(&choice.from, "from", 0, "list the log from this entry on, instead of its end")
	choice.addFlags(cmd)
	return cmd
}

func inspect(cmd *cobra.Command, path string) (found inspection, err error) {
	f, err := os.Open(path)
	if err != nil {
		return found, err
	}
	defer func() { err = errors.Join(err, f.Close()) }()
	if info, err := f.Stat(); err != nil || !info.IsDir() {
		found.Snapshot, _, err = verifyFile(cmd, f)
		return found, err
	}
	directory, err := raftnode.InspectGroups(path, snapshotReader(cmd, &found))
	found.Directory = &directory
	return found, err
}

// snapshotReader verifies snapshots, and describes them in found.
func snapshotReader(cmd *cobra.Command, found *inspection) raftnode.SnapshotReader {
	found.ShardSnapshots = map[int]*fsm.Contents{}
	return func(group int, r io.Reader, size int64) error {
		contents, err := fsm.Describe(withProgress(cmd, r, size, "verifying"), api.Table())
		if group == 0 {
			found.Snapshot = contents
		} else {
			found.ShardSnapshots[group] = contents
		}
		return err
	}
}

// verifyFile loads a backup as a node would, and rewinds it.
func verifyFile(cmd *cobra.Command, f *os.File) (contents *fsm.Contents, size int64, err error) {
	if size, err = f.Seek(0, io.SeekEnd); err != nil {
		return nil, 0, err
	}
	if contents, err = fsm.Describe(withProgress(cmd, io.NewSectionReader(f, 0, size), size, "verifying"), api.Table()); err != nil {
		return nil, 0, fmt.Errorf("%s is not a sound Redoubt backup: %w", f.Name(), err)
	}
	_, err = f.Seek(0, io.SeekStart)
	return contents, size, err
}

func (found inspection) print(w io.Writer) {
	d := found.Directory
	if d == nil {
		printSnapshot(w, found.Snapshot)
		return
	}
	printFact(w, "node", "%s, of cluster %s, in data format %d", d.ID, d.Cluster, d.Format)
	if d.RecoveryUnfinished && !slices.ContainsFunc(d.Groups(), func(g raftnode.StoredGroup) bool { return g.CuttingIndex != 0 }) {
		printFact(w, "unfinished", "a recovery was interrupted: finish it with redoubt recover")
	}
	for _, g := range d.Groups() {
		shardFlag, snapshot := "", found.Snapshot
		if len(d.Shards) > 0 {
			shardFlag = fmt.Sprint(" --shard ", g.ID)
			printGroupHeading(w, g)
		}
		if g.ID != 0 {
			snapshot = found.ShardSnapshots[g.ID]
		}
		printGroup(w, g, d.LogStore, shardFlag)
		printSnapshot(w, snapshot)
		if g.ID == found.listed {
			printEntries(w, found.Entries, g.FatalIndex)
		}
	}
}

func printFact(w io.Writer, label, format string, args ...any) {
	fmt.Fprintf(w, "%-12s %s\n", label, fmt.Sprintf(format, args...))
}

func printGroupHeading(w io.Writer, g raftnode.StoredGroup) {
	fmt.Fprintln(w)
	if g.ID == 0 {
		printFact(w, "control", "members, users, settings and pub/sub")
		return
	}
	var ranges []string
	for _, r := range g.Slots {
		ranges = append(ranges, fmt.Sprint(r.First, "-", r.Last))
	}
	printFact(w, fmt.Sprint("shard ", g.ID), "slots %s", strings.Join(ranges, ", "))
}

// printGroup puts shardFlag into the commands that it suggests.
func printGroup(w io.Writer, g raftnode.StoredGroup, logStore, shardFlag string) {
	for _, m := range g.Members {
		printFact(w, "member", "%s at %s%s", m.Name, m.PeerAddr, map[bool]string{false: ", non-voter"}[m.Voter])
	}
	printFact(w, "log", "entries %d to %d, term %d, stored as %s", g.FirstIndex, g.LastIndex, g.Term, logStore)
	if !g.LastWrite.IsZero() {
		printFact(w, "last write", "%s", g.LastWrite.Format(time.RFC3339))
	}
	for _, path := range g.Damaged {
		printFact(w, "damaged", "%s, which an older snapshot and the log cover", path)
	}
	if g.DivergedIndex != 0 {
		printFact(w, "diverged", "its data differed from the majority's at entry %d", g.DivergedIndex)
	}
	if g.DisputedIndex != 0 {
		printFact(w, "disputed", "its data differed from another voter's at entry %d, and no majority has said which is right", g.DisputedIndex)
	}
	if g.FatalIndex != 0 {
		printFact(w, "fatal", "the last start ended while it applied entry %d. If every start does, see redoubt recover%s --before %[1]d", g.FatalIndex, shardFlag)
	} else if g.ReplayUnfinished {
		printFact(w, "fatal", "a start ended while it applied the log. If the next does too, it notes at which entry")
	}
	if g.CuttingIndex != 0 {
		printFact(w, "unfinished", "the cut of the log was interrupted: finish it with redoubt recover%s --before %d", shardFlag, g.CuttingIndex)
	}
}

func printSnapshot(w io.Writer, s *fsm.Contents) {
	if s == nil {
		return
	}
	source := fmt.Sprint("entry ", s.Index)
	if s.Index == 0 { // a backup of several logs
		source = "all shards"
	}
	printFact(w, "snapshot", "of %s, as of %s, at feature level %d", source, s.Time.Format(time.RFC3339), s.Level)
	types := []string{fmt.Sprint(s.Keys, " in all")}
	for _, name := range slices.Sorted(maps.Keys(s.Types)) {
		types = append(types, fmt.Sprint(s.Types[name], " ", name))
	}
	printFact(w, "keys", "%s; %d with a deadline", strings.Join(types, ", "), s.Expiring)
	printFact(w, "memory", "%d bytes", s.MemoryBytes)
}
