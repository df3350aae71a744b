package api

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/redoubt-kv/redoubt/engine"
)

// backupPatience is how long a backup waits for its client to take more.
const backupPatience = time.Minute

var errNoReplicas = engine.Errorf("Redis replicas are not supported. For an RDB file, use 'redoubt backup' or 'redis-cli --rdb'.")

// Table returns the commands and settings of a server, which reading a snapshot needs.
func Table() *engine.Table {
	table, _ := newTable()
	return table
}

func backupCommands(d declarations) engine.Family {
	const admin = engine.Admin | engine.NoScript | engine.NoMulti
	return engine.Family{Group: "server", Commands: []*engine.Command{
		d.with((*conn).replconf, engine.Command{
			Name: "replconf", Arity: -1, Flags: admin | engine.Loading | engine.Stale, Since: "3.0.0",
			Syntax: "[option value [option value ...]]", Summary: "With rdb-only 1, prepare for SYNC.",
		}),
		d.with((*conn).sync, engine.Command{
			Name: "sync", Arity: 1, Flags: admin, Since: "1.0.0",
			Summary: "Send a backup as an RDB file and close the connection, as redis-cli --rdb expects.",
		}),
	}}
}

func (c *conn) replconf(args [][]byte) error {
	if len(args)%2 == 0 {
		return engine.ErrSyntax
	}
	for i := 1; i < len(args); i += 2 {
		switch {
		case engine.Is(args[i], "rdb-only"):
			c.wantsRDB = string(args[i+1]) == "1"
		case !engine.Is(args[i], "capa"):
			return errNoReplicas
		}
	}
	c.reply().OK()
	return nil
}

// sync writes the view twice: once to learn its length, and once to the client.
// That needs neither disk nor memory for the file.
func (c *conn) sync([][]byte) error {
	if !c.wantsRDB { // a replica would wait for writes that never follow
		return errNoReplicas
	}
	node := c.server.node
	outvoted := node.Outvoted()
	view, err := node.Backup(c.arrival)
	if err != nil {
		return err
	}
	c.closing = true
	size, lastSign := 0, time.Now()
	_ = view.Write(writerFunc(func(p []byte) error { // which never fails
		if size += len(p); time.Since(lastSign) > time.Second {
			lastSign = time.Now()
			c.emit([]byte("\n"))
			c.sendGathered()
		}
		return nil
	}))
	c.emit(fmt.Appendf(nil, "$%d\r\n", size))
	c.sendGathered()
	sendIfSound := func(p []byte) error {
		if node.Outvoted() != outvoted {
			return errors.New("this node's data has been found to differ from the majority's")
		}
		return c.sendPaced(p)
	}
	if err := view.Write(writerFunc(sendIfSound)); err != nil {
		c.server.config.Logger.Warn("a backup broke off", "addr", c.socket.RemoteAddr(), "error", err)
		c.kill()
	}
	return nil
}

// sendPaced sends p, and waits until the client has taken it.
func (c *conn) sendPaced(p []byte) error {
	for piece := range slices.Chunk(p, throttleBytes) {
		c.outbox.Send(piece)
		select {
		case <-c.outbox.Drained():
		case <-c.server.node.FSM().ViewsWanted():
			return errors.New("the node is short of memory, and cannot keep the backup's data beside the new")
		case <-time.After(backupPatience):
			return errors.New("the client stopped reading")
		}
		if c.outbox.Broken() {
			return errors.New("the client has gone")
		}
	}
	return nil
}

type writerFunc func([]byte) error

func (f writerFunc) Write(p []byte) (int, error) { return len(p), f(p) }
