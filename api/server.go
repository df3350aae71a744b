package api

import (
	"errors"
	"fmt"
	"maps"
	"net"
	"strconv"
	"sync"
	"time"

	"github.com/redoubt-kv/redoubt/api/internal/admin"
	"github.com/redoubt-kv/redoubt/api/internal/backend"
	"github.com/redoubt-kv/redoubt/api/internal/barrier"
	"github.com/redoubt-kv/redoubt/api/internal/clients"
	"github.com/redoubt-kv/redoubt/api/internal/cluster"
	"github.com/redoubt-kv/redoubt/api/internal/conn"
	"github.com/redoubt-kv/redoubt/api/internal/fanout"
	"github.com/redoubt-kv/redoubt/api/internal/hub"
	"github.com/redoubt-kv/redoubt/api/internal/sentinel"
	"github.com/redoubt-kv/redoubt/engine"
	"github.com/redoubt-kv/redoubt/fsm"
	"github.com/redoubt-kv/redoubt/raftnode"
	"github.com/redoubt-kv/redoubt/raftnode/histogram"
	"github.com/redoubt-kv/redoubt/raftnode/socket"
)

// acceptPause follows a failure to accept a client, and bounds the time to turn one away.
const acceptPause = 50 * time.Millisecond

// Server is the client port of one node.
type Server struct {
	config   Config
	control  backend.Local
	hub      *hub.Hub
	admin    *admin.Admin
	sentinel *sentinel.Service
	port     *conn.Port

	stopRequested chan struct{}
	// admitting is held from the decision to admit a connection until it is among the workers.
	admitting sync.Mutex
	workers   sync.WaitGroup
	// The watch over barriers outlasts the workers, since a command may be waiting for it.
	barrierWatch sync.WaitGroup
	workersDone  chan struct{}
	endWatch     sync.Once
}

// New returns a server that is not serving yet.
func New(config Config) *Server {
	s := &Server{config: config, sentinel: sentinel.NewService(config.Sentinel.Master), stopRequested: make(chan struct{})}
	s.workersDone = make(chan struct{})
	s.admin = admin.New(admin.Config{Listener: config.Listener, Version: config.Version, Stop: sync.OnceFunc(func() { close(s.stopRequested) })})
	s.port = &conn.Port{
		Commands: newCommands(s.admin, s.sentinel), Mode: admin.Standalone,
		Offers: func(name []byte) bool { return !engine.Is(name, sentinel.CommandName) },
	}
	table := s.port.Commands.Table
	s.port.Disabled = table.Named([]byte(cluster.CommandName))
	s.port.Spanning, s.port.Splitting = fanout.Spanning(table), fanout.Splitting(table)
	maps.Copy(s.port.Spanning, s.admin.BarrierHandlers(table))
	shared := hub.Config{
		Table: table, Backend: &s.control, FindLayout: s.findLayout,
		Password: config.Password, Logger: config.Logger, MemoryLimit: config.MemoryLimit,
		MaxClients: config.MaxClients, MaxRequestBytes: config.MaxRequestBytes, MaxReplyBytes: config.MaxReplyBytes, MaxPushBytes: config.MaxPushBytes,
	}
	if config.Collector != nil {
		shared.MakeRoom = config.Collector.MakeRoom
	}
	s.hub = hub.New(shared)
	return s
}

func (s *Server) findLayout(arrival time.Time) (*backend.Layout, error) {
	return backend.LayoutOf(s.control.Node, arrival)
}

// FSMConfig returns what the state machine of the node's group 0 needs of the server.
func (s *Server) FSMConfig() fsm.Config { return s.ShardFSMConfig(0) }

// ShardFSMConfig is FSMConfig for one of its shards.
func (s *Server) ShardFSMConfig(shard int) fsm.Config {
	h := s.hub
	host, port, _ := net.SplitHostPort(s.config.Listener.Addr().String())
	config := h.FSMConfig(shard)
	config.Facts = map[string]string{
		"cluster-enabled": "no", "timeout": "0",
		"latency-tracking": "yes", "proto-max-bulk-len": strconv.FormatInt(min(int64(h.MaxRequestBytes), h.Shares.Request), 10),
		"bind": host, "port": port, "databases": strconv.Itoa(engine.Databases), "maxclients": strconv.Itoa(h.MaxClients),
	}
	return config
}

