package api

import (
	"cmp"
	"net"
	"time"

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
func (s *Server) replicas() (all []replica) {
	copies, _ := s.node.Copies()
	for _, other := range copies {
		host, port, _ := net.SplitHostPort(other.Addr)
		all = append(all, replica{host, cmp.Or(port, "0"), other.Index, other.Silence})
	}
	return all
}

func (c *conn) role([][]byte) error {
	if c.viaSentinel {
		c.sentinelRole()
		return nil
	}
	w, replicas := c.reply(), c.server.replicas()
	w.Array(3)
	w.BulkString("master")
	w.Int(int64(c.server.node.FSM().Begun()))
	w.Array(len(replicas))
	for _, r := range replicas {
		w.Array(3)
		w.BulkString(r.host)
		w.BulkString(r.port)
		w.BulkInt(int64(r.index))
	}
	return nil
}

func (c *conn) waitForReplicas(args [][]byte) error {
	count, err := c.awaitReplicas(args[1], args[2])
	if err == nil {
		c.reply().Int(count)
	}
	return err
}

func (c *conn) waitForDisks(args [][]byte) error {
	if local, err := engine.Int(args[1]); err != nil {
		return err
	} else if local < 0 || local > 1 {
		return engine.Errorf("value is out of range, value must between 0 and 1")
	}
	if replicas, err := engine.Int(args[2]); err != nil || replicas < 0 {
		return engine.Errorf("value is out of range, must be positive")
	}
	count, err := c.awaitReplicas(args[2], args[3])
	if err == nil {
		c.reply().Array(2)
		c.reply().Int(1) // a node applies only what is on its own disk
		c.reply().Int(count)
	}
	return err
}

// awaitReplicas returns how many other members hold what this node has applied,
// once there are enough or the time is up.
func (c *conn) awaitReplicas(wantedArg, timeoutArg []byte) (count int64, err error) {
	wanted, err := engine.Int(wantedArg)
	if err != nil {
		return 0, err
	}
	timeout, err := parseTimeout(timeoutArg)
	if err != nil {
		return 0, err
	}
	s := c.server
	index, deadline := s.node.FSM().Begun(), s.uptime()+cmp.Or(timeout, forever)
	defer c.stalled.Store(false)
	for pause := firstWaitPause; ; pause = min(2*pause, lastWaitPause) {
		copies, err := s.node.AwaitCopies(c.arrival)
		if err != nil {
			return 0, err
		}
		count = 0
		for _, other := range copies {
			if other.Index >= index {
				count++
			}
		}
		left := deadline - s.uptime()
		if count >= wanted || left <= 0 || c.txn.completing {
			return count, nil
		}
		if c.stalled.Store(true); !c.stall(min(pause, left), nil) {
			return count, nil
		}
	}
}
