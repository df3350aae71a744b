package cluster

import (
	"strings"

	"github.com/redoubt-kv/redoubt/api/internal/conn"
	"github.com/redoubt-kv/redoubt/engine"
	"github.com/redoubt-kv/redoubt/engine/slot"
)

// CommandName is that of the container.
const CommandName = "cluster"

// subcommand is a part of CLUSTER, with what runs it on the cluster port.
type subcommand struct {
	engine.Command
	run func(s *service, c *conn.Conn, args [][]byte) error
}

// Commands declares CLUSTER, as the client port answers it. Open gives it its other handlers.
func Commands(d conn.Declarations) engine.Family {
	// Clients look for this very text to learn that they need no map of the slots.
	disabled := func(*conn.Conn, [][]byte) error { return engine.Errorf("This instance has cluster support disabled") }
	// The container keeps the flags of feature level 1, where it has no subcommands.
	container := d.With(disabled, engine.Command{
		Name: CommandName, Arity: -1, Flags: engine.Admin | engine.NoScript | engine.Stale, Since: "3.0.0",
		Summary: "Describe the cluster. It works only on the cluster port; the client port says that cluster support is disabled.",
	})
	for _, sub := range subcommands() {
		sub.Level = engine.Level2
		sub.Flags |= engine.NoScript | engine.Stale
		container.Subcommands = append(container.Subcommands, d.With(disabled, sub.Command))
	}
	return engine.Family{Group: "cluster", Commands: []*engine.Command{container}}
}

func subcommands() []subcommand {
	countKeys, listKeys := engine.SlotKeyHandlers()
	return append(refusedSubcommands(), []subcommand{
		{engine.Command{Name: "slots", Arity: 2, Since: "3.0.0", Summary: "List the ranges of slots, each with its master."}, describing(writeSlots)},
		{engine.Command{Name: "shards", Arity: 2, Since: "7.0.0", Summary: "List the masters, each with its slots."}, describing(writeShards)},
		{engine.Command{Name: "nodes", Arity: 2, Since: "3.0.0", Summary: "Describe the masters, one a line."}, describing(writeNodes)},
		{engine.Command{Name: "info", Arity: 2, Since: "3.0.0", Summary: "Count the masters, and the slots that are served."}, describing(writeInfo)},
		{engine.Command{Name: "links", Arity: 2, Since: "7.0.0", Summary: "Get an empty list, as there is no cluster bus."}, links},
		{engine.Command{Name: "myid", Arity: 2, Since: "3.0.0", Summary: "Get this node's ID as a master."}, (*service).myID},
		{engine.Command{Name: "myshardid", Arity: 2, Since: "7.2.0", Summary: "The same as CLUSTER MYID: each master stands alone."}, (*service).myID},
		{engine.Command{Name: "keyslot", Arity: 3, Since: "3.0.0", Syntax: "key", Summary: "Get the slot of a key."}, keySlot},
		{engine.Command{
			Name: "countkeysinslot", Arity: 3, Since: "3.0.0", Syntax: "slot", Handler: countKeys,
			Summary: "Count the keys of a slot. It scans the slot's whole shard.",
		}, (*service).scanSlot},
		{engine.Command{
			Name: "getkeysinslot", Arity: 4, Since: "3.0.0", Syntax: "slot count", Handler: listKeys,
			Summary: "Get up to count keys of a slot. It may scan the slot's whole shard.",
		}, (*service).scanSlot},
		{engine.Command{
			Name: "replicas", Arity: 3, Flags: engine.Admin, Since: "5.0.0", Syntax: "node-id", Summary: "Get an empty list, as every node is a master.",
		}, (*service).replicas},
		{engine.Command{
			Name: "slaves", Arity: 3, Flags: engine.Admin, Since: "3.0.0", Syntax: "node-id", Summary: "The same as CLUSTER REPLICAS.",
		}, (*service).replicas},
		{engine.Command{
			Name: "count-failure-reports", Arity: 3, Flags: engine.Admin, Since: "3.0.0", Syntax: "node-id",
			Summary: "Get 1 if this node cannot reach that one, and else 0.",
		}, (*service).failureReports},
		{engine.Command{Name: "saveconfig", Arity: 2, Flags: engine.Admin, Since: "3.0.0", Summary: "Answer OK: the layout is durable already."}, saveConfig},
		{engine.Command{Name: "help", Arity: 2, Flags: engine.Loading, Since: "5.0.0", Summary: "List the subcommands."}, help},
	}...)
}

// refusedSubcommands are those by which Redis changes the layout. Each one's error says what to use instead.
func refusedSubcommands() (refused []subcommand) {
	const (
		slots   = "The slots are shared out when the cluster is founded, by 'redoubt serve --shards'."
		members = "Add a node with 'redoubt serve --join', and remove one with REDOUBT REMOVE."
		epochs  = "The epoch rises with Raft's terms."
	)
	for _, cmd := range [][2]string{
		{"addslots", slots}, {"addslotsrange", slots}, {"delslots", slots}, {"delslotsrange", slots}, {"flushslots", slots}, {"setslot", slots},
		{"meet", members}, {"forget", members}, {"replicate", members}, {"reset", members},
		{"bumpepoch", epochs}, {"set-config-epoch", epochs},
		{"failover", "Failover is automatic, and the nodes spread the shards' leaders themselves."},
	} {
		refuse := func(*service, *conn.Conn, [][]byte) error {
			return engine.Errorf("CLUSTER %s is not supported. %s", strings.ToUpper(cmd[0]), cmd[1])
		}
		refused = append(refused, subcommand{engine.Command{Name: cmd[0], Arity: -2, Flags: engine.Admin, Summary: "Not supported. " + cmd[1]}, refuse})
	}
	return refused
}

// dispatch runs CLUSTER itself. That is a call without a subcommand, or any call while the node
// knows only feature level 1: in an unfinished upgrade, or before it has found its cluster.
func (s *service) dispatch(c *conn.Conn, args [][]byte) error {
	if len(args) == 1 {
		return engine.Errorf("wrong number of arguments for '%s' command", CommandName)
	}
	sub, err := c.Hub.Table.Lookup(args)
	if err != nil {
		return err
	}
	return s.handlers[sub.ID](c, args)
}

func keySlot(_ *service, c *conn.Conn, args [][]byte) error {
	c.Reply().Int(int64(slot.Of(args[2])))
	return nil
}

func links(_ *service, c *conn.Conn, _ [][]byte) error {
	c.Reply().Array(0)
	return nil
}

func saveConfig(_ *service, c *conn.Conn, _ [][]byte) error { return c.OKUnless(nil) }

// asking has nothing to do, as no node ever answers ASK.
func asking(c *conn.Conn, args [][]byte) error {
	if len(args) != 1 {
		return engine.Errorf("wrong number of arguments for 'asking' command")
	}
	return c.OKUnless(nil)
}

func help(_ *service, c *conn.Conn, _ [][]byte) error {
	w, all := c.Reply(), c.Hub.Table.Named([]byte(CommandName)).Subcommands
	w.Array(1 + 2*len(all))
	w.Status("CLUSTER <subcommand> [<arg> [value] [opt] ...]. Subcommands are:")
	for _, sub := range all {
		w.Status(strings.TrimSpace(strings.ToUpper(sub.Name) + " " + sub.Syntax))
		w.Status("    " + sub.Summary)
	}
	return nil
}
