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
			}
			if err != nil {
				return err
			}
			if asJSON {
				return printJSON(cmd.OutOrStdout(), found)
			}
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
	directory, err := raftnode.Inspect(path, snapshotReader(cmd, &found))
	found.Directory = &directory
	return found, err
}

// snapshotReader verifies a snapshot, and describes it in found.
func snapshotReader(cmd *cobra.Command, found *inspection) func(io.Reader, int64) error {
	return func(r io.Reader, size int64) (err error) {
		found.Snapshot, err = fsm.Describe(withProgress(cmd, r, size, "verifying"), api.Table())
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
	line := func(label, format string, args ...any) {
		fmt.Fprintf(w, "%-12s %s\n", label, fmt.Sprintf(format, args...))
	}
	if d := found.Directory; d != nil {
		line("node", "%s, of cluster %s, in data format %d", d.ID, d.Cluster, d.Format)
		for _, m := range d.Members {
			line("member", "%s at %s%s", m.Name, m.PeerAddr, map[bool]string{false: ", non-voter"}[m.Voter])
		}
		line("log", "entries %d to %d, term %d, stored as %s", d.FirstIndex, d.LastIndex, d.Term, d.LogStore)
		if !d.LastWrite.IsZero() {
			line("last write", "%s", d.LastWrite.Format(time.RFC3339))
		}
		for _, path := range d.Damaged {
			line("damaged", "%s, which an older snapshot and the log cover", path)
		}
		if d.DivergedIndex != 0 {
			line("diverged", "its data differed from the majority's at entry %d", d.DivergedIndex)
		}
		if d.DisputedIndex != 0 {
			line("disputed", "its data differed from another voter's at entry %d, and no majority has said which is right", d.DisputedIndex)
		}
		if d.FatalIndex != 0 {
			line("fatal", "the last start ended while it applied entry %d. If every start does, see redoubt recover --before %[1]d", d.FatalIndex)
		} else if d.ReplayUnfinished {
			line("fatal", "a start ended while it applied the log. If the next does too, it notes at which entry")
		}
		if d.CuttingIndex != 0 {
			line("unfinished", "the cut of the log was interrupted: finish it with redoubt recover --before %d", d.CuttingIndex)
		}
	}
	if s := found.Snapshot; s != nil {
		line("snapshot", "of entry %d, as of %s, at feature level %d", s.Index, s.Time.Format(time.RFC3339), s.Level)
		types := []string{fmt.Sprint(s.Keys, " in all")}
		for _, name := range slices.Sorted(maps.Keys(s.Types)) {
			types = append(types, fmt.Sprint(s.Types[name], " ", name))
		}
		line("keys", "%s; %d with a deadline", strings.Join(types, ", "), s.Expiring)
		line("memory", "%d bytes", s.MemoryBytes)
	}
	if d := found.Directory; d != nil {
		printEntries(w, found.Entries, d.FatalIndex)
	}
}
