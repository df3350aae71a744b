package admin

import (
	"encoding/json"
	"slices"
	"time"

	"github.com/redoubt-kv/redoubt/api/internal/conn"
	"github.com/redoubt-kv/redoubt/api/internal/hub"
	"github.com/redoubt-kv/redoubt/api/internal/protocol"
	"github.com/redoubt-kv/redoubt/api/internal/settings"
	"github.com/redoubt-kv/redoubt/engine"
)

// NodeCommands declares the commands that describe the node, or act on it or on the membership.
func (a *Admin) NodeCommands(d conn.Declarations) engine.Family {
	const (
		anytime = engine.Loading | engine.Stale
		admin   = engine.Admin | engine.NoScript
	)
	return engine.Family{Group: "server", Settings: settings.All(), Commands: []*engine.Command{
		d.With(a.info, engine.Command{
			Name: "info", Arity: -1, Flags: anytime, ACL: "dangerous", Since: "1.0.0",
			Syntax: "[section [section ...]]", Summary: "Describe this node. The raft section gives its part in the cluster.",
		}),
		d.With(a.save, engine.Command{
			Name: "save", Arity: 1, Flags: admin | engine.NoMulti, Since: "1.0.0", Summary: "Take a snapshot on this node.",
		}),
		d.With(a.backgroundSave, engine.Command{
			Name: "bgsave", Arity: -1, Flags: admin, Since: "1.0.0", Syntax: "[SCHEDULE]", Summary: "Start a snapshot on this node.",
		}),
		d.With(a.lastSave, engine.Command{
			Name: "lastsave", Arity: 1, Flags: anytime | engine.Fast, ACL: "admin dangerous", Since: "1.0.0",
			Summary: "Get the time of this node's last snapshot, or of its start if it has none.",
		}),
		d.With(a.shutdown, engine.Command{
			Name: "shutdown", Arity: -1, Flags: admin | anytime | engine.NoMulti | engine.AllowBusy, Since: "1.0.0",
			Syntax: "[NOSAVE | SAVE] [NOW] [FORCE] [ABORT]", Summary: "Stop this node gracefully. The log holds every write, with or without SAVE.",
		}),
		d.With(a.role, engine.Command{
			Name: "role", Arity: 1, Flags: anytime | engine.NoScript | engine.Fast, ACL: "admin dangerous", Since: "2.8.12",
			Summary: "Answer master, as every node takes writes, and list the other live members.",
		}),
		d.With(a.waitForReplicas, engine.Command{
			Name: "wait", Arity: 3, Flags: engine.Blocking, Group: "generic", ACL: "-keyspace connection", Since: "3.0.0",
			Syntax: "numreplicas timeout", Summary: "Wait until that many other members have the writes so far on disk.",
		}),
		d.With(a.waitForDisks, engine.Command{
			Name: "waitaof", Arity: 4, Flags: engine.Blocking | engine.NoScript, Group: "generic", ACL: "-keyspace connection", Since: "7.2.0",
			Syntax: "numlocal numreplicas timeout", Summary: "Like WAIT, and count this node's own disk beside them.",
		}),
		d.With(a.lolwut, engine.Command{
			Name: "lolwut", Arity: -1, Flags: engine.ReadOnly | engine.Fast, Since: "5.0.0", Syntax: "[VERSION version]", Summary: "Draw a redoubt.",
		}),
		{Name: "config", Subcommands: []*engine.Command{
			d.With(a.resetStats, engine.Command{
				Name: "resetstat", Arity: 2, Flags: admin | anytime, Since: "2.0.0", Summary: "Zero this node's counters.",
			}),
			d.With(func(c *conn.Conn, _ [][]byte) error { return c.OKUnless(nil) }, engine.Command{
				Name: "rewrite", Arity: 2, Flags: admin | anytime, Since: "2.8.0", Summary: "Answer OK: CONFIG SET is durable already.",
			}),
		}},
		commandCommand(d),
		a.debugCommand(d),
		{Name: "redoubt", Arity: -2, Summary: "Inspect and change the cluster.", Subcommands: []*engine.Command{
			d.With(a.status, engine.Command{
				Name: "status", Arity: 2, Flags: admin | anytime, Summary: "Describe every member, as JSON.",
			}),
			d.With(a.removeMember, engine.Command{
				Name: "remove", Arity: 3, Flags: admin | engine.NoMulti, Syntax: "name", Summary: "Remove a member, unless that would lose the quorum.",
			}),
			d.With(a.promoteMember, engine.Command{
				Name: "promote", Arity: 3, Flags: admin | engine.NoMulti, Syntax: "name", Summary: "Give a non-voter that has caught up a vote.",
			}),
			d.With(a.transferLeadership, engine.Command{
				Name: "transfer", Arity: -2, Flags: admin | engine.NoMulti, Syntax: "[name]", Summary: "Make another voter the leader.",
			}),
			engine.HelpCommand(""),
		}},
	}}
}

