// Package declare has the shorthands in which command families write their core.Command
// declarations: where the keys are, where a command runs, what it may add to the data, and
// what a feature level added to it. It has no state.
package declare

import (
	"slices"
	"strings"

	"github.com/redoubt-kv/redoubt/engine/internal/core"
	"github.com/redoubt-kv/redoubt/engine/internal/keyword"
)

// Key declares a key in the first argument, and one more in each following
// argument for each further flags.
func Key(flags ...string) []core.KeySpec {
	specs := make([]core.KeySpec, len(flags))
	for i, f := range flags {
		specs[i] = core.KeySpec{Flags: f, Index: i + 1}
	}
	return specs
}

// AllKeys declares that every argument is a key.
func AllKeys(flags string) []core.KeySpec { return []core.KeySpec{{Flags: flags, Index: 1, Last: -1}} }

// Always returns a Command.Route that ignores the arguments.
func Always(r core.Route) func([][]byte) core.Route { return func([][]byte) core.Route { return r } }

// HelpCommand declares a container's HELP subcommand.
func HelpCommand(since string) *core.Command {
	return &core.Command{
		Name: "help", Arity: 2, Flags: core.Loading | core.Stale, Route: Always(core.Stateless), Since: since,
		Summary: "List the subcommands.", Handler: help,
	}
}

// help is the handler of every HELP subcommand. It lists the siblings.
func help(c *core.Ctx, _ [][]byte) error {
	parent := c.Cmd.Parent
	c.Out.Array(1 + 2*len(parent.Subcommands))
	c.Out.Status(strings.ToUpper(parent.Name) + " <subcommand> [<arg> [value] [opt] ...]. Subcommands are:")
	for _, sub := range parent.Subcommands {
		c.Out.Status(strings.TrimSpace(strings.ToUpper(sub.Name) + " " + sub.Syntax))
		c.Out.Status("    " + sub.Summary)
	}
	return nil
}

// WithOption revises a command: from Level2 it takes a further option with that syntax.
// Unless its arity was fixed, the handler has to ask Ctx.IsOption.
func WithOption(syntax string, cmd core.Command) *core.Command {
	before := cmd
	cmd.Arity, cmd.Syntax = min(before.Arity, -before.Arity), before.Syntax+" "+syntax
	cmd.Revisions = []core.Revision{{Level: core.Level2, Undo: func(old *core.Command) { old.Arity, old.Syntax = before.Arity, before.Syntax }}}
	return &cmd
}

// WithLeaseOption revises a command that has one key: from Level2 it takes LEASE key id among its
// options, which begin at the position from. Each of the others has a value, unless it is among bare.
func WithLeaseOption(cmd core.Command, from int, bare ...string) *core.Command {
	before, leaseKey := cmd, core.KeySpec{Flags: "RW insert", Index: from, Keyword: "LEASE"}
	cmd.Syntax += " [LEASE lease id]"
	cmd.Keys = []core.KeySpec{before.Keys[0], leaseKey}
	cmd.FindKeys = func(args [][]byte) []core.KeyRef {
		refs := []core.KeyRef{{Index: 1, Flags: before.Keys[0].Flags}}
		for i := from; i+1 < len(args); i++ {
			if keyword.Is(args[i], "lease") {
				return append(refs, core.KeyRef{Index: i + 1, Flags: leaseKey.Flags})
			}
			if !slices.ContainsFunc(bare, func(word string) bool { return keyword.Is(args[i], word) }) {
				i++
			}
		}
		return refs
	}
	cmd.Revisions = []core.Revision{{Level: core.Level2, Undo: func(old *core.Command) {
		old.Syntax, old.Keys, old.FindKeys = before.Syntax, before.Keys, nil
	}}}
	return &cmd
}

// HandlerReserves is the Command.Growth of a command whose handler reserves all that it adds, if anything.
func HandlerReserves(*core.Ctx, [][]byte) int64 { return 0 }

// NewKeyGrowth is HandlerReserves, except that it counts the arguments if the first is a
// missing key. A transaction that has no room for those is then refused as a whole.
func NewKeyGrowth(c *core.Ctx, args [][]byte) int64 {
	_, found := c.Peek(args[1])
	if found {
		return 0
	}
	return core.ArgumentGrowth(args)
}
