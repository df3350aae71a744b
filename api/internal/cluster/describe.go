package cluster

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/redoubt-kv/redoubt/api/internal/admin"
	"github.com/redoubt-kv/redoubt/api/internal/backend"
	"github.com/redoubt-kv/redoubt/api/internal/conn"
	"github.com/redoubt-kv/redoubt/engine"
	"github.com/redoubt-kv/redoubt/engine/resp"
	"github.com/redoubt-kv/redoubt/engine/slot"
	"github.com/redoubt-kv/redoubt/raftnode"
)

// topology needs no quorum, as it is how a client finds a node that has one. It waits only
// while a new node has yet to find its cluster.
func (s *service) topology(arrival time.Time) (*topology, error) {
	layout, err := s.node.AwaitLayout(arrival)
	if err != nil {
		return nil, err
	}
	// A node that is joining, or has been removed, is not among its own contacts.
	self := s.node.Control().Status()
	others := slices.DeleteFunc(slices.Clone(s.node.Contacts()), func(m raftnode.Contact) bool { return m.ID == self.ID })
	return newTopology(self.ID, append(others, raftnode.Contact{ID: self.ID, ClusterAddr: self.ClusterAddr}), observe(layout)), nil
}

// ownGroups returns, in order, the groups whose slots the topology gives to this node. It does not wait.
func (s *service) ownGroups() []int {
	if s.node.Layout() == nil {
		return nil
	}
	t, err := s.topology(time.Time{})
	if err != nil {
		return nil
	}
	return t.masters[slices.IndexFunc(t.masters, func(m *master) bool { return m.myself })].groups
}

// listedGroups is ownGroups once elections have ended, as the nodes may disagree until then.
func (s *service) listedGroups(c *conn.Conn) []int {
	layout, _ := c.Layout() // known, since the command has been routed
	for _, number := range layout.Owners() {
		if b := layout.Groups[number]; !b.Leads() && b.Redirect() == "" && c.Pipeline.ReadMode != backend.Stale {
			_ = b.CatchUp(c.In.Arrival) // if it fails, so does the command on the node that stands in
		}
	}
	return s.ownGroups()
}

// describing returns the handler of a subcommand that only writes out the topology.
func describing(write func(*resp.Writer, *topology)) func(*service, *conn.Conn, [][]byte) error {
	return func(s *service, c *conn.Conn, _ [][]byte) error {
		t, err := s.topology(c.In.Arrival)
		if err == nil {
			write(c.Reply(), t)
		}
		return err
	}
}

func writeSlots(w *resp.Writer, t *topology) {
	type owned struct {
		slot.Range
		by *master
	}
	var ranges []owned
	for _, m := range t.masters {
		for _, r := range m.slots {
			ranges = append(ranges, owned{r, m})
		}
	}
	slices.SortFunc(ranges, func(a, b owned) int { return cmp.Compare(a.First, b.First) })
	w.Array(len(ranges))
	for _, r := range ranges {
		w.Array(3)
		w.Int(int64(r.First))
		w.Int(int64(r.Last))
		w.Array(4)
		w.BulkString(r.by.host)
		w.Int(r.by.port)
		w.BulkString(r.by.id)
		w.Map(0) // of its other names
	}
}

// writeShards lists what Redis calls shards: a master with its replicas. Clients take each
// address to be in only one, so these are not Redoubt's shards, of which a node leads several.
// A master that is down has no slots, and is left out: go-redis fails a command for all masters
// unless every shard listed answers.
func writeShards(w *resp.Writer, t *topology) {
	text := func(name, value string) {
		w.BulkString(name)
		w.BulkString(value)
	}
	number := func(name string, value int64) {
		w.BulkString(name)
		w.Int(value)
	}
	up := slices.DeleteFunc(slices.Clone(t.masters), func(m *master) bool { return !m.up })
	w.Array(len(up))
	for _, m := range up {
		w.Map(2)
		w.BulkString("slots")
		w.Array(2 * len(m.slots))
		for _, r := range m.slots {
			w.Int(int64(r.First))
			w.Int(int64(r.Last))
		}
		w.BulkString("nodes")
		w.Array(1)
		w.Map(7)
		text("id", m.id)
		number("port", m.port)
		text("ip", m.host)
		text("endpoint", m.host)
		text("role", "master")
		number("replication-offset", int64(t.offset))
		text("health", "online")
	}
}

func writeNodes(w *resp.Writer, t *topology) {
	var text []byte
	now := time.Now().UnixMilli()
	for _, m := range t.masters {
		flags, answered, link := "master", now, "connected"
		if m.myself {
			flags = "myself,master"
		} else if !m.up {
			flags, answered, link = "master,fail", 0, "disconnected"
		}
		// There is no cluster bus, whose port would follow the @, and so no ping is ever pending.
		text = fmt.Appendf(text, "%s %s:%d@0 %s - 0 %d %d %s", m.id, m.host, m.port, flags, answered, t.epoch, link)
		for _, r := range m.slots {
			text = fmt.Appendf(text, " %d", r.First)
			if r.Last != r.First {
				text = fmt.Appendf(text, "-%d", r.Last)
			}
		}
		text = append(text, '\n')
	}
	w.Verbatim("txt", string(text))
}

// writeInfo calls the state ok while any slot is served, as Redis does without
// cluster-require-full-coverage. Clients leave a node that says otherwise.
func writeInfo(w *resp.Writer, t *topology) {
	var text []byte
	field := func(name string, value any) { text = fmt.Appendf(text, "cluster_%s:%v\r\n", name, value) }
	state := "ok"
	if t.failedSlots == slot.Count {
		state = "fail"
	}
	field("state", state)
	field("slots_assigned", slot.Count)
	field("slots_ok", slot.Count-t.suspectSlots-t.failedSlots)
	field("slots_pfail", t.suspectSlots)
	field("slots_fail", t.failedSlots)
	field("known_nodes", len(t.masters))
	field("size", len(slices.DeleteFunc(slices.Clone(t.masters), func(m *master) bool { return m.slots == nil })))
	field("current_epoch", t.epoch)
	field("my_epoch", t.epoch)
	field("stats_messages_sent", 0) // on the cluster bus
	field("stats_messages_received", 0)
	w.Verbatim("txt", string(text))
}

func (s *service) myID(c *conn.Conn, _ [][]byte) error {
	c.Reply().BulkString(admin.RedisID(s.node.ID()))
	return nil
}

func (s *service) masterWithID(id []byte, arrival time.Time) (*master, error) {
	t, err := s.topology(arrival)
	if err != nil {
		return nil, err
	}
	i := slices.IndexFunc(t.masters, func(m *master) bool { return m.id == string(id) })
	if i < 0 {
		return nil, engine.Errorf("Unknown node %s", engine.Clip(id))
	}
	return t.masters[i], nil
}

func (s *service) replicas(c *conn.Conn, args [][]byte) error {
	_, err := s.masterWithID(args[2], c.In.Arrival)
	if err == nil {
		c.Reply().Array(0)
	}
	return err
}

func (s *service) failureReports(c *conn.Conn, args [][]byte) error {
	m, err := s.masterWithID(args[2], c.In.Arrival)
	if err == nil {
		c.Reply().Flag(!m.up)
	}
	return err
}