func (a *Admin) save(c *conn.Conn, _ [][]byte) error {
	if _, err := a.caughtUpGroups(c.In.Arrival); err != nil {
		return err
	}
	return OKOr(c, a.Node.Snapshot())
}

func (a *Admin) backgroundSave(c *conn.Conn, args [][]byte) error {
	if len(args) > 2 || len(args) == 2 && !engine.Is(args[1], "schedule") {
		return engine.ErrSyntax
	}
	groups, err := a.caughtUpGroups(c.In.Arrival)
	if err != nil {
		return err
	}
	started := true
	for _, g := range groups {
		idle := g.RequestSnapshot()
		started = started && idle
	}
	switch {
	case started:
		c.Reply().Status("Background saving started")
	case len(args) == 2:
		c.Reply().Status("Background saving scheduled")
	default:
		return engine.Errorf("Background save already in progress")
	}
	return nil
}

// snapshotState is the node's, with the start standing in for a snapshot never taken. The last is
// the latest of any group, since one whose log has not grown takes no new snapshot.
func (a *Admin) snapshotState(h *hub.Hub) (saving bool, last time.Time, changes int64) {
	for _, g := range GroupsOf(a.Node) {
		busy, taken, changed := g.SnapshotState()
		saving, changes = saving || busy, changes+changed
		if taken.After(last) {
			last = taken
		}
	}
	if last.IsZero() {
		last = h.Recorder.Started
	}
	return saving, last, changes
}

func (a *Admin) lastSave(c *conn.Conn, _ [][]byte) error {
	_, last, _ := a.snapshotState(c.Hub)
	c.Reply().Int(last.Unix())
	return nil
}

func (a *Admin) shutdown(c *conn.Conn, args [][]byte) error {
	has := map[string]bool{}
	for _, arg := range args[1:] {
		word := protocol.Keyword(arg)
		has[word] = true
		if !slices.Contains([]string{"nosave", "save", "now", "force", "abort"}, word) {
			return engine.ErrSyntax
		}
	}
	switch {
	case has["save"] && has["nosave"] || has["abort"] && len(has) > 1:
		return engine.ErrSyntax
	case has["abort"]:
		return engine.Errorf("No shutdown in progress.")
	case has["save"]:
		if err := a.Node.Snapshot(); err != nil && !has["force"] {
			c.Hub.Logger.Warn("cannot take the snapshot that SHUTDOWN asked for", "error", err)
			return engine.Errorf("Errors trying to SHUTDOWN. Check logs.")
		}
	}
	c.Hub.Logger.Info("a client asked this node to stop", "addr", c.Client.Addr)
	a.config.Stop()
	c.In.Close()
	return nil
}

func (a *Admin) lolwut(c *conn.Conn, _ [][]byte) error {
	const picture = " _   _   _   _\n| |_| |_| |_| |\n \\           /\n  |    _    |\n  |___| |___|\n\n"
	c.Reply().Verbatim("txt", picture+"Redoubt "+a.config.Version+", Redis ver. "+protocol.RedisVersion+"\n")
	return nil
}

func (a *Admin) status(c *conn.Conn, _ [][]byte) error {
	members, err := json.Marshal(a.Node.Members())
	if err == nil {
		c.Reply().Bulk(members)
	}
	return err
}

func (a *Admin) removeMember(c *conn.Conn, args [][]byte) error {
	return OKOr(c, a.Node.RemoveMember(string(engine.Clip(args[2]))))
}

func (a *Admin) promoteMember(c *conn.Conn, args [][]byte) error {
	return OKOr(c, a.Node.PromoteMember(string(engine.Clip(args[2]))))
}

func (a *Admin) transferLeadership(c *conn.Conn, args [][]byte) error {
	switch len(args) {
	case 2:
		return OKOr(c, a.Node.TransferLeadership(""))
	case 3:
		return OKOr(c, a.Node.TransferLeadership(string(engine.Clip(args[2]))))
	}
	return engine.ErrSyntax
}
