package api

import (
	"encoding/json"
	"errors"

	"github.com/redoubt-kv/redoubt/engine"
	"github.com/redoubt-kv/redoubt/raftnode"
)

func nodeCommands(d declarations) engine.Family {
	const (
		anytime = engine.Loading | engine.Stale
		admin   = engine.Admin | engine.NoScript
	)
	return engine.Family{Group: "server", Commands: []*engine.Command{
		d.with((*conn).info, engine.Command{
			Name: "info", Arity: -1, Flags: anytime, ACL: "dangerous", Since: "1.0.0",
			Syntax: "[section [section ...]]", Summary: "Describe this node. The raft section gives its part in the cluster.",
		}),
		d.with((*conn).save, engine.Command{
			Name: "save", Arity: 1, Flags: admin | engine.NoMulti, Since: "1.0.0", Summary: "Take a snapshot on this node.",
		}),
		d.with((*conn).backgroundSave, engine.Command{
			Name: "bgsave", Arity: -1, Flags: admin, Since: "1.0.0", Syntax: "[SCHEDULE]", Summary: "Start a snapshot on this node.",
		}),
		{Name: "debug", Arity: -2, Flags: admin | anytime, Since: "1.0.0", Summary: "Look inside this node.", Subcommands: []*engine.Command{
			d.with((*conn).digest, engine.Command{
				Name: "digest", Arity: 2, Flags: admin | anytime, Since: "1.0.0", Summary: "Hash the whole replicated state on this node, once it has caught up.",
			}),
			engine.HelpCommand("1.0.0"),
		}},
		{Name: "redoubt", Arity: -2, Summary: "Inspect and change the cluster.", Subcommands: []*engine.Command{
			d.with((*conn).status, engine.Command{
				Name: "status", Arity: 2, Flags: admin | anytime, Summary: "Describe every member, as JSON.",
			}),
			d.with((*conn).removeMember, engine.Command{
				Name: "remove", Arity: 3, Flags: admin | engine.NoMulti, Syntax: "name", Summary: "Remove a member, unless that would lose the quorum.",
			}),
			d.with((*conn).promoteMember, engine.Command{
				Name: "promote", Arity: 3, Flags: admin | engine.NoMulti, Syntax: "name", Summary: "Give a non-voter that has caught up a vote.",
			}),
			d.with((*conn).transferLeadership, engine.Command{
				Name: "transfer", Arity: -2, Flags: admin | engine.NoMulti, Syntax: "[name]", Summary: "Make another voter the leader.",
			}),
			engine.HelpCommand(""),
		}},
	}}
}

func (c *conn) save([][]byte) error {
	if err := c.server.node.CatchUp(c.arrival); err != nil {
		return err
	}
	return c.okOr(c.server.node.Snapshot())
}

func (c *conn) backgroundSave(args [][]byte) error {
	if len(args) > 2 || len(args) == 2 && !engine.Is(args[1], "schedule") {
		return engine.ErrSyntax
	}
	if err := c.server.node.CatchUp(c.arrival); err != nil {
		return err
	}
	switch {
	case c.server.node.RequestSnapshot():
		c.reply().Status("Background saving started")
	case len(args) == 2:
		c.reply().Status("Background saving scheduled")
	default:
		return engine.Errorf("Background save already in progress")
	}
	return nil
}

func (c *conn) digest([][]byte) error {
	if c.readMode != raftnode.Stale {
		if err := c.server.node.CatchUp(c.arrival); err != nil {
			return err
		}
	}
	c.reply().Status(c.server.node.FSM().Freeze().Digest())
	return nil
}

func (c *conn) status([][]byte) error {
	members, err := json.Marshal(c.server.node.Members())
	if err == nil {
		c.reply().Bulk(members)
	}
	return err
}

func (c *conn) removeMember(args [][]byte) error {
	return c.okOr(c.server.node.RemoveMember(string(engine.Clip(args[2]))))
}

func (c *conn) promoteMember(args [][]byte) error {
	return c.okOr(c.server.node.PromoteMember(string(engine.Clip(args[2]))))
}

func (c *conn) transferLeadership(args [][]byte) error {
	switch len(args) {
	case 2:
		return c.okOr(c.server.node.TransferLeadership(""))
	case 3:
		return c.okOr(c.server.node.TransferLeadership(string(engine.Clip(args[2]))))
	}
	return engine.ErrSyntax
}

// okOr replies OK, or turns an error of the node into an error reply.
func (c *conn) okOr(err error) error {
	switch {
	case err == nil:
		c.reply().OK()
	case !errors.Is(err, raftnode.ErrUnavailable):
		return engine.Errorf("%v", err)
	}
	return err
}
