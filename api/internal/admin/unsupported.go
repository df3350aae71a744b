package admin

import (
	"strings"

	"github.com/redoubt-kv/redoubt/api/internal/conn"
	"github.com/redoubt-kv/redoubt/engine"
)

// UnsupportedCommands declares the commands of Redis that have no meaning here.
// Each one's error says what to use instead.
func UnsupportedCommands(d conn.Declarations) engine.Family {
	const (
		join   = "Raft replicates the data. Add a node with 'redoubt serve --join', and remove one with REDOUBT REMOVE."
		stream = "Nodes replicate over the peer port. For an RDB file, use 'redoubt backup' or 'redis-cli --rdb'."
	)
	declare := func(name, summary string, run conn.Handler) *engine.Command {
		return d.With(run, engine.Command{Name: name, Arity: -1, Flags: engine.Admin | engine.NoScript | engine.Stale, Summary: summary})
	}
	refusal := func(name, instead string) error {
		return engine.Errorf("%s is not supported. %s", strings.ToUpper(name), instead)
	}
	const builtIn = "Redoubt loads no modules. Bloom filters are built in; for logic of your own, use FUNCTION LOAD."
	commands := []*engine.Command{
		declare("module", builtIn+" MODULE LIST gives an empty list.", func(c *conn.Conn, args [][]byte) error {
			if len(args) != 2 || !engine.Is(args[1], "list") {
				return refusal("module", builtIn)
			}
			c.Reply().Array(0)
			return nil
		}),
	}
	for _, cmd := range [][2]string{
		{"replicaof", join}, {"slaveof", join}, {"psync", stream},
		{"failover", "Failover is automatic. To move the leadership, use REDOUBT TRANSFER."},
		{"migrate", "Copy a key with DUMP here and RESTORE there."},
		{"bgrewriteaof", "The Raft log compacts itself. To have it do so now, use BGSAVE."},
		{"asking", "Every node serves every key, so send the command as it is."},
	} {
		commands = append(commands, declare(cmd[0], cmd[1], func(*conn.Conn, [][]byte) error { return refusal(cmd[0], cmd[1]) }))
	}
	return engine.Family{Group: "unsupported", Commands: commands}
}
