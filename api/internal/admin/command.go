package admin

import (
	"slices"
	"strings"

	"github.com/redoubt-kv/redoubt/api/internal/commandinfo"
	"github.com/redoubt-kv/redoubt/api/internal/conn"
	"github.com/redoubt-kv/redoubt/api/internal/protocol"
	"github.com/redoubt-kv/redoubt/engine"
	"github.com/redoubt-kv/redoubt/engine/resp"
)

func commandCommand(d conn.Declarations) *engine.Command {
	const names, call = "[command-name [command-name ...]]", "command [arg [arg ...]]"
	with := func(run conn.Handler, cmd engine.Command) *engine.Command {
		cmd.Flags, cmd.ACL = engine.Loading|engine.Stale, "connection"
		return d.With(run, cmd)
	}
	return with(commandInfo, engine.Command{Name: "command", Arity: -1, Since: "2.8.13", Summary: "Describe all commands.", Subcommands: []*engine.Command{
		with(commandCount, engine.Command{Name: "count", Arity: 2, Since: "2.8.13", Summary: "Count the commands."}),
		with(commandInfo, engine.Command{
			Name: "info", Arity: -2, Since: "2.8.13", Syntax: names, Summary: "Get the arity, flags and key positions of commands.",
		}),
		with(commandDocs, engine.Command{
			Name: "docs", Arity: -2, Since: "7.0.0", Syntax: names, Summary: "Get the summaries and arguments of commands.",
		}),
		with(commandList, engine.Command{
			Name: "list", Arity: -2, Since: "7.0.0", Syntax: "[FILTERBY <MODULE module-name | ACLCAT category | PATTERN pattern>]",
			Summary: "List the names of commands.",
		}),
		with(commandKeys, engine.Command{
			Name: "getkeys", Arity: -3, Since: "2.8.13", Syntax: call, Summary: "Pick out the keys of a call.",
		}),
		with(commandKeys, engine.Command{
			Name: "getkeysandflags", Arity: -3, Since: "7.0.0", Syntax: call, Summary: "Pick out the keys of a call, with how each is used.",
		}),
		engine.HelpCommand("5.0.0"),
	}})
}

func commandCount(c *conn.Conn, _ [][]byte) error {
	c.Reply().Int(int64(len(c.Hub.TableInForce().Commands)))
	return nil
}

// commandsNamed returns what a subcommand's arguments name, with nil for each
// unknown name, or all commands if there are none.
func commandsNamed(table *engine.Table, args [][]byte) (commands []*engine.Command) {
	if len(args) <= 2 {
		return slices.Clone(table.Commands)
	}
	for _, name := range args[2:] {
		commands = append(commands, table.Named(name))
	}
	return commands
}

// distinct drops nil and repeated commands.
func distinct(commands []*engine.Command) []*engine.Command {
	seen := map[*engine.Command]bool{nil: true}
	return slices.DeleteFunc(commands, func(cmd *engine.Command) (repeated bool) {
		repeated, seen[cmd] = seen[cmd], true
		return repeated
	})
}

func commandInfo(c *conn.Conn, args [][]byte) error {
	w, commands := c.Reply(), commandsNamed(c.Hub.TableInForce(), args)
	w.Array(len(commands))
	for i := 0; i < len(commands) && !w.Full(); i++ {
		commandinfo.WriteInfo(w, commands[i])
	}
	return nil
}

func commandDocs(c *conn.Conn, args [][]byte) error {
	commandinfo.WriteDocs(c.Reply(), distinct(commandsNamed(c.Hub.TableInForce(), args)))
	return nil
}

func commandList(c *conn.Conn, args [][]byte) error {
	wanted := func(*engine.Command) bool { return true }
	if len(args) > 2 {
		if len(args) != 5 || !engine.Is(args[2], "filterby") {
			return engine.ErrSyntax
		}
		switch value := strings.ToLower(string(args[4])); protocol.Keyword(args[3]) {
		case "module":
			wanted = func(*engine.Command) bool { return false }
		case "aclcat":
			wanted = func(cmd *engine.Command) bool { return slices.Contains(cmd.Categories(), value) }
		case "pattern":
			wanted = func(cmd *engine.Command) bool { return engine.Match(value, cmd.FullName) }
		default:
			return engine.ErrSyntax
		}
	}
	var names []string
	table := c.Hub.TableInForce()
	for _, cmd := range table.All {
		if cmd.Level <= table.Level && wanted(cmd) {
			names = append(names, cmd.FullName)
		}
	}
	protocol.WriteStrings(c.Reply(), (*resp.Writer).Array, names)
	return nil
}

func commandKeys(c *conn.Conn, args [][]byte) error {
	call := args[2:]
	cmd, err := c.Hub.TableInForce().Lookup(call)
	switch {
	case cmd == nil:
		return engine.Errorf("Invalid command specified")
	case cmd.FindKeys == nil && !slices.ContainsFunc(cmd.Keys, func(spec engine.KeySpec) bool { return !strings.Contains(spec.Flags, "not_key") }):
		return engine.Errorf("The command has no key arguments")
	case err != nil:
		return engine.Errorf("Invalid number of arguments specified for command")
	}
	refs, _ := cmd.KeysOf(call)
	if len(refs) == 0 && cmd.Flags&engine.NoMandatoryKeys == 0 {
		return engine.Errorf("Invalid arguments specified for command")
	}
	w, withFlags := c.Reply(), engine.Is(args[1], "getkeysandflags")
	w.Array(len(refs))
	for _, ref := range refs {
		if withFlags {
			w.Array(2)
		}
		w.Bulk(call[ref.Index])
		if withFlags {
			commandinfo.WriteFlags(w, "", strings.Fields(ref.Flags))
		}
	}
	return nil
}
