package replay

import (
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/redoubt-kv/redoubt/engine"
)

// ListTable returns, in sorted lines, what the effect of a log entry can depend on
// in a table. Commands that never enter the log count too: scripts and ACL rules
// tell a known name from an unknown one.
func ListTable(table *engine.Table, categories []string) (lines []string) {
	for _, cmd := range Commands(table) {
		// ACL rules go by the newest form, but cannot name a category of a higher level.
		in := slices.DeleteFunc(table.All[cmd.ID].Categories(), func(name string) bool { return !slices.Contains(categories, name) })
		lines = append(lines, fmt.Sprintf("command %s: arity %d, flags %v, categories %v, keys %v, options %v",
			cmd.FullName, cmd.Arity, flagsOf(cmd), in, keysOf(cmd), optionsOf(cmd)))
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
func Commands(table *engine.Table) (commands []*engine.Command) {
	for _, newest := range table.All {
		if cmd := table.Named([]byte(newest.FullName)); cmd != nil {
			commands = append(commands, cmd)
		}
	}
	return commands
}

// MayWrite reports whether a call is one that a server would log, always or at times.
func MayWrite(cmd *engine.Command, args [][]byte) bool {
	return cmd.Flags&(engine.Write|engine.MayReplicate) != 0 || cmd.RouteOf(args) == engine.Logged
}

// keysOf describes the key specifications, by which ACL rules refuse a call.
func keysOf(cmd *engine.Command) (specs []string) {
	for _, k := range cmd.Keys {
		specs = append(specs, fmt.Sprintf("(%s %d %q %t %d %d %d)", k.Flags, k.Index, k.Keyword, k.Counted, k.Last, k.Step, k.Limit))
	}
	return specs
}

var optionWord = regexp.MustCompile(`[A-Z][A-Z0-9_-]*`)

// optionsOf returns the fixed words in the syntax of a command that the engine runs. No
// recorded log can hold an option that is added later.
func optionsOf(cmd *engine.Command) []string {
	if cmd.Handler == nil {
		return nil
	}
	return slices.Compact(slices.Sorted(slices.Values(optionWord.FindAllString(cmd.Syntax, -1))))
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
