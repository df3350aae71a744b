// Package api serves Redis clients.
//
// Each connection has one goroutine, which owns its state. It gathers the data
// commands of a pipeline into runs, has the node answer each run in one step, and
// writes the replies in order. Messages from the state machine (pub/sub, the reply
// of a blocked command) arrive on the FSM's goroutine, which never waits for a client.
package api

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"net"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	"github.com/redoubt-kv/redoubt/api/internal/acllog"
	"github.com/redoubt-kv/redoubt/api/internal/budget"
	"github.com/redoubt-kv/redoubt/api/internal/changefeed"
	"github.com/redoubt-kv/redoubt/api/internal/sentinel"
	"github.com/redoubt-kv/redoubt/api/internal/slowlog"
	"github.com/redoubt-kv/redoubt/api/internal/stats"
	"github.com/redoubt-kv/redoubt/api/internal/tracking"
	"github.com/redoubt-kv/redoubt/engine"
	"github.com/redoubt-kv/redoubt/engine/resp"
	"github.com/redoubt-kv/redoubt/fsm"
	"github.com/redoubt-kv/redoubt/raftnode"
	"github.com/redoubt-kv/redoubt/raftnode/socket"
)

const (
	// redisVersion is the Redis whose replies Redoubt gives.
	redisVersion = "7.2.6"

	// drainGrace is how long a stopping server still reads commands, so that
	// those already on their way are answered.
	drainGrace  = 100 * time.Millisecond
	acceptPause = 50 * time.Millisecond
)

// Limits bound what clients can make a node hold.
type Limits struct {
	MaxClients      int
	MaxRequestBytes int // of one command or transaction
	MaxReplyBytes   int // waiting to be sent to one connection
	MaxPushBytes    int // the same, once messages are pushed to it
	// MemoryLimit, unless 0, is the resident memory that the node has to stay below.
	MemoryLimit int64
}

// DefaultLimits returns the limits that the manual states.
func DefaultLimits() Limits {
	return Limits{MaxClients: 10_000, MaxRequestBytes: 64 << 20, MaxReplyBytes: 640 << 20, MaxPushBytes: 32 << 20}
}

// Check reports a limit that cannot work.
func (l Limits) Check() error {
	switch {
	case l.MaxClients < 1:
		return errors.New("the number of clients must be at least 1")
	case l.MaxRequestBytes < 1<<10 || l.MaxRequestBytes > 512<<20:
		return errors.New("the request limit must be from 1KiB to 512MiB")
	case l.MaxReplyBytes < 64<<10 || l.MaxPushBytes < 64<<10:
		return errors.New("the reply and push limits must be at least 64KiB")
	}
	return nil
}

// Config describes a server.
type Config struct {
	// Listener accepts clients. The server takes it over.
	Listener net.Listener
	Sentinel SentinelConfig
	// Password, if set, is asked of the default user while the cluster asks for none.
	Password string
	Limits
	Collector Collector // may be nil
	Version   string
	Logger    *slog.Logger
}

// Collector keeps garbage from taking the process above its limit on memory.
type Collector interface {
	// MakeRoom is told before that many bytes are allocated.
	MakeRoom(bytes int64)
}

// Server is the client port of one node.
type Server struct {
	config   Config
	table    *engine.Table
	handlers []handler       // by command ID, for the commands that the server runs
	blank    []*engine.State // for stateless commands, by feature level from 1
	node     *raftnode.Node
	started  time.Time

	shares  engine.Shares // of this node's own limit
	budget  *budget.Budget
	evicted atomic.Int64 // connections closed for their memory

	lastID   atomic.Uint64 // of connections and tickets
	draining chan struct{}
	workers  sync.WaitGroup
	// stopRequested is closed, by requestStop, when a client sends SHUTDOWN.
	stopRequested chan struct{}
	requestStop   func()

	runID    string
	mirror   mirror
	users    atomic.Pointer[engine.Users] // as of the last entry applied
	refusals acllog.Log
	stats    *stats.Stats
	watching watching
	spikes   stats.Spikes
	slowLog  slowlog.Log
	tracking tracking.Table
	changes  *changefeed.Hub
	pause    atomic.Pointer[pause]
	monitors atomic.Pointer[[]*conn] // nil for none; replaced under mu

	watcher  *sentinel.Watcher // nil without a Sentinel port
	audience audience
	// wakeReply is where the state machine writes a blocked command's reply.
	wakeReply resp.Writer

	mu      sync.RWMutex
	conns   map[uint64]*conn
	waiters map[uint64]*waiter // by ticket
}

// New returns a server that is not serving yet.
func New(config Config) *Server {
	s := &Server{
		config: config, started: time.Now(), draining: make(chan struct{}),
		conns: map[uint64]*conn{}, waiters: map[uint64]*waiter{},
	}
	s.shares = engine.SharesOf(config.MemoryLimit)
	var makeRoom func(bytes int64)
	if config.Collector != nil {
		makeRoom = config.Collector.MakeRoom
	}
	s.budget = budget.New(s.shares.Buffers, makeRoom)
	s.config.MaxClients = min(config.MaxClients, budget.MaxConnections(s.shares.Buffers))
	s.tracking.SetMaxBytes(s.shares.Buffers / trackingPart)
	s.changes = changefeed.NewHub(s.maxChangeBytes())
	s.audience.names = map[*conn]map[string]map[string]struct{}{}
	s.table, s.handlers = newTable()
	for level := engine.Level1; level <= engine.NewestLevel(); level++ {
		s.blank = append(s.blank, engine.NewState(s.table.At(level), &engine.Host{Observer: events{s}}, 0))
	}
	s.stats, s.runID, s.stopRequested = stats.New(len(s.table.All)), newRunID(), make(chan struct{})
	s.requestStop = sync.OnceFunc(func() { close(s.stopRequested) })
	events{s}.settled(s.blank[len(s.blank)-1])
	return s
}

