package admin

import (
	"cmp"
	"net"
	"slices"
	"sync"
	"time"

	"github.com/redoubt-kv/redoubt/api/internal/conn"
	"github.com/redoubt-kv/redoubt/api/internal/protocol"
	"github.com/redoubt-kv/redoubt/engine"
	"github.com/redoubt-kv/redoubt/engine/resp"
	"github.com/redoubt-kv/redoubt/raftnode"
)

// WAIT asks the leader again after a pause that doubles between these.
const firstWaitPause, lastWaitPause = time.Millisecond, 100 * time.Millisecond

// replica is another live member, which is what Redis would call one.
type replica struct {
	host, port string
	index      uint64
	silence    time.Duration
}

// copiesOf is what the leader of one group has said of the other members' logs.
type copiesOf struct {
	copies []raftnode.Copy
	err    error
}

// askLeaders calls ask for all groups at once, so that they wait out an election together.
func askLeaders(groups []*raftnode.Group, ask func(*raftnode.Group) ([]raftnode.Copy, error)) []copiesOf {
	answers := make([]copiesOf, len(groups))
	var others sync.WaitGroup
	for i, g := range groups[1:] {
		others.Go(func() { answers[i+1].copies, answers[i+1].err = ask(g) })
	}
	answers[0].copies, answers[0].err = ask(groups[0])
	others.Wait()
	return answers
}

// replicasIn returns the members that are live in every group whose leader answers, each with
// the sum of its indexes. It returns none if no leader does.
func replicasIn(groups []*raftnode.Group) (all []replica) {
	answers := slices.DeleteFunc(askLeaders(groups, (*raftnode.Group).Copies), func(a copiesOf) bool { return a.err != nil })
	if len(answers) == 0 {
		return nil
	}
members:
	for _, member := range answers[0].copies {
		for _, answer := range answers[1:] {
			i := slices.IndexFunc(answer.copies, func(other raftnode.Copy) bool { return other.ID == member.ID })
			if i < 0 {
				continue members
			}
			other := answer.copies[i]
			member.Addr, member.Index, member.Silence = cmp.Or(member.Addr, other.Addr), member.Index+other.Index, max(member.Silence, other.Silence)
		}
		host, port, _ := net.SplitHostPort(member.Addr)
		all = append(all, replica{host, cmp.Or(port, "0"), member.Index, member.Silence})
	}
	return all
}

// replicationOffset is this node's own, to compare with those of replicasIn.
func replicationOffset(groups []*raftnode.Group) (offset uint64) {
	for _, g := range groups {
		offset += g.FSM().Begun()
	}
	return offset
}

func (a *Admin) role(c *conn.Conn, _ [][]byte) error {
	groups := GroupsOf(a.Node)
	replicas := replicasIn(groups)
	writeRole(c.Reply(), replicationOffset(groups), replicas)
	return nil
}

// ClusterRole is the handler of ROLE for the cluster port, where the other members are masters too.
func (a *Admin) ClusterRole(c *conn.Conn, _ [][]byte) error {
	writeRole(c.Reply(), replicationOffset(GroupsOf(a.Node)), nil)
	return nil
}

func writeRole(w *resp.Writer, offset uint64, replicas []replica) {
	w.Array(3)
	w.BulkString("master")
	w.Int(int64(offset))
	w.Array(len(replicas))
	for _, r := range replicas {
		w.Array(3)
		w.BulkString(r.host)
		w.BulkString(r.port)
		w.BulkInt(int64(r.index))
	}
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
// once there are enough or the time is up. A group whose leader does not answer is left
// out, unless the client has written to it.
func (a *Admin) awaitReplicas(c *conn.Conn, wantedArg, timeoutArg []byte) (count int64, err error) {
	wanted, err := engine.Int(wantedArg)
	if err != nil {
		return 0, err
	}
	timeout, err := protocol.ParseTimeout(timeoutArg)
	if err != nil {
		return 0, err
	}
	layout, err := a.Node.AwaitLayout(c.In.Arrival)
	if err != nil {
		return 0, err
	}
	groups, required, deadline := layout.Groups, requiredGroups(c, layout.Groups), time.Now().Add(cmp.Or(timeout, protocol.Forever))
	indexes := make([]uint64, len(groups))
	for i, g := range groups {
		indexes[i] = g.FSM().Begun()
	}
	defer c.Client.Stalled.Store(false)
	for pause := firstWaitPause; ; pause = min(2*pause, lastWaitPause) {
		answers := askLeaders(groups, func(g *raftnode.Group) ([]raftnode.Copy, error) {
			if slices.Contains(required, g) {
				return g.AwaitCopies(c.In.Arrival)
			}
			return g.Copies()
		})
		for _, g := range required {
			if err := answers[g.Number()].err; err != nil {
				return 0, err
			}
		}
		count = countHolders(answers, indexes)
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

// requiredGroups returns those that the client has written to. If there are none, any with a
// quorum can count the members.
func requiredGroups(c *conn.Conn, all []*raftnode.Group) []*raftnode.Group {
	written := slices.DeleteFunc(slices.Clone(all), func(g *raftnode.Group) bool { return !c.Pipeline.HasWrittenTo(g.Number()) })
	if len(written) == 0 {
		return []*raftnode.Group{FirstWithQuorum(all)}
	}
	return written
}

// countHolders returns how many members hold the log up to its index in every group that has answered.
func countHolders(answers []copiesOf, indexes []uint64) (count int64) {
	answered, groupsHeld := 0, map[string]int{}
	for i, answer := range answers {
		if answer.err != nil {
			continue
		}
		answered++
		for _, other := range answer.copies {
			if other.Index >= indexes[i] {
				groupsHeld[other.ID]++
			}
		}
	}
	for _, held := range groupsHeld {
		if held == answered {
			count++
		}
	}
	return count
}
