package cli

import (
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"github.com/redoubt-kv/redoubt/api"
	"github.com/redoubt-kv/redoubt/fsm"
	"github.com/redoubt-kv/redoubt/raftnode"
)

const (
	defaultListedEntries, maxListedEntries   = 10, 10_000
	defaultListedCommands, maxListedCommands = 20, 10_000

	entryTimeLayout = "2006-01-02T15:04:05.000Z"
)

// entryChoice says which entries of a log are listed.
type entryChoice struct {
	from, entries uint64 // from is 0 for the last ones
	commands      uint64 // of each entry
	shard         int    // 0 for the control group, or the only one
}

func (c *entryChoice) addFlags(cmd *cobra.Command) {
	cmd.Flags().Uint64Var(&c.entries, "entries", defaultListedEntries, "how many log entries to list")
	cmd.Flags().Uint64Var(&c.commands, "commands", defaultListedCommands, "how many commands to show of each entry")
	cmd.Flags().IntVar(&c.shard, "shard", 0, "the shard whose log is meant; 0 is the control group")
}

func (c entryChoice) check() error {
	if c.entries > maxListedEntries || c.commands > maxListedCommands {
		return usagef("--entries may be up to %d, and --commands up to %d", maxListedEntries, maxListedCommands)
	}
	return nil
}

func (c entryChoice) groupIn(d *raftnode.Directory) (raftnode.StoredGroup, error) {
	switch {
	case c.shard != 0 && len(d.Shards) == 0:
		return raftnode.StoredGroup{}, usagef("--shard is for the data directory of a sharded cluster")
	case c.shard < 0 || c.shard > len(d.Shards):
		return raftnode.StoredGroup{}, usagef("--shard must be from 1 to %d, or 0 for the control group", len(d.Shards))
	}
	return d.Groups()[c.shard], nil
}

// list adds the likeliest cause of a crash to the last entries, since each restart buries it deeper.
func (c entryChoice) list(dir string, directory *raftnode.Directory) ([]raftnode.StoredEntry, error) {
	d, err := c.groupIn(directory)
	if err != nil || c.entries == 0 {
		return nil, err
	}
	wanted := func(index uint64) bool { return index >= c.from && index-c.from < c.entries }
	if c.from == 0 {
		wanted = func(index uint64) bool {
			return index+c.entries > d.LastIndex || index == d.FatalIndex || index == d.LastCommandIndex
		}
	}
	detail := fsm.Detail{MaxCommands: int(c.commands), Table: api.Table()}
	return raftnode.ListEntries(dir, raftnode.Listing{Wanted: wanted, Detail: detail, Group: c.shard})
}

func printEntries(w io.Writer, entries []raftnode.StoredEntry, fatal uint64) {
	if len(entries) == 0 {
		return
	}
	const row = "%10v %5v  %-24v  %-9v  %-10v %9v%v\n"
	fmt.Fprintf(w, "\n"+row, "ENTRY", "TERM", "TIME", "KIND", "ORIGIN", "BYTES", "")
	for i, e := range entries {
		if i > 0 && e.Index != entries[i-1].Index+1 {
			fmt.Fprintf(w, "%10s\n", "...")
		}
		when, note := "", ""
		if !e.Time.IsZero() {
			when = e.Time.Format(entryTimeLayout)
		}
		if e.Index == fatal {
			note = "  <- the last start ended here"
		}
		fmt.Fprintf(w, row, e.Index, e.Term, when, e.Kind, e.Origin, e.Bytes, note)
		for _, command := range e.Commands {
			fmt.Fprintf(w, "%18s%s\n", "", command)
		}
		if more := e.CommandCount - len(e.Commands); more > 0 {
			fmt.Fprintf(w, "%18s... and %d more commands\n", "", more)
		}
	}
	fmt.Fprintln(w)
}
