package api

import (
	"io"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"github.com/redoubt-kv/redoubt/api/internal/outbox"
	"github.com/redoubt-kv/redoubt/api/internal/request"
	"github.com/redoubt-kv/redoubt/engine"
	"github.com/redoubt-kv/redoubt/raftnode"
)

const (
	// A closing connection waits this long for its client to take the last
	// replies, and then this long for it to stop sending.
	flushPatience  = 10 * time.Second
	lingerPatience = time.Second
)

// conn is one client. Only its own goroutine touches it, unless a field says otherwise.
type conn struct {
	server *Server
	id     uint64
	socket net.Conn
	in     request.Reader
	outbox *outbox.Outbox
	// arrival is when the commands being handled were received.
	arrival  time.Time
	closing  bool
	wantsRDB bool // since REPLCONF rdb-only

	db       int
	resp3    atomic.Bool // read by whoever pushes to it
	name     string
	readMode raftnode.ReadMode

	run    run
	out    output
	txn    transaction
	topics topics
	runner engine.Runner // for stateless commands

	drainOnce sync.Once
	drainAt   time.Time
}

func newConn(s *Server, socket net.Conn) *conn {
	c := &conn{server: s, id: s.lastID.Add(1), socket: socket, outbox: outbox.New(socket)}
	c.in.Limit = s.config.MaxRequestBytes
	c.run.req.Out.Limit = s.config.MaxReplyBytes
	c.run.local.Limit = s.config.MaxReplyBytes
	return c
}

func (c *conn) serve() {
	defer c.close()
	c.resetReadDeadline()
	for !c.closing {
		c.in.Recycle()
		if c.in.Fill(c.socket) != nil {
			return
		}
		c.arrival = time.Now()
		c.out.holdPushes()
		c.handleBuffered()
		c.flush()
	}
}

// handleBuffered answers every complete command received.
func (c *conn) handleBuffered() {
	for !c.closing {
		cmd, err := c.in.Next()
		switch {
		case err != nil:
			c.reply().Error(err.Error())
			c.closing = true
		case cmd.Args != nil:
			c.dispatch(cmd)
		case c.run.empty():
			return
		default:
			c.finishRun() // which may read ahead
		}
	}
	c.finishRun()
}

// resetReadDeadline lifts the deadline, unless the server is stopping. Any
// goroutine may call it.
func (c *conn) resetReadDeadline() {
	if !c.server.isDraining() {
		_ = c.socket.SetReadDeadline(time.Time{})
	}
	if c.server.isDraining() { // perhaps only since the line above
		c.drainOnce.Do(func() { c.drainAt = time.Now().Add(drainGrace) })
		_ = c.socket.SetReadDeadline(c.drainAt)
	}
}

// readAhead keeps receiving while the connection waits for something else. ended
// is closed if the client leaves or has sent a request's worth. stop must be
// called before the input is touched again, and says whether it was the latter.
func (c *conn) readAhead() (ended <-chan struct{}, stop func() (full bool)) {
	done := make(chan struct{})
	go func() {
		defer close(done)
		for c.in.Buffered() < c.in.Limit && c.in.Fill(c.socket) == nil {
		}
	}()
	return done, func() bool {
		_ = c.socket.SetReadDeadline(time.Unix(1, 0))
		<-done
		c.resetReadDeadline()
		return c.in.Buffered() >= c.in.Limit
	}
}

// kill closes the connection from any goroutine.
func (c *conn) kill() { _ = c.socket.Close() }

func (c *conn) close() {
	c.forgetWatches()
	c.forgetSubscriptions()
	c.postReleases()
	select {
	case <-c.outbox.Drained():
	case <-time.After(flushPatience):
	}
	// Closing with input unread resets the connection, which can cost the client
	// the reply that says why.
	if tcp, ok := c.socket.(interface{ CloseWrite() error }); ok && tcp.CloseWrite() == nil {
		patience := lingerPatience
		if c.server.isDraining() {
			patience = drainGrace
		}
		_ = c.socket.SetReadDeadline(time.Now().Add(patience))
		_, _ = io.Copy(io.Discard, c.socket)
	}
	c.kill()
}
