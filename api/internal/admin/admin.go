// Package admin holds the commands about a node and its connections, rather than about the data:
// CLIENT, COMMAND, INFO, SLOWLOG, LATENCY, MONITOR, DEBUG, REDOUBT, WAIT, snapshots and backups.
// Each file declares a family and has its handlers.
//
// A handler runs on its connection's goroutine, once the commands before it are answered. It
// reaches other connections only as clients.Client. As they describe or copy this node's own
// replica, INFO, DEBUG DIGEST, snapshots and backups use the node, and not the backend. The package
// has no locks, and an Admin does not change once it serves.
package admin

import (
	"crypto/rand"
	"encoding/hex"
	"errors"
	"net"

	"github.com/redoubt-kv/redoubt/api/internal/barrier"
	"github.com/redoubt-kv/redoubt/api/internal/conn"
	"github.com/redoubt-kv/redoubt/engine"
	"github.com/redoubt-kv/redoubt/raftnode"
)

// Standalone is the mode that HELLO and INFO report on the client port.
const Standalone = "standalone"

// Config describes the node to its commands.
type Config struct {
	// Listener is the client port, of which only the address is used.
	Listener net.Listener
	Version  string
	// Stop is called when a client sends SHUTDOWN, perhaps more than once.
	Stop func()
}

// Admin runs the commands about one node.
type Admin struct {
	// Node is set before the first command runs. The commands are declared before it is opened.
	Node *raftnode.Node

	config Config
	runID  string

	barriers *barrier.Coordinator
}

// New returns the commands of a node. With a zero config they can only be declared.
func New(config Config) *Admin {
	var id [20]byte
	_, _ = rand.Read(id[:]) // it never fails
	return &Admin{config: config, runID: hex.EncodeToString(id[:]), barriers: barrier.NewCoordinator()}
}

// OKOr replies OK, or turns an error of the node into an error reply.
func OKOr(c *conn.Conn, err error) error {
	if err != nil && !errors.Is(err, raftnode.ErrUnavailable) {
		return engine.Errorf("%v", err)
	}
	return c.OKUnless(err)
}
