package api

import (
	"errors"
	"io"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"github.com/redoubt-kv/redoubt/api/internal/outbox"
	"github.com/redoubt-kv/redoubt/api/internal/request"
	"github.com/redoubt-kv/redoubt/api/internal/stats"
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
	// gone is set once the connection no longer counts as a client. Others read it.
	gone atomic.Bool
	// killed is set once its socket is closed.
	killed atomic.Bool
	// stalled is set while it waits for something other than a key. Others read it.
	stalled atomic.Bool
	// waiter is its blocking command, if any. Others read it.
	waiter atomic.Pointer[waiter]
	addr   string
	opened time.Time
	// unseen marks a connection from Connect, whose stats are not the server's.
	unseen bool
	stats  *stats.Stats

	resp3    atomic.Bool // read by whoever pushes to it
	readMode raftnode.ReadMode
	profile
	shown shownProfile
	// silent drops the reply to the command at hand, as CLIENT REPLY asked.
	silent, replyOff, skipNext bool

	memory  memory
	login   login
	run     run
	out     output
	txn     transaction
	topics  topics
	feed    configFeed
	caching caching
	tracer  tracer
	runner  engine.Runner // for stateless commands

	drainOnce sync.Once
	drainAt   time.Time
}

func newConn(s *Server, socket net.Conn) *conn {
	c := &conn{server: s, id: s.lastID.Add(1), socket: socket, stats: s.stats}
	c.addr, c.opened = socket.RemoteAddr().String(), time.Now()
	c.arrival, c.tracer.conn, c.run.req.Tracer = c.opened, c, &c.tracer
	c.openAccount()
	c.outbox = outbox.New(socket, c.memory.Account)
	c.run.dropped.Discard = true
	c.login.reset()
	c.in.Stranger = c.isStranger
	c.show()
	c.in.Limit, c.in.Share = s.config.MaxRequestBytes, s.requestShare()
	c.run.req.Out.Limit = s.config.MaxReplyBytes
	c.run.local.Limit = s.config.MaxReplyBytes
	return c
}

func (c *conn) serve() {
	defer c.close()
	defer time.AfterFunc(loginPatience, c.dropIfStranger).Stop()
	c.resetReadDeadline()
	for !c.closing {
		c.in.Recycle()
		c.keepOrTrim()
		err := c.receive()
		if err != nil && !errors.Is(err, request.ErrNoMemory) {
			return
		}
		c.arrival, c.in.Share = time.Now(), c.server.requestShare()
		c.out.holdPushes()
		if err != nil {
			c.refuseInput(err)
		}
		c.handleBuffered()
		c.flush()
	}
}

func (c *conn) receive() error {
	before := c.in.Buffered()
	err := c.in.Fill(c.socket)
	if received := c.in.Buffered() - before; received > 0 {
		c.feed.caughtUp = false
		c.memory.Progress()
		c.stats.BytesIn.Add(int64(received))
	}
	return err
}

// handleBuffered answers every complete command received.
func (c *conn) handleBuffered() {
	for !c.closing {
		cmd, err := c.in.Next()
		switch {
		case err != nil:
			c.refuseInput(err)
		case cmd.Args != nil:
			c.dispatch(cmd)
			c.endCommand()
		case c.run.empty():
			return
		default:
			c.finishRun() // which may read ahead
		}
	}
	c.finishRun()
}

// refuseInput ends a connection whose further input cannot be framed.
func (c *conn) refuseInput(err error) {
	c.refuse(nil, err)
	c.closing = true
}

// endCommand keeps a long pipeline from holding much memory for commands that are done with.
func (c *conn) endCommand() {
	r := &c.run
	r.local.ReplaceOverflow(r.localEnd)
	r.localEnd = r.local.Len()
	if c.in.WorthRecycling() {
		c.finishRun()
		c.in.Recycle()
	} else if r.localEnd > min(maxLocalBytes, r.local.Limit/4) {
		c.finishRun()
	}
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
// is closed if the client leaves, has sent a request's worth, or from has no memory for
// more. stop must be called before the input is touched again, and returns nil if it
// was a request's worth.
func (c *conn) readAhead(from *meter) (ended <-chan struct{}, stop func() error) {
	c.in.Memory = from
	done := make(chan struct{})
	var err error
	go func() {
		defer close(done)
		for c.in.Buffered() < c.in.MaxBytes() && err == nil {
			err = c.receive()
		}
	}()
	return done, func() error {
		_ = c.socket.SetReadDeadline(time.Unix(1, 0))
		<-done
		c.resetReadDeadline()
		c.in.Memory = &c.memory.patient
		return err
	}
}

// stall waits for d or until wake is closed. It returns false if the wait was cut
// short because the client left or the server is stopping. The run must be empty.
func (c *conn) stall(d time.Duration, wake <-chan struct{}) bool {
	if !c.txn.completing {
		c.flush()
		defer c.out.holdPushes()
	}
	timer := time.NewTimer(d)
	defer timer.Stop()
	defer func() { c.arrival = time.Now() }()
	c.memory.LeaveLine()
	ended, stop := c.readAhead(&c.memory.urgent)
	defer func() { _ = stop() }() // the next read meets it again
	select {
	case <-timer.C:
	case <-wake:
	case <-c.server.draining:
		return false
	case <-ended:
		c.closing = true
		return false
	}
	return true
}

// kill closes the connection from any goroutine, and reports whether it was still open.
func (c *conn) kill() bool {
	c.gone.Store(true)
	c.killed.Store(true)
	return c.socket.Close() == nil
}

func (c *conn) close() {
	c.gone.Store(true)
	c.stopTracking()
	c.stopMonitoring()
	c.endTransaction()
	c.forgetSubscriptions()
	c.closeConfigFeed()
	c.postReleases()
	defer c.memory.Close()
	c.memory.LeaveLine()
	c.in.Release()
	// A client that redirects to this one keeps it alive, but not its buffers or its own target.
	c.trimRun()
	c.show()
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