// Serve starts accepting clients of node.
func (s *Server) Serve(node *raftnode.Node) {
	s.control, s.admin.Node = backend.Local{Node: node, Group: node.Control()}, node
	s.hub.Changes.Start()
	s.workers.Go(s.hub.KeepHouse)
	s.barrierWatch.Go(func() {
		if layout := s.hub.AwaitLayout(); layout != nil && layout.Sharded() {
			barrier.Watch(layout, s.workersDone)
		}
	})
	if l := s.config.Sentinel.Listener; l != nil {
		port := s.sentinel.Open(s.hub, s.port.Commands, s.admin, l)
		s.workers.Go(func() { s.sentinel.Run(s.hub.Clients.Draining()) })
		s.workers.Go(func() { s.accept(l, port) })
	}
	if l := s.config.Cluster; l != nil {
		port := cluster.Open(s.port, s.admin, l)
		s.workers.Go(func() { s.accept(l, port) })
	}
	s.workers.Go(func() { s.accept(s.config.Listener, s.port) })
}

func (s *Server) accept(l net.Listener, port *conn.Port) {
	for {
		client, err := l.Accept()
		if errors.Is(err, net.ErrClosed) {
			return
		} else if err != nil {
			s.config.Logger.Warn("cannot accept a client", "error", err)
			time.Sleep(acceptPause)
			continue
		}
		admitted := s.admit(socket.Wrap(client), port)
		if !admitted {
			// With TLS, even a short write waits for the client.
			_ = client.SetDeadline(time.Now().Add(acceptPause))
			fmt.Fprint(client, "-ERR max number of clients reached\r\n")
			_ = client.Close()
		}
	}
}

// admit starts to serve a client, unless there are too many.
func (s *Server) admit(socket net.Conn, port *conn.Port) bool {
	s.admitting.Lock()
	defer s.admitting.Unlock()
	stats := s.hub.Recorder.Stats
	if !s.hub.Clients.HasRoomFor(socket) {
		stats.Refused.Add(1)
		return false
	}
	stats.Accepted.Add(1)
	s.workers.Go(conn.New(s.hub, port, clients.Socket{Conn: socket, Addr: socket.RemoteAddr().String()}).Serve)
	return true
}

// Connect returns a client connection within this process, on behalf of someone at
// the address from. It logs in and obeys ACLs like any other. As it is for watching
// the node, it is admitted beyond MaxClients, and left out of the statistics, the
// slow log, MONITOR and CLIENT LIST. The caller bounds their number and closes them.
func (s *Server) Connect(from string) net.Conn {
	near, far := net.Pipe()
	s.admitting.Lock()
	defer s.admitting.Unlock()
	if s.hub.Clients.IsDraining() {
		_ = far.Close()
		return near
	}
	s.workers.Go(conn.New(s.hub, s.port, clients.Socket{Conn: far, Addr: from, Unseen: true}).Serve)
	return near
}

// Latencies returns how many microseconds the node took to answer its clients'
// reads and writes, waiting for other nodes included. A pipeline counts once.
func (s *Server) Latencies() (reads, writes histogram.Counts) {
	return s.hub.Recorder.ReadMicros.Counts(), s.hub.Recorder.WriteMicros.Counts()
}

// ClientMemory returns the bytes that the node holds for its connections, with their
// requests and replies, and the budget for that. Without a memory limit the budget is 0.
func (s *Server) ClientMemory() (used, limit int64) { return s.hub.ClientMemory() }

// StopRequested is closed once a client has asked the node to stop.
func (s *Server) StopRequested() <-chan struct{} { return s.stopRequested }

// Shutdown answers what clients have sent and closes their connections. After
// patience it cuts off those that remain. The node must still be open, or have failed.
func (s *Server) Shutdown(patience time.Duration) {
	_ = s.config.Listener.Close()
	for _, l := range []net.Listener{s.config.Sentinel.Listener, s.config.Cluster} {
		if l != nil {
			_ = l.Close()
		}
	}
	s.admitting.Lock() // so that Connect adds no worker once the wait for them has begun
	s.hub.Drain()
	s.admitting.Unlock()
	cutOff := time.AfterFunc(patience, func() {
		for _, c := range s.hub.Clients.All() {
			c.Kill()
			c.Account.Close() // it may be waiting for memory
		}
	})
	defer cutOff.Stop()
	s.workers.Wait()
	s.endWatch.Do(func() { close(s.workersDone) })
	s.barrierWatch.Wait()
}
