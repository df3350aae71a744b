package replay

import (
	"fmt"
	"slices"
	"strings"

	"github.com/redoubt-kv/redoubt/engine"
)

// ListTable returns, in sorted lines, what the effect of a log entry can depend on
// in a table. Commands that never enter the log count too: scripts and ACL rules
// tell a known name from an unknown one.
func ListTable(table *engine.Table, categories []string) (lines []string) {
	for _, cmd := range Commands(table) {
		lines = append(lines, fmt.Sprintf("command %s: arity %d, flags %v, categories %v", cmd.FullName, cmd.Arity, flagsOf(cmd), cmd.Categories()))
	}
	for _, s := range table.Settings {
		lines = append(lines, fmt.Sprintf("setting %s: default %q", s.Name, s.Default))
		if s.Alias != "" {
			lines = append(lines, fmt.Sprintf("alias %s: of %s", s.Alias, s.Name))
		}
	}
	for _, name := range categories {
		lines = append(lines, "category "+name)
	}
	for _, part := range table.Parts {
		lines = append(lines, "part "+part.Name)
	}
	for _, kind := range table.Kinds {
		for _, t := range kind.Types {
			lines = append(lines, fmt.Sprintf("rdb-type %d", t))
		}
	}
	slices.Sort(lines)
	return lines
}

// Commands returns the commands and subcommands that a table has at its level.
func Commands(table *engine.Table) []*engine.Command {
	return slices.DeleteFunc(slices.Clone(table.All), func(cmd *engine.Command) bool {
		return table.Named([]byte(cmd.FullName)) == nil
	})
}

// MayWrite reports whether a call is one that a server would log, always or at times.
func MayWrite(cmd *engine.Command, args [][]byte) bool {
	return cmd.Flags&(engine.Write|engine.MayReplicate) != 0 || cmd.RouteOf(args) == engine.Logged
}

// flagsOf leaves out the flags that only the server around the engine looks at.
func flagsOf(cmd *engine.Command) (names []string) {
	for name := range strings.FieldsSeq("write readonly denyoom noscript no_auth") {
		if slices.Contains(cmd.FlagNames(), name) {
			names = append(names, name)
		}
	}
	if cmd.Flags&engine.MayReplicate != 0 {
		names = append(names, "may_replicate")
	}
	return names
}
