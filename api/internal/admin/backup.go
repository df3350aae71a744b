package admin

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/redoubt-kv/redoubt/api/internal/conn"
	"github.com/redoubt-kv/redoubt/api/internal/output"
	"github.com/redoubt-kv/redoubt/engine"
)

// backupPatience is how long a backup waits for its client to take more.
const backupPatience = time.Minute

var errNoReplicas = engine.Errorf("Redis replicas are not supported. For an RDB file, use 'redoubt backup' or 'redis-cli --rdb'.")

// BackupCommands declares what redis-cli --rdb sends.
func (a *Admin) BackupCommands(d conn.Declarations) engine.Family {
	const admin = engine.Admin | engine.NoScript | engine.NoMulti
	return engine.Family{Group: "server", Commands: []*engine.Command{
		d.With(replconf, engine.Command{
			Name: "replconf", Arity: -1, Flags: admin | engine.Loading | engine.Stale, Since: "3.0.0",
			Syntax: "[option value [option value ...]]", Summary: "With rdb-only 1, prepare for SYNC.",
		}),
		d.With(a.sync, engine.Command{
			Name: "sync", Arity: 1, Flags: admin, Since: "1.0.0",
			Summary: "Send a backup as an RDB file and close the connection, as redis-cli --rdb expects.",
		}),
	}}
}

func replconf(c *conn.Conn, args [][]byte) error {
	if len(args)%2 == 0 {
		return engine.ErrSyntax
	}
	for i := 1; i < len(args); i += 2 {
		switch {
		case engine.Is(args[i], "rdb-only"):
			c.WantsRDB = string(args[i+1]) == "1"
		case !engine.Is(args[i], "capa"):
			return errNoReplicas
		}
	}
	c.Reply().OK()
	return nil
}

// sync writes the view twice: once to learn its length, and once to the client.
// That needs neither disk nor memory for the file.
func (a *Admin) sync(c *conn.Conn, _ [][]byte) error {
	if !c.WantsRDB { // a replica would wait for writes that never follow
		return errNoReplicas
	}
	node, out := a.Node, c.Client.Out
	outvoted := node.Outvoted()
	view, err := node.Backup(c.In.Arrival)
	if err != nil {
		return err
	}
	c.In.Close()
	size, lastSign := 0, time.Now()
	_ = view.Write(writerFunc(func(p []byte) error { // which never fails
		size += len(p)
		if time.Since(lastSign) > time.Second { // a sign of life, which Redis sends too
			lastSign = time.Now()
			out.Emit([]byte("\n"), false)
			out.SendEmitted()
		}
		return nil
	}))
	out.Emit(fmt.Appendf(nil, "$%d\r\n", size), false)
	out.SendEmitted()
	sendIfSound := func(p []byte) error {
		if node.Outvoted() != outvoted {
			return errors.New("this node's data has been found to differ from the majority's")
		}
		return a.sendPaced(out, p)
	}
	if err := view.Write(writerFunc(sendIfSound)); err != nil {
		c.Hub.Logger.Warn("a backup broke off", "addr", c.Client.Addr, "error", err)
		c.Client.Kill()
	}
	return nil
}

// sendPaced sends p, and waits until the client has taken it.
func (a *Admin) sendPaced(out *output.Output, p []byte) error {
	for piece := range slices.Chunk(p, output.BacklogBytes) {
		taken := out.Stream(piece)
		select {
		case <-taken:
		case <-a.Node.FSM().ViewsWanted():
			return errors.New("the node is short of memory, and cannot keep the backup's data beside the new")
		case <-time.After(backupPatience):
			return errors.New("the client stopped reading")
		}
		if out.Broken() {
			return errors.New("the client has gone")
		}
	}
	return nil
}

type writerFunc func([]byte) error

func (f writerFunc) Write(p []byte) (int, error) { return len(p), f(p) }
