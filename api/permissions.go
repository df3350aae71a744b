package api

import (
	"slices"
	"time"

	"github.com/redoubt-kv/redoubt/api/internal/acllog"
	"github.com/redoubt-kv/redoubt/engine"
)

// user returns the connection's user as this node knows it, or nil if it is gone.
// Any goroutine may call it.
func (c *conn) user() *engine.User { return c.server.users.Load().WithID(c.login.user.Load()) }

func (c *conn) userName() string {
	if u := c.user(); u != nil {
		return u.Name
	}
	return engine.DefaultUserName
}

// authorize checks a command as it arrives. The engine checks its own again where
// they run, so only the server's depend on how recent this node's users are.
func (c *conn) authorize(cmd *engine.Command, args [][]byte) error {
	if cmd.Flags&engine.NoAuth != 0 {
		return nil
	}
	if err := c.enter(c.isSensitive(cmd)); err != nil {
		return err
	}
	s := c.server
	cmd = s.table.All[cmd.ID] // an older feature level may look for the keys in the wrong place
	if c.user().Check(cmd, args) == nil && (cmd.Flags&engine.Admin == 0 || s.handlers[cmd.ID].run == nil || !s.users.Load().Edited()) {
		return nil
	}
	// Another node may have just granted it, or taken away an admin command.
	s.catchUpWhileQuorate()
	denial := c.user().Check(cmd, args)
	if denial == nil {
		return nil
	}
	c.noteRefusal(denial)
	return denial
}

// runQueued runs one of the server's commands in a transaction, if it is still allowed.
func (c *conn) runQueued(q queuedCommand) {
	if denial := c.user().Check(q.cmd, q.args); denial != nil {
		denial.Context = "multi"
		c.noteRefusal(denial)
		c.refuse(q.cmd, denial)
		return
	}
	if q.malformed != nil {
		c.failMalformed(q.cmd, q.args, q.malformed)
		return
	}
	c.runHandler(q.cmd, q.args)
}

// noteRefusal is logRefusal for the connection's own goroutine.
func (c *conn) noteRefusal(denial *engine.Denial) {
	d := *denial
	if d.Context = "toplevel"; c.txn.open || c.txn.completing {
		d.Context = "multi"
	}
	c.show()
	c.logRefusal(&d)
}

func (c *conn) logRefusal(d *engine.Denial) {
	if d != nil && (d.User != "" && !c.unseen || d.Reason == "auth") {
		client := c.describe()
		c.server.refusals.Add(acllog.Event{Reason: d.Reason, Context: d.Context, Object: d.Object, User: d.User}, client[:len(client)-1], time.Now())
	}
}

// Denied hears of the calls that the engine refuses.
func (t *tracer) Denied(d *engine.Denial) {
	c := t.conn
	c.server.stats.Rejected(d.Cmd.ID)
	c.server.stats.Error(d.Error())
	switch {
	case d.Context == "lua":
		t.innerError = d.Error()
	case d.Context == "toplevel" && changesSubscriptions(d.Cmd):
		c.kill() // it lost the channel just after it was noted as subscribed
	}
	c.show()
	c.logRefusal(d)
}

// changesUsers reports whether running the command now may change the users.
func (c *conn) changesUsers(cmd *engine.Command, args [][]byte) bool {
	if cmd.FullName == "exec" {
		return slices.ContainsFunc(c.txn.queued, func(q queuedCommand) bool { return engine.ChangesUsers(q.args) })
	}
	return cmd.Flags&engine.Admin != 0 && engine.ChangesUsers(args)
}

// executeUserChange ends the run with the command, so that the next is checked
// against the new users. A client that ousts itself gets its reply first.
func (c *conn) executeUserChange(cmd *engine.Command, args [][]byte) {
	c.login.editing.Store(true)
	c.execute(cmd, args)
	c.finishRun()
	c.login.editing.Store(false)
	c.closing = c.closing || c.login.ousted.Load()
}

// followUsers publishes a change of the users, and disconnects those who are gone or
// have lost a channel, before the log delivers them anything more.
func (s *Server) followUsers(state *engine.State) {
	users, old := engine.UsersOf(state), s.users.Load()
	if users == old {
		return
	}
	s.users.Store(users)
	for _, c := range s.allConns() {
		if !c.login.admitted.Load() {
			continue
		}
		id := c.login.user.Load()
		if u := users.WithID(id); u == nil || u != old.WithID(id) && !u.MayStaySubscribed(state, c.id) {
			if c.login.ousted.Store(true); !c.login.editing.Load() {
				c.kill()
			}
		}
	}
}
