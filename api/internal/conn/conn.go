// Package conn serves one client: requests in, replies out, transactions and blocking commands.
// It reaches the data only through a backend.Backend, which routing.go picks.
//
// Every command gets its replies in the order of the commands, and none takes effect before an
// earlier one of its connection. A command that is refused has had no effect.
//
// A Conn belongs to the goroutine that runs Serve, and has no lock. No other goroutine touches
// it: the state machine and other connections see only its clients.Client. It is made of parts
// that each own their state: input, pipeline, output, login, transaction, subscriptions and
// tracking. dispatch.go is where a command meets them.
package conn

import (
	"errors"
	"io"
	"net"
	"time"

	"github.com/redoubt-kv/redoubt/api/internal/backend"
	"github.com/redoubt-kv/redoubt/api/internal/clients"
	"github.com/redoubt-kv/redoubt/api/internal/hub"
	"github.com/redoubt-kv/redoubt/api/internal/input"
	"github.com/redoubt-kv/redoubt/api/internal/output"
	"github.com/redoubt-kv/redoubt/api/internal/pipeline"
	"github.com/redoubt-kv/redoubt/api/internal/request"
	"github.com/redoubt-kv/redoubt/api/internal/subscriptions"
	"github.com/redoubt-kv/redoubt/api/internal/trace"
	"github.com/redoubt-kv/redoubt/api/internal/tracking"
	"github.com/redoubt-kv/redoubt/api/internal/transaction"
	"github.com/redoubt-kv/redoubt/engine"
	"github.com/redoubt-kv/redoubt/engine/resp"
	"github.com/redoubt-kv/redoubt/fsm"
)

const (
	// loginPatience keeps clients that never log in from holding every slot.
	loginPatience = time.Minute
	// lingerPatience is how long a closing connection waits for its client to stop sending.
	lingerPatience = time.Second
)

// Conn is one client's connection. What is exported is for the handlers of the server's commands.
type Conn struct {
	Hub      *hub.Hub
	Client   *clients.Client
	In       *input.Input
	Pipeline *pipeline.Pipeline
	Topics   *subscriptions.Mirror
	Tracking *tracking.Session

	Preferences clients.Preferences
	// WantsRDB is set since REPLCONF rdb-only.
	WantsRDB bool

	port    *Port
	socket  net.Conn
	request *fsm.Request
	tracer  *trace.Tracer
	txn     *transaction.Transaction
	feed    configFeed
	routing routing

	db          int
	lastCommand *engine.Command
	monitoring  bool
	inExec      bool
	keptBytes   int // what keepOrTrim last asked to keep
}

// New returns the connection of a socket that came to port. It is among the hub's clients from
// now on, and Serve must follow.
func New(h *hub.Hub, port *Port, socket clients.Socket) *Conn {
	c := &Conn{Hub: h, port: port, socket: socket.Conn, request: new(fsm.Request)}
	c.Client = h.Clients.New(socket, c.request)
	c.In = input.New(socket.Conn, c.Client, h.MaxRequestBytes)
	c.In.Share = h.RequestShare()
	c.Topics = subscriptions.NewMirror(c.setSubscribed)
	c.Tracking = tracking.NewSession(h.Tracking, c.Client, c.In, h.ListenEverywhere)
	config := pipeline.Config{
		Backend: c.backendOf, SideBySide: port.Redirects, Client: c.Client, In: c.In, Request: c.request, Topics: c.Topics,
		Budget: h.Budget, LastTicket: h.Clients.LastID, MaxReplyBytes: h.MaxReplyBytes,
	}
	if !socket.Unseen {
		config.ReadMicros, config.WriteMicros = &h.Recorder.ReadMicros, &h.Recorder.WriteMicros
		config.NewTracer = func(req *fsm.Request, isTracked func() bool) engine.Tracer { return c.newTracer(req, isTracked) }
	}
	c.Pipeline = pipeline.New(config)
	c.txn = transaction.New(c.In, c.Pipeline.Release)
	c.tracer = c.newTracer(c.request, c.Pipeline.IsTracked)
	if !socket.Unseen {
		c.request.Tracer = c.tracer
	}
	c.Publish()
	h.Clients.Add(c.Client)
	return c
}

func (c *Conn) newTracer(req *fsm.Request, isTracked func() bool) *trace.Tracer {
	return c.Hub.Recorder.NewTracer(trace.Config{Client: c.Client, Request: req, Tracking: c.Tracking, IsTracked: isTracked})
}

// Serve answers the client until it leaves, is killed, or the server stops. It closes the socket.
func (c *Conn) Serve() {
	defer c.close()
	client := c.Client
	defer time.AfterFunc(loginPatience, func() {
		if client.Login.OwesPassword() {
			client.Kill()
		}
	}).Stop()
	client.ResetReadDeadline()
	for !c.In.IsClosed() {
		c.In.Recycle()
		c.keepOrTrim()
		err := c.In.Receive()
		if err != nil && !errors.Is(err, request.ErrNoMemory) {
			return
		}
		c.In.Arrival, c.In.Share = time.Now(), c.Hub.RequestShare()
		client.Out.HoldPushes()
		if err != nil {
			c.refuseInput(err)
		}
		c.handleBuffered()
		c.flush()
	}
}

