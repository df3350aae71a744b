package api

import (
	"errors"
	"fmt"
	"net"
	"regexp"
	"slices"

	"github.com/redoubt-kv/redoubt/api/internal/sentinel"
	"github.com/redoubt-kv/redoubt/engine"
	"github.com/redoubt-kv/redoubt/engine/resp"
)

// SentinelConfig describes the port on which a node answers as Redis Sentinel. Its
// connections are clients like any other, with the same users and limits, but for
// the commands that they are offered.
type SentinelConfig struct {
	// Listener is nil for no such port. The server takes it over.
	Listener net.Listener
	// Master is the name by which clients ask for the leader.
	Master string
}

// Events separate their fields by spaces, and INFO by commas.
var validMasterName = regexp.MustCompile(`^[A-Za-z0-9._-]{1,128}$`)

// Check reports a name that cannot work.
func (s SentinelConfig) Check() error {
	if !validMasterName.MatchString(s.Master) {
		return fmt.Errorf("the Sentinel master name %q must be 1 to 128 letters, digits and . _ -", s.Master)
	}
	return nil
}

func (s *Server) serveSentinel() {
	if l := s.config.Sentinel.Listener; l != nil {
		s.watcher = sentinel.NewWatcher(s.node, s.config.Sentinel.Master, s.announce)
		s.workers.Go(func() { s.watcher.Run(s.draining) })
		s.workers.Go(func() { s.accept(l) })
	}
}

// lookUp returns the command that args call, if the connection's port has it.
func (c *conn) lookUp(args [][]byte) (*engine.Command, error) {
	cmd, err := c.server.lookUpInForce(args)
	if c.viaSentinel && !isForSentinels(args[0]) || !c.viaSentinel && engine.Is(args[0], "sentinel") {
		return new(engine.Table).Lookup(args) // for its error
	}
	return cmd, err
}

func isForSentinels(name []byte) bool {
	switch lowerWord(name) {
	case "sentinel", "hello", "auth", "client", "command", "ping", "info", "role", "reset", "quit",
		"subscribe", "psubscribe", "unsubscribe", "punsubscribe":
		return true
	}
	return false
}

// mode is what HELLO and INFO call the connection's port.
func (c *conn) mode() string {
	if c.viaSentinel {
		return "sentinel"
	}
	return "standalone"
}

// sentinelCommands declares SENTINEL. Redis has all of it in @admin, as its sentinels
// have users of their own. Here the application's user has to find the master.
func sentinelCommands(d declarations) engine.Family {
	const anyone = engine.NoScript | engine.Loading | engine.Stale
	asking := func(name, since, summary string, run func(*conn, [][]byte) error) *engine.Command {
		return d.with(run, engine.Command{Name: name, Arity: 3, Flags: anyone, ACL: "connection", Since: since, Syntax: "master-name", Summary: summary})
	}
	return engine.Family{Group: "sentinel", Commands: []*engine.Command{{
		Name: "sentinel", Arity: -2, Since: "2.8.4", Summary: "Find the leader. Only the Sentinel port has this command.", Subcommands: []*engine.Command{
			asking("get-master-addr-by-name", "2.8.4", "Get the leader's client address.", (*conn).sentinelMasterAddr),
			asking("master", "2.8.4", "Describe the leader.", aboutMaster((*conn).sentinelMaster)),
			asking("replicas", "5.0.0", "Describe the other members.", aboutMaster((*conn).sentinelReplicas)),
			asking("slaves", "2.8.0", "The same as SENTINEL REPLICAS.", aboutMaster((*conn).sentinelReplicas)),
			asking("sentinels", "2.8.4", "Describe the Sentinel ports of the other members.", aboutMaster((*conn).sentinelSentinels)),
			asking("ckquorum", "2.8.4", "Check that a majority of the voters is behind a leader.", aboutMaster((*conn).sentinelCheckQuorum)),
			d.with((*conn).sentinelMasters, engine.Command{
				Name: "masters", Arity: 2, Flags: anyone, ACL: "connection", Since: "2.8.4", Summary: "Describe the leader, in a list of one.",
			}),
			d.with((*conn).sentinelID, engine.Command{
				Name: "myid", Arity: 2, Flags: anyone, ACL: "connection", Since: "6.2.0", Summary: "Get this node's ID as a sentinel.",
			}),
			d.with(aboutMaster((*conn).sentinelFailover), engine.Command{
				Name: "failover", Arity: 3, Flags: engine.Admin | engine.NoScript, Since: "2.8.4", Syntax: "master-name", Summary: "Make another voter the leader.",
			}),
			engine.HelpCommand("6.2.0"),
		},
	}}}
}

