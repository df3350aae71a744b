package clients

import (
	"cmp"
	"crypto/tls"
	"log/slog"
	"maps"
	"net"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/redoubt-kv/redoubt/api/internal/budget"
	"github.com/redoubt-kv/redoubt/api/internal/login"
	"github.com/redoubt-kv/redoubt/api/internal/output"
	"github.com/redoubt-kv/redoubt/api/internal/stats"
)

// tlsBytes is what TLS adds to a connection: mostly a record each way.
const tlsBytes = 48 << 10

// Config is what all clients of a node share.
type Config struct {
	MaxClients, MaxPushBytes int

	Budget *budget.Budget
	Users  *login.Users
	Stats  *stats.Stats
	// UnseenStats returns the counters of unseen connections, which nobody reads.
	UnseenStats func() *stats.Stats
	Logger      *slog.Logger
}

// Registry is a node's connections.
type Registry struct {
	config   Config
	lastID   atomic.Uint64
	evicted  atomic.Int64
	draining chan struct{}

	mu   sync.RWMutex
	byID map[uint64]*Client
}

// NewRegistry returns one without connections.
func NewRegistry(config Config) *Registry {
	return &Registry{config: config, draining: make(chan struct{}), byID: map[uint64]*Client{}}
}

// NewID returns a number for a connection or a ticket. Each is above all before.
func (r *Registry) NewID() uint64 { return r.lastID.Add(1) }

// LastID returns the highest so far.
func (r *Registry) LastID() uint64 { return r.lastID.Load() }

func fixedBytes(socket net.Conn) int64 {
	// A listener may wrap its *tls.Conn, so that is told by a method.
	if _, secure := socket.(interface{ ConnectionState() tls.ConnectionState }); secure {
		return budget.ConnectionBytes + tlsBytes
	}
	return budget.ConnectionBytes
}

// HasRoomFor reports whether another client stays within the limits. The caller keeps others
// from being added until it has added this one.
func (r *Registry) HasRoomFor(socket net.Conn) bool {
	r.mu.RLock()
	count := len(r.byID)
	r.mu.RUnlock()
	return count < r.config.MaxClients && r.config.Budget.Admits(fixedBytes(socket))
}

// Socket is a connection that has been accepted.
type Socket struct {
	net.Conn
	// Addr is who it is from, and Unseen as in Client.
	Addr   string
	Unseen bool
}

// New returns the client of a socket, whose pushes are placed among the replies of run. Nobody
// else sees it before Add.
func (r *Registry) New(socket Socket, run output.Run) *Client {
	c := &Client{
		Addr: socket.Addr, Unseen: socket.Unseen, Stats: r.config.Stats, Login: login.New(r.config.Users, socket.Unseen),
		id: r.NewID(), registry: r, socket: socket.Conn, opened: time.Now(),
	}
	if socket.Unseen {
		c.Stats = r.config.UnseenStats()
	}
	c.Account = r.config.Budget.Open(fixedBytes(socket.Conn), c.evict)
	c.Out = output.New(output.Config{
		Socket: socket.Conn, Run: run, Budget: r.config.Budget, Account: c.Account,
		BytesOut: &c.Stats.BytesOut, MaxPushBytes: r.config.MaxPushBytes, Overflow: c.Overflow,
	})
	return c
}

// Add lists a client, until Remove.
func (r *Registry) Add(c *Client) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.byID[c.id] = c
}

// Remove follows the end of a client's connection.
func (r *Registry) Remove(c *Client) {
	r.mu.Lock()
	defer r.mu.Unlock()
	delete(r.byID, c.id)
}

// Get returns the client with that ID, even if it is closing, or nil.
func (r *Registry) Get(id uint64) *Client {
	r.mu.RLock()
	defer r.mu.RUnlock()
	return r.byID[id]
}

// Find returns the client that a command names by its ID, or nil if there is none or it is gone.
func (r *Registry) Find(id int64) *Client {
	if c := r.Get(uint64(id)); c != nil && !c.IsGone() {
		return c
	}
	return nil
}

// All returns every connection, in no order.
func (r *Registry) All() []*Client {
	r.mu.RLock()
	defer r.mu.RUnlock()
	return slices.Collect(maps.Values(r.byID))
}

// Listed returns the clients that are neither gone nor unseen, oldest first.
func (r *Registry) Listed() []*Client {
	listed := slices.DeleteFunc(r.All(), func(c *Client) bool { return c.IsGone() || c.Unseen })
	slices.SortFunc(listed, func(a, b *Client) int { return cmp.Compare(a.id, b.id) })
	return listed
}

// Evicted returns how many connections were closed for their memory.
func (r *Registry) Evicted() int64 { return r.evicted.Load() }

// Drain has every connection, later ones too, answer what it has been sent and close.
// It is called once.
func (r *Registry) Drain() {
	close(r.draining)
	for _, c := range r.All() {
		c.ResetReadDeadline()
	}
}

// Draining returns a channel that Drain closes.
func (r *Registry) Draining() <-chan struct{} { return r.draining }

// IsDraining reports whether Drain was called.
func (r *Registry) IsDraining() bool {
	select {
	case <-r.draining:
		return true
	default:
		return false
	}
}