// handleBuffered answers every complete command received.
func (c *Conn) handleBuffered() {
	for !c.In.IsClosed() {
		cmd, err := c.In.Next()
		switch {
		case err != nil:
			c.refuseInput(err)
		case cmd.Args != nil:
			c.dispatch(cmd.Args)
			c.endCommand()
		case c.Pipeline.IsEmpty():
			return
		default:
			c.finishRun() // which may read ahead
		}
	}
	c.finishRun()
}

// refuseInput ends a connection whose further input cannot be framed.
func (c *Conn) refuseInput(err error) {
	c.Refuse(nil, err)
	c.In.Close()
}

// endCommand keeps a long pipeline from holding much memory for commands that are done with.
func (c *Conn) endCommand() {
	repliesPiledUp := c.Pipeline.EndCommand()
	if c.In.WorthRecycling() {
		c.finishRun()
		c.In.Recycle()
	} else if repliesPiledUp {
		c.finishRun()
	}
}

// finishRun has all commands so far answered.
func (c *Conn) finishRun() { c.finishRunWith(nil) }

// finishRunWith is finishRun, but leaves the last reply to last, as pipeline.Finish does.
func (c *Conn) finishRunWith(last func(reply *resp.Writer)) {
	if c.Pipeline.Len() > 0 {
		c.Publish() // the ACL log describes the connection if the engine refuses an operation
	}
	c.Pipeline.Finish(last)
}

// flush sends everything so far, and lets pushes through from now on.
func (c *Conn) flush() {
	c.Publish()
	c.Client.Out.Flush()
}

// Publish brings up to date what CLIENT LIST shows of the connection.
func (c *Conn) Publish() {
	queue, queuedBytes := c.txn.Queued()
	p := clients.Profile{
		Preferences: c.Preferences, DB: c.db, LastCommand: c.lastCommand, LastInput: c.In.Arrival, InputBytes: c.In.Buffered(),
		Tracking: *c.Tracking.Options(), Subscriptions: c.Topics.Counts(), Queued: len(queue), QueuedBytes: queuedBytes,
		ReadOnly: c.Pipeline.ReadMode != backend.FromLeader, Monitoring: c.monitoring,
	}
	if !c.txn.IsOpen() {
		p.Queued = -1
	}
	c.Client.Publish(&p)
}

// keepOrTrim is for a connection that is about to wait for input. It keeps its buffers
// for reuse only while the budget has room for that.
func (c *Conn) keepOrTrim() {
	account := c.Client.Account
	spare := c.Pipeline.SpareBytes() + c.Client.Out.SpareBytes()
	if c.In.Idle() {
		spare += c.In.Held()
		if queue, _ := c.txn.Queued(); len(queue) == 0 { // or else the rest of the transaction is still to come
			account.LeaveLine()
		}
	}
	if spare == c.keptBytes {
		return
	}
	c.keptBytes = spare
	kept := account.Keep(spare)
	if !kept {
		c.In.Trim()
		c.trimReplies()
	}
}

func (c *Conn) trimReplies() {
	c.Pipeline.Trim()
	c.Client.Out.Trim()
	c.keptBytes = 0
}

// close has the cluster forget the connection, and gives its client time to take the last replies.
func (c *Conn) close() {
	client := c.Client
	client.MarkGone()
	c.Tracking.Stop()
	c.stopMonitoring()
	c.txn.Abandon()
	wasSubscribed := c.Topics.Deactivate()
	if wasSubscribed {
		c.Pipeline.Release(0, client.ID())
	}
	if subscriber := client.Feed.Load(); subscriber != nil {
		subscriber.Close()
	}
	c.Pipeline.PostReleases()
	client.Account.LeaveLine()
	c.In.Release()
	// A client that redirects to this one keeps it alive, but not its buffers or its own target.
	c.trimReplies()
	c.Publish()

	client.Out.DrainsWithin(output.Patience)
	c.linger()
	client.Kill()
	client.Account.Close()
	c.forgetPortTopics()
	c.Hub.Clients.Remove(client)
}

// linger discards what the client still sends. Closing with input unread resets the
// connection, which can cost the client the reply that says why.
func (c *Conn) linger() {
	tcp, ok := c.socket.(interface{ CloseWrite() error })
	if !ok {
		return
	}
	if err := tcp.CloseWrite(); err != nil {
		return
	}
	patience := lingerPatience
	if c.Hub.Clients.IsDraining() {
		patience = clients.DrainGrace
	}
	_ = c.socket.SetReadDeadline(time.Now().Add(patience))
	_, _ = io.Copy(io.Discard, c.socket)
}