// StopRequested is closed once a client has asked the node to stop.
func (s *Server) StopRequested() <-chan struct{} { return s.stopRequested }

// FSMConfig returns what the node's state machine needs of the server.
func (s *Server) FSMConfig() fsm.Config {
	host, port, _ := net.SplitHostPort(s.config.Listener.Addr().String())
	return fsm.Config{Table: s.table, Listener: events{s}, ScriptLog: events{s}.scriptLog, Settled: events{s}.settled, ReplyLimit: s.config.MaxReplyBytes, Facts: map[string]string{
		"cluster-enabled": "no", "timeout": "0",
		"latency-tracking": "yes", "proto-max-bulk-len": strconv.FormatInt(min(int64(s.config.MaxRequestBytes), s.shares.Request), 10),
		"bind": host, "port": port, "databases": strconv.Itoa(engine.Databases), "maxclients": strconv.Itoa(s.config.MaxClients),
	}}
}

// Serve starts accepting clients of node.
func (s *Server) Serve(node *raftnode.Node) {
	s.node = node
	s.changes.Start(feedReplica{node})
	s.workers.Go(s.keepHouse)
	s.serveSentinel()
	s.workers.Go(func() { s.accept(s.config.Listener) })
}

func (s *Server) accept(l net.Listener) {
	for {
		client, err := l.Accept()
		if errors.Is(err, net.ErrClosed) {
			return
		} else if err != nil {
			s.config.Logger.Warn("cannot accept a client", "error", err)
			time.Sleep(acceptPause)
			continue
		}
		if !s.admit(socket.Wrap(client), l == s.config.Sentinel.Listener) {
			refuse(client)
		}
	}
}

// diverged reports whether a majority has outvoted this node's data.
func (s *Server) diverged() bool { return s.node.Status().DivergedIndex != 0 }

// keepHouse samples the rates, and empties clients' caches while this node may be
// missing writes. It repeats that, as a read can succeed in a brief contact. It also
// sends away the clients that wait on a state which has diverged, and tells config
// subscribers how things stand.
func (s *Server) keepHouse() {
	ticker := time.NewTicker(time.Second)
	defer ticker.Stop()
	outvoted := s.node.Outvoted()
	for lost := s.node.QuorumLost(); ; {
		select {
		case <-lost:
			s.tracking.InvalidateAll()
			s.changes.EndAll(errFeedNoQuorum)
			lost = nil
		case now := <-ticker.C:
			s.stats.Sample(now)
			s.budget.Tick(int64(s.tracking.Size().Bytes))
			diverged := s.diverged()
			if diverged {
				events{s}.dismissWaiting()
			}
			if last := s.node.Outvoted(); diverged || last != outvoted { // it may have healed already
				outvoted = last
				s.changes.EndAll(errFeedOutvoted)
			}
			s.changes.Tick()
			lost = s.node.QuorumLost()
		case <-s.draining:
			return
		}
	}
}

// refuse has a deadline because, with TLS, even a short write waits for the client.
func refuse(socket net.Conn) {
	_ = socket.SetDeadline(time.Now().Add(acceptPause))
	fmt.Fprint(socket, "-ERR max number of clients reached\r\n")
	_ = socket.Close()
}

func (s *Server) admit(socket net.Conn, viaSentinel bool) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(s.conns) >= s.config.MaxClients || !s.budget.Admits(fixedBytes(socket)) {
		s.stats.Refused.Add(1)
		return false
	}
	s.stats.Accepted.Add(1)
	c := newConn(s, socket)
	c.viaSentinel = viaSentinel
	s.start(c)
	return true
}

// start serves a connection. The caller holds mu.
func (s *Server) start(c *conn) {
	s.conns[c.id] = c
	s.workers.Go(func() {
		c.serve()
		s.audience.forget(c)
		s.mu.Lock()
		delete(s.conns, c.id)
		s.mu.Unlock()
	})
}

func (s *Server) allConns() []*conn {
	s.mu.RLock()
	defer s.mu.RUnlock()
	return slices.Collect(maps.Values(s.conns))
}

// clients returns the connections that are not closing, oldest first.
func (s *Server) clients() []*conn {
	clients := slices.DeleteFunc(s.allConns(), func(c *conn) bool { return c.gone.Load() || c.unseen })
	slices.SortFunc(clients, func(a, b *conn) int { return cmp.Compare(a.id, b.id) })
	return clients
}

// client returns the connection with that ID, or nil.
func (s *Server) client(id int64) *conn {
	s.mu.RLock()
	defer s.mu.RUnlock()
	if c := s.conns[uint64(id)]; c != nil && !c.gone.Load() {
		return c
	}
	return nil
}

func (s *Server) isDraining() bool {
	select {
	case <-s.draining:
		return true
	default:
		return false
	}
}

// Shutdown answers what clients have sent and closes their connections. After
// patience it cuts off those that remain. The node must still be open, or have failed.
func (s *Server) Shutdown(patience time.Duration) {
	_ = s.config.Listener.Close()
	if l := s.config.Sentinel.Listener; l != nil {
		_ = l.Close()
	}
	s.changes.Close(errFeedStopping)
	close(s.draining)
	for _, c := range s.allConns() {
		c.resetReadDeadline()
	}
	cutOff := time.AfterFunc(patience, func() {
		for _, c := range s.allConns() {
			c.kill()
			c.memory.Close() // it may be waiting for memory
		}
	})
	defer cutOff.Stop()
	s.workers.Wait()
}
