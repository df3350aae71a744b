package admin

import (
	"errors"
	"fmt"
	"reflect"
	"slices"
	"time"

	"github.com/redoubt-kv/redoubt/api/internal/backend"
	"github.com/redoubt-kv/redoubt/api/internal/conn"
	"github.com/redoubt-kv/redoubt/api/internal/output"
	"github.com/redoubt-kv/redoubt/engine"
	"github.com/redoubt-kv/redoubt/fsm"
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
	layout, err := c.Layout()
	if err != nil {
		return err
	}
	out, outvoted := c.Client.Out, outvotedIn(layout)
	var view *fsm.View
	if layout.Sharded() {
		view, err = a.barriers.Backup(layout, c.In.Arrival)
	} else {
		view, err = a.Node.Backup(c.In.Arrival)
	}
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
		if outvotedIn(layout) != outvoted {
			return errors.New("this node's data has been found to differ from the majority's")
		}
		return sendPaced(out, p, view)
	}
	if err := view.Write(writerFunc(sendIfSound)); err != nil {
		c.Hub.Logger.Warn("a backup broke off", "addr", c.Client.Addr, "error", err)
		c.Client.Kill()
	}
	return nil
}

// outvotedIn changes whenever a majority disagrees with one of this node's replicas.
func outvotedIn(layout *backend.Layout) (sum uint64) {
	for _, group := range layout.Groups {
		sum += group.Outvoted()
	}
	return sum
}

// sendPaced sends p, which is of view, and waits until the client has taken it.
func sendPaced(out *output.Output, p []byte, view *fsm.View) error {
	const taken, timedOut = 0, 1
	for piece := range slices.Chunk(p, output.BacklogBytes) {
		events := []reflect.SelectCase{taken: receiving(out.Stream(piece)), timedOut: receiving(time.After(backupPatience))}
		for _, wanted := range view.Wanted() { // one for each group
			events = append(events, receiving(wanted))
		}
		switch first, _, _ := reflect.Select(events); {
		case first == timedOut:
			return errors.New("the client stopped reading")
		case first != taken:
			return errors.New("the node is short of memory, and cannot keep the backup's data beside the new")
		case out.Broken():
			return errors.New("the client has gone")
		}
	}
	return nil
}

func receiving[T any](from <-chan T) reflect.SelectCase {
	return reflect.SelectCase{Dir: reflect.SelectRecv, Chan: reflect.ValueOf(from)}
}

type writerFunc func([]byte) error

func (f writerFunc) Write(p []byte) (int, error) { return len(p), f(p) }