// aboutMaster returns a handler that checks the master's name first.
func aboutMaster(run func(*conn) error) func(*conn, [][]byte) error {
	return func(c *conn, args [][]byte) error {
		if string(args[2]) != c.server.config.Sentinel.Master {
			return engine.Errorf("No such master with that name")
		}
		return run(c)
	}
}

func writeFields(w *resp.Writer, fields sentinel.Fields) {
	writeStrings(w, func(w *resp.Writer, n int) { w.Map(n / 2) }, fields)
}

func (c *conn) sentinelMasterAddr(args [][]byte) error {
	if string(args[2]) != c.server.config.Sentinel.Master {
		c.reply().NullArray()
		return nil
	}
	view, err := c.server.watcher.Confirmed()
	if err == nil {
		host, port, _ := net.SplitHostPort(view.Master.Addr)
		writeStrings(c.reply(), (*resp.Writer).Array, []string{host, port})
	}
	return err
}

func (c *conn) sentinelMaster() error {
	view, err := c.server.watcher.Confirmed()
	if err == nil {
		writeFields(c.reply(), view.DescribeMaster())
	}
	return err
}

// sentinelMasters gives no error without a quorum: redis-py, which finds the master
// this way, would raise it instead of asking the next sentinel.
func (c *conn) sentinelMasters([][]byte) error {
	view, err := c.server.watcher.Confirmed()
	if err != nil && (view.Master.ID == "" || !view.Master.Down()) {
		c.reply().Array(0)
		return nil
	}
	c.reply().Array(1)
	writeFields(c.reply(), view.DescribeMaster())
	return nil
}

func (c *conn) sentinelReplicas() error {
	view, err := c.server.watcher.Confirmed()
	if err == nil {
		c.listInstances(view.Replicas(), view.DescribeReplica)
	}
	return err
}

// sentinelSentinels needs no quorum: it is how a client finds a node that has one.
func (c *conn) sentinelSentinels() error {
	view := c.server.watcher.View()
	c.listInstances(view.Sentinels(), view.DescribeSentinel)
	return nil
}

func (c *conn) listInstances(members []sentinel.Member, describe func(sentinel.Member) sentinel.Fields) {
	c.reply().Array(len(members))
	for _, m := range members {
		writeFields(c.reply(), describe(m))
	}
}

func (c *conn) sentinelCheckQuorum() error {
	view, err := c.server.watcher.Confirmed()
	usable := 1 + len(slices.DeleteFunc(view.Sentinels(), sentinel.Member.Down))
	if err != nil {
		return fmt.Errorf("NOQUORUM %d usable Sentinels. Not enough available Sentinels to reach the majority and authorize a failover", usable)
	}
	c.reply().Status(fmt.Sprintf("OK %d usable Sentinels. Quorum and failover authorization can be reached", usable))
	return nil
}

func (c *conn) sentinelID([][]byte) error {
	c.reply().BulkString(sentinel.RunID(c.server.node.Status().ID))
	return nil
}

func (c *conn) sentinelFailover() error {
	view, err := c.server.watcher.Confirmed()
	if err != nil {
		return err
	}
	if !slices.ContainsFunc(view.Replicas(), func(m sentinel.Member) bool { return m.Voter && !m.Down() }) {
		return errors.New("NOGOODSLAVE No suitable replica to promote")
	}
	return c.okOr(c.server.node.TransferLeadership(""))
}

func (c *conn) sentinelRole() {
	w := c.reply()
	w.Array(2)
	w.BulkString("sentinel")
	writeStrings(w, (*resp.Writer).Array, []string{c.server.config.Sentinel.Master})
}

func sentinelInfoSections() []infoSection {
	return []infoSection{
		{"Server", true, func(s *Server, field func(string, any)) { s.infoPort("sentinel", s.config.Sentinel.Listener, field) }},
		{"Clients", true, (*Server).infoClients},
		{"Stats", true, (*Server).infoStats},
		{"CPU", true, (*Server).infoCPU},
		{"Sentinel", true, (*Server).infoSentinel},
	}
}

func (s *Server) infoSentinel(field func(string, any)) {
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
