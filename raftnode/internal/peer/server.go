package peer

import (
	"encoding/json"
	"errors"
	"io"
	"net"
	"time"

	"github.com/redoubt-kv/redoubt/raftnode/internal/waitlock"
)

const (
	acceptPause = 50 * time.Millisecond
	// smallRequestBytes never wait for room. They weigh less than their connection.
	smallRequestBytes = 4 << 10
)

// accept serves each connection on a goroutine of its own, until the listener is closed.
func (n *Network) accept() {
	for {
		socket, err := n.listener.Accept()
		if errors.Is(err, net.ErrClosed) {
			return
		} else if err != nil {
			n.logger.Warn("cannot accept a peer connection", "error", err)
			time.Sleep(acceptPause)
			continue
		}
		c := newConn(socket, false, n.TLS, n.silence)
		tracked := n.track(c, nil)
		if !tracked {
			continue
		}
		n.receive(c)
		n.workers.Go(func() {
			defer n.discard(c)
			defer n.forgetStranger(c)
			n.serve(c)
		})
	}
}

func (n *Network) serve(c *conn) {
	var h handshake
	kind, hello, err := c.readFrame()
	if err != nil || kind != kindHello || json.Unmarshal(hello, &h) != nil {
		if !errors.Is(err, io.EOF) && !errors.Is(err, net.ErrClosed) { // else a port check
			n.logger.Warn("refused a peer that failed the handshake: do all nodes have the same cluster secret?", "addr", c.RemoteAddr(), "error", err)
		}
		return
	}
	link := n.attach(c, h.Group)
	if link != nil {
		defer link.accepted.Done()
	} else if n.ctx.Err() != nil { // the node is stopping, which is no refusal to log
		return
	}
	r := newResponder(c)
	defer r.timer.Stop()
	refusal := n.admit(h, link != nil)
	if refusal == nil {
		refusal = link.remind(h, h.From, h.Promises)
	}
	if refusal != nil {
		if !errors.Is(refusal, errNoGroup) { // which is usual while a node opens its shards
			n.logger.Warn("refused a peer", "from", h.From, "addr", c.RemoteAddr(), "reason", refusal)
		}
		_ = r.reply(nil, refusal) // the connection ends either way
		return
	}
	theirs, _ := json.Marshal(welcome{link.recall(h, h.From), n.Levels.Max}) // numbers always encode
	if err := r.reply(theirs, nil); err != nil {
		return
	}
	if h.Cluster != "" {
		c.limit = maxFrameBytes
		n.forgetStranger(c)
		n.Locate(h.From, h.Addr)
		if link.HungUp != nil {
			defer link.HungUp(h.From)
		}
	}
	for c.awaitRequest() == nil {
		r.working()
		if !link.answer(r, h) {
			return
		}
	}
}

// answer serves one call, and reports whether the connection can take another.
func (l *Link) answer(r *responder, h handshake) bool {
	c := r.conn
	var header frameHeader
	if c.readHeader(&header) != nil || h.Cluster == "" && Method(header.kind()) != Introduce {
		return false
	}
	req := Request{From: h.From, Method: Method(header.kind())}
	if l.MakeRoom != nil && header.size() > smallRequestBytes {
		release, err := l.MakeRoom(req.Method, int(header.size()))
		if err != nil {
			return false
		}
		if release != nil {
			defer release()
		}
	}
	var err error
	req.Payload, err = c.readPayload(&header)
	if err != nil {
		return false
	}
	if req.Method == InstallSnapshot || req.Method == DeliverState {
		req.Stream = &streamReader{conn: c}
	}
	reply, refusal := l.handle(req)
	if req.Stream != nil {
		_, err = io.Copy(io.Discard, req.Stream)
	}
	return err == nil && r.reply(reply, refusal) == nil
}

// awaitRequest waits for the next frame to begin; for a member, without a deadline.
func (c *conn) awaitRequest() error {
	c.patient.idle = c.limit == maxFrameBytes
	_, err := c.in.Peek(1)
	c.patient.idle = false
	return err
}

// responder writes a connection's replies and, while one is slow in coming,
// signs of life.
type responder struct {
	conn  *conn
	timer *time.Timer

	mu   waitlock.Mutex
	busy bool
}

func newResponder(c *conn) *responder {
	r := &responder{conn: c}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.timer = time.AfterFunc(c.patient.silence, func() {
		r.mu.Lock()
		defer r.mu.Unlock()
		if r.busy && c.writeFrame(kindWorking, nil) == nil {
			r.timer.Reset(c.patient.silence / 4)
		}
	})
	return r
}

func (r *responder) working() {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.busy = true
	r.timer.Reset(r.conn.patient.silence / 4)
}

func (r *responder) reply(payload []byte, refusal error) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.busy = false
	if refusal != nil {
		return r.conn.writeFrame(kindRefusal, []byte(refusal.Error()))
	}
	return r.conn.writeFrame(kindReply, payload)
}

// JSON adapts a function to the calls of CallJSON.
func JSON[Req, Reply any](payload []byte, answer func(Req) (Reply, error)) ([]byte, error) {
	var req Req
	if err := json.Unmarshal(payload, &req); err != nil {
		return nil, err
	}
	reply, err := answer(req)
	if err != nil {
		return nil, err
	}
	return json.Marshal(reply)
}
