package sentinel

import (
	"errors"
	"fmt"
	"net"
	"slices"

	"github.com/redoubt-kv/redoubt/api/internal/admin"
	"github.com/redoubt-kv/redoubt/api/internal/conn"
	"github.com/redoubt-kv/redoubt/api/internal/protocol"
	"github.com/redoubt-kv/redoubt/engine"
	"github.com/redoubt-kv/redoubt/engine/resp"
)

// Commands declares SENTINEL. Redis has all of it in @admin, as its sentinels
// have users of their own. Here the application's user has to find the master.
func (s *Service) Commands(d conn.Declarations) engine.Family {
	const anyone = engine.NoScript | engine.Loading | engine.Stale
	asking := func(name, since, summary string, run conn.Handler) *engine.Command {
		return d.With(run, engine.Command{Name: name, Arity: 3, Flags: anyone, ACL: "connection", Since: since, Syntax: "master-name", Summary: summary})
	}
	return engine.Family{Group: "sentinel", Commands: []*engine.Command{{
		Name: CommandName, Arity: -2, Since: "2.8.4", Summary: "Find the leader. Only the Sentinel port has this command.", Subcommands: []*engine.Command{
			asking("get-master-addr-by-name", "2.8.4", "Get the leader's client address.", s.masterAddr),
			asking("master", "2.8.4", "Describe the leader.", s.aboutMaster(s.master)),
			asking("replicas", "5.0.0", "Describe the other members.", s.aboutMaster(s.replicas)),
			asking("slaves", "2.8.0", "The same as SENTINEL REPLICAS.", s.aboutMaster(s.replicas)),
			asking("sentinels", "2.8.4", "Describe the Sentinel ports of the other members.", s.aboutMaster(s.sentinels)),
			asking("ckquorum", "2.8.4", "Check that a majority of the voters is behind a leader.", s.aboutMaster(s.checkQuorum)),
			d.With(s.masters, engine.Command{
				Name: "masters", Arity: 2, Flags: anyone, ACL: "connection", Since: "2.8.4", Summary: "Describe the leader, in a list of one.",
			}),
			d.With(s.myID, engine.Command{
				Name: "myid", Arity: 2, Flags: anyone, ACL: "connection", Since: "6.2.0", Summary: "Get this node's ID as a sentinel.",
			}),
			d.With(s.aboutMaster(s.failover), engine.Command{
				Name: "failover", Arity: 3, Flags: engine.Admin | engine.NoScript, Since: "2.8.4", Syntax: "master-name", Summary: "Make another voter the leader.",
			}),
			engine.HelpCommand("6.2.0"),
		},
	}}}
}

// aboutMaster returns a handler that checks the master's name first.
func (s *Service) aboutMaster(run func(*conn.Conn) error) conn.Handler {
	return func(c *conn.Conn, args [][]byte) error {
		if string(args[2]) != s.name {
			return engine.Errorf("No such master with that name")
		}
		return run(c)
	}
}

func writeFields(w *resp.Writer, fields Fields) {
	protocol.WriteStrings(w, func(w *resp.Writer, n int) { w.Map(n / 2) }, fields)
}

func (s *Service) masterAddr(c *conn.Conn, args [][]byte) error {
	if string(args[2]) != s.name {
		c.Reply().NullArray()
		return nil
	}
	view, err := s.watcher.Confirmed()
	if err == nil {
		host, port, _ := net.SplitHostPort(view.Master.Addr)
		protocol.WriteStrings(c.Reply(), (*resp.Writer).Array, []string{host, port})
	}
	return err
}

func (s *Service) master(c *conn.Conn) error {
	view, err := s.watcher.Confirmed()
	if err == nil {
		writeFields(c.Reply(), view.DescribeMaster())
	}
	return err
}

// masters gives no error without a quorum: redis-py, which finds the master
// this way, would raise it instead of asking the next sentinel.
func (s *Service) masters(c *conn.Conn, _ [][]byte) error {
	view, err := s.watcher.Confirmed()
	if err != nil && (view.Master.ID == "" || !view.Master.Down()) {
		c.Reply().Array(0)
		return nil
	}
	c.Reply().Array(1)
	writeFields(c.Reply(), view.DescribeMaster())
	return nil
}

func (s *Service) replicas(c *conn.Conn) error {
	view, err := s.watcher.Confirmed()
	if err == nil {
		listInstances(c, view.Replicas(), view.DescribeReplica)
	}
	return err
}

// sentinels needs no quorum: it is how a client finds a node that has one.
func (s *Service) sentinels(c *conn.Conn) error {
	view := s.watcher.View()
	listInstances(c, view.Sentinels(), view.DescribeSentinel)
	return nil
}

func listInstances(c *conn.Conn, members []Member, describe func(Member) Fields) {
	c.Reply().Array(len(members))
	for _, m := range members {
		writeFields(c.Reply(), describe(m))
	}
}

func (s *Service) checkQuorum(c *conn.Conn) error {
	view, err := s.watcher.Confirmed()
	usable := 1 + len(slices.DeleteFunc(view.Sentinels(), Member.Down))
	if err != nil {
		return fmt.Errorf("NOQUORUM %d usable Sentinels. Not enough available Sentinels to reach the majority and authorize a failover", usable)
	}
	c.Reply().Status(fmt.Sprintf("OK %d usable Sentinels. Quorum and failover authorization can be reached", usable))
	return nil
}

func (s *Service) myID(c *conn.Conn, _ [][]byte) error {
	c.Reply().BulkString(admin.RedisID(s.watcher.node.Status().ID))
	return nil
}

func (s *Service) failover(c *conn.Conn) error {
	view, err := s.watcher.Confirmed()
	if err != nil {
		return err
	}
	if !slices.ContainsFunc(view.Replicas(), func(m Member) bool { return m.Voter && !m.Down() }) {
		return errors.New("NOGOODSLAVE No suitable replica to promote")
	}
	return admin.OKOr(c, s.watcher.node.TransferLeadership(""))
}

func (s *Service) role(c *conn.Conn, _ [][]byte) error {
	w := c.Reply()
	w.Array(2)
	w.BulkString(mode)
	protocol.WriteStrings(w, (*resp.Writer).Array, []string{s.name})
	return nil
}

// writeInfo writes the section that only a Sentinel port's INFO has.
func (s *Service) writeInfo(field admin.Field) {
	view, status := s.watcher.View(), "ok"
	if view.Master.Down() {
		status = "sdown"
	}
	field("sentinel_masters", min(1, len(view.Master.ID)))
	field("sentinel_tilt", 0) // Raft does not go by the time of day
	if view.Master.ID != "" {
		field("master0", fmt.Sprintf("name=%s,status=%s,address=%s,slaves=%d,sentinels=%d",
			view.Name, status, view.Master.Addr, len(view.Replicas()), 1+len(view.Sentinels())))
	}
}
