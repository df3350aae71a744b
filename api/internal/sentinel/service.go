package sentinel

import (
	"net"
	"slices"

	"github.com/redoubt-kv/redoubt/api/internal/admin"
	"github.com/redoubt-kv/redoubt/api/internal/conn"
	"github.com/redoubt-kv/redoubt/api/internal/hub"
	"github.com/redoubt-kv/redoubt/api/internal/protocol"
)

// CommandName is the one command that only the Sentinel port has.
const CommandName = "sentinel"

// mode is what HELLO, INFO and ROLE call the port.
const mode = "sentinel"

// offered are the commands of the Sentinel port, as Redis Sentinel has them.
var offered = []string{
	CommandName, "hello", "auth", "client", "command", "ping", "info", "role", "reset", "quit",
	"subscribe", "psubscribe", "unsubscribe", "punsubscribe",
}

// Service is a node's Sentinel port.
type Service struct {
	name    string // of the master
	watcher *Watcher
}

// NewService returns a service whose commands can be declared. They run only after Open.
func NewService(masterName string) *Service { return &Service{name: masterName} }

// Open returns what the connections to l are offered. Run must follow. They are clients
// like any other, with the same users and limits.
func (s *Service) Open(h *hub.Hub, commands *conn.Commands, a *admin.Admin, l net.Listener) *conn.Port {
	id := func(name string) int { return commands.Table.Named([]byte(name)).ID }
	subscribers := newAudience(commands.Table)
	s.watcher = NewWatcher(a.Node, s.name, subscribers.announce)
	info := func(c *conn.Conn, args [][]byte) error {
		own := admin.Section{Title: "Sentinel", ByDefault: true, Write: s.writeInfo}
		admin.WriteInfo(c.Reply(), args, append(a.ProcessSections(h, mode, l), own))
		return nil
	}
	return &conn.Port{
		Commands: commands, Mode: mode, IgnoresPause: true, Topics: subscribers,
		Offers:   func(name []byte) bool { return slices.Contains(offered, protocol.Keyword(name)) },
		Handlers: map[int]conn.Handler{id("info"): info, id("role"): s.role},
	}
}

// Run watches the cluster, and publishes its events, until stop is closed or the node is.
func (s *Service) Run(stop <-chan struct{}) { s.watcher.Run(stop) }
