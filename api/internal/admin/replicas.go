package admin

import (
	"cmp"
	"net"
	"time"

	"github.com/redoubt-kv/redoubt/api/internal/conn"
	"github.com/redoubt-kv/redoubt/api/internal/protocol"
	"github.com/redoubt-kv/redoubt/engine"
)

// WAIT asks the leader again after a pause that doubles between these.
const firstWaitPause, lastWaitPause = time.Millisecond, 100 * time.Millisecond

// replica is another live member, which is what Redis would call one.
type replica struct {
	host, port string
	index      uint64
	silence    time.Duration
}

// replicas returns none if no leader answers.
func (a *Admin) replicas() (all []replica) {
	copies, _ := a.Node.Copies()
	for _, other := range copies {
		host, port, _ := net.SplitHostPort(other.Addr)
		all = append(all, replica{host, cmp.Or(port, "0"), other.Index, other.Silence})
	}
	return all
}

func (a *Admin) role(c *conn.Conn, _ [][]byte) error {
	w, replicas := c.Reply(), a.replicas()
	w.Array(3)
	w.BulkString("master")
	w.Int(int64(a.Node.FSM().Begun()))
	w.Array(len(replicas))
	for _, r := range replicas {
		w.Array(3)
		w.BulkString(r.host)
		w.BulkString(r.port)
		w.BulkInt(int64(r.index))
	}
	return nil
}

func (a *Admin) waitForReplicas(c *conn.Conn, args [][]byte) error {
	count, err := a.awaitReplicas(c, args[1], args[2])
	if err == nil {
		c.Reply().Int(count)
	}
	return err
}

func (a *Admin) waitForDisks(c *conn.Conn, args [][]byte) error {
	if local, err := engine.Int(args[1]); err != nil {
		return err
	} else if local < 0 || local > 1 {
		return engine.Errorf("value is out of range, value must between 0 and 1")
	}
	if replicas, err := engine.Int(args[2]); err != nil || replicas < 0 {
		return engine.Errorf("value is out of range, must be positive")
	}
	count, err := a.awaitReplicas(c, args[2], args[3])
	if err == nil {
		c.Reply().Array(2)
		c.Reply().Int(1) // a node applies only what is on its own disk
		c.Reply().Int(count)
	}
	return err
}

// awaitReplicas returns how many other members hold what this node has applied,
// once there are enough or the time is up.
func (a *Admin) awaitReplicas(c *conn.Conn, wantedArg, timeoutArg []byte) (count int64, err error) {
	wanted, err := engine.Int(wantedArg)
	if err != nil {
		return 0, err
	}
	timeout, err := protocol.ParseTimeout(timeoutArg)
	if err != nil {
		return 0, err
	}
	index, deadline := a.Node.FSM().Begun(), time.Now().Add(cmp.Or(timeout, protocol.Forever))
	defer c.Client.Stalled.Store(false)
	for pause := firstWaitPause; ; pause = min(2*pause, lastWaitPause) {
		copies, err := a.Node.AwaitCopies(c.In.Arrival)
		if err != nil {
			return 0, err
		}
		count = 0
		for _, other := range copies {
			if other.Index >= index {
				count++
			}
		}
		left := time.Until(deadline)
		if count >= wanted || left <= 0 || c.InExec() {
			return count, nil
		}
		c.Client.Stalled.Store(true)
		waited := c.Stall(min(pause, left), nil)
		if !waited {
			return count, nil
		}
	}
}
