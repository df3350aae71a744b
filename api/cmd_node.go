package api

import (
	"encoding/json"
	"errors"
	"slices"
	"time"

	"github.com/redoubt-kv/redoubt/engine"
	"github.com/redoubt-kv/redoubt/raftnode"
)

func nodeCommands(d declarations) engine.Family {
	const (
		anytime = engine.Loading | engine.Stale
		admin   = engine.Admin | engine.NoScript
	)
	return engine.Family{Group: "server", Settings: serverSettings(), Commands: []*engine.Command{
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
		d.with((*conn).lastSave, engine.Command{
			Name: "lastsave", Arity: 1, Flags: anytime | engine.Fast, ACL: "admin dangerous", Since: "1.0.0",
			Summary: "Get the time of this node's last snapshot, or of its start if it has none.",
		}),
		d.with((*conn).shutdown, engine.Command{
			Name: "shutdown", Arity: -1, Flags: admin | anytime | engine.NoMulti | engine.AllowBusy, Since: "1.0.0",
			Syntax: "[NOSAVE | SAVE] [NOW] [FORCE] [ABORT]", Summary: "Stop this node gracefully. The log holds every write, with or without SAVE.",
		}),
		d.with((*conn).role, engine.Command{
			Name: "role", Arity: 1, Flags: anytime | engine.NoScript | engine.Fast, ACL: "admin dangerous", Since: "2.8.12",
			Summary: "Answer master, as every node takes writes, and list the other live members.",
		}),
		d.with((*conn).waitForReplicas, engine.Command{
			Name: "wait", Arity: 3, Flags: engine.Blocking, Group: "generic", ACL: "-keyspace connection", Since: "3.0.0",
			Syntax: "numreplicas timeout", Summary: "Wait until that many other members have the writes so far on disk.",
		}),
		d.with((*conn).waitForDisks, engine.Command{
			Name: "waitaof", Arity: 4, Flags: engine.Blocking | engine.NoScript, Group: "generic", ACL: "-keyspace connection", Since: "7.2.0",
			Syntax: "numlocal numreplicas timeout", Summary: "Like WAIT, and count this node's own disk beside them.",
		}),
		d.with((*conn).lolwut, engine.Command{
			Name: "lolwut", Arity: -1, Flags: engine.ReadOnly | engine.Fast, Since: "5.0.0", Syntax: "[VERSION version]", Summary: "Draw a redoubt.",
		}),
		{Name: "config", Subcommands: []*engine.Command{
			d.with((*conn).resetStats, engine.Command{
				Name: "resetstat", Arity: 2, Flags: admin | anytime, Since: "2.0.0", Summary: "Zero this node's counters.",
			}),
			d.with(func(c *conn, _ [][]byte) error { return c.okUnless(nil) }, engine.Command{
				Name: "rewrite", Arity: 2, Flags: admin | anytime, Since: "2.8.0", Summary: "Answer OK: CONFIG SET is durable already.",
			}),
		}},
		commandCommand(d),
		debugCommand(d),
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

// snapshotState is the node's, with the start standing in for a snapshot never taken.
func (s *Server) snapshotState() (saving bool, last time.Time, changes int64) {
	if saving, last, changes = s.node.SnapshotState(); last.IsZero() {
		last = s.started
	}
	return saving, last, changes
}

func (c *conn) lastSave([][]byte) error {
	_, last, _ := c.server.snapshotState()
	c.reply().Int(last.Unix())
	return nil
}

func (c *conn) shutdown(args [][]byte) error {
	has := map[string]bool{}
	for _, arg := range args[1:] {
		word := lowerWord(arg)
		if has[word] = true; !slices.Contains([]string{"nosave", "save", "now", "force", "abort"}, word) {
			return engine.ErrSyntax
		}
	}
	switch {
	case has["save"] && has["nosave"] || has["abort"] && len(has) > 1:
		return engine.ErrSyntax
	case has["abort"]:
		return engine.Errorf("No shutdown in progress.")
	case has["save"]:
		if err := c.server.node.Snapshot(); err != nil && !has["force"] {
			c.server.config.Logger.Warn("cannot take the snapshot that SHUTDOWN asked for", "error", err)
			return engine.Errorf("Errors trying to SHUTDOWN. Check logs.")
		}
	}
	c.server.config.Logger.Info("a client asked this node to stop", "addr", c.addr)
	c.server.requestStop()
	c.closing = true
	return nil
}

func (c *conn) lolwut([][]byte) error {
	const picture = " _   _   _   _\n| |_| |_| |_| |\n \\           /\n  |    _    |\n  |___| |___|\n\n"
	c.reply().Verbatim("txt", picture+"Redoubt "+c.server.config.Version+", Redis ver. "+redisVersion+"\n")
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
