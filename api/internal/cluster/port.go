// Package cluster is the cluster port. It describes the nodes in the terms of Redis Cluster: each
// node with such a port is a master without replicas, and has the slots of the groups that it
// leads. It decides nothing; Raft does the failover, and a connection does the redirecting.
//
// Every answer is made afresh from what the node knows, on the connection's goroutine. The
// package has no locks, and a port does not change once it is open.
package cluster

import (
	"net"

	"github.com/redoubt-kv/redoubt/api/internal/admin"
	"github.com/redoubt-kv/redoubt/api/internal/conn"
	"github.com/redoubt-kv/redoubt/api/internal/fanout"
	"github.com/redoubt-kv/redoubt/raftnode"
)

// mode is what HELLO and INFO call the port.
const mode = "cluster"

// service runs the commands of one node's cluster port.
type service struct {
	node     *raftnode.Node
	handlers map[int]conn.Handler // by command ID
}

// Open returns what the connections to l are offered: all that the client port has, with
// redirects, and with a CLUSTER that works.
func Open(clientPort *conn.Port, a *admin.Admin, l net.Listener) *conn.Port {
	s := &service{node: a.Node, handlers: map[int]conn.Handler{}}
	handle := func(name string, run conn.Handler) {
		s.handlers[clientPort.Commands.Table.Named([]byte(name)).ID] = run
	}
	for _, sub := range subcommands() {
		handle(CommandName+"|"+sub.Name, func(c *conn.Conn, args [][]byte) error { return sub.run(s, c, args) })
	}
	handle(CommandName, s.dispatch)
	handle("asking", asking)
	handle("info", a.ClusterInfo(mode, l, s.ownGroups))
	handle("config|get", s.configGet)
	handle("role", a.ClusterRole)

	port := *clientPort
	port.Mode, port.Redirects, port.Handlers = mode, true, s.handlers
	port.Disabled, port.Splitting, port.Listing = nil, nil, fanout.Listing(port.Commands.Table, s.listedGroups)
	return &port
}
