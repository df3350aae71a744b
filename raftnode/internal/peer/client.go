package peer

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"os"

	"github.com/redoubt-kv/redoubt/fsm/wire"
	"github.com/redoubt-kv/redoubt/raftnode/socket"
)

const maxIdlePerNode = 8

// Call sends a request and waits for its reply, for as long as the other node
// shows that it is working on it.
func (n *Network) Call(ctx context.Context, to Node, method Method, payload []byte) ([]byte, error) {
	return n.Stream(ctx, to, method, payload, nil)
}

// CallJSON is Call for the rare messages, which are JSON so that they can grow.
func (n *Network) CallJSON(ctx context.Context, to Node, method Method, request, reply any) error {
	payload, err := json.Marshal(request)
	if err != nil {
		return err
	}
	if payload, err = n.Call(ctx, to, method, payload); err != nil {
		return err
	}
	return json.Unmarshal(payload, reply)
}

// Stream is Call with data after the request.
func (n *Network) Stream(ctx context.Context, to Node, method Method, payload []byte, stream io.Reader) ([]byte, error) {
	return n.call(ctx, to, func(c *conn) error {
		err := c.writeFrame(byte(method), payload)
		if err == nil && stream != nil {
			err = c.writeStream(stream)
		}
		return err
	})
}

// LongPayload is one that is never in memory as a whole.
type LongPayload struct {
	Size int
	// Write writes the same Size bytes each time.
	Write func(io.Writer) error
}

// CallLong is Call with a LongPayload. The other node cannot tell the difference.
func (n *Network) CallLong(ctx context.Context, to Node, method Method, payload LongPayload) ([]byte, error) {
	return n.call(ctx, to, func(c *conn) error { return c.writeLongFrame(byte(method), payload) })
}

func (n *Network) call(ctx context.Context, to Node, request func(*conn) error) ([]byte, error) {
	c, err := n.acquire(ctx, to)
	if err != nil {
		return nil, fmt.Errorf("%w: %w", ErrNotSent, err)
	}
	stop := context.AfterFunc(ctx, func() { _ = c.Close() })
	kind, reply, err := c.exchange(request)
	switch interrupted := !stop(); {
	case interrupted || c.limit == maxStrangerBytes:
		n.discard(c)
	case err != nil:
		n.discard(c)
		n.dropIdle(to) // most likely they broke too
	default:
		n.release(to, c)
	}
	if err == nil && kind == kindRefusal {
		return nil, Refusal(reply)
	}
	return reply, err
}

func (c *conn) exchange(request func(*conn) error) (replyKind byte, reply []byte, err error) {
	err = request(c)
	for replyKind = kindWorking; err == nil && replyKind == kindWorking; {
		replyKind, reply, err = c.readFrame()
	}
	if err == nil && replyKind != kindReply && replyKind != kindRefusal {
		err = wire.ErrMalformed
	}
	return replyKind, reply, err
}

// Redial reports whether a node accepts a new connection.
func (n *Network) Redial(ctx context.Context, to Node) error {
	c, err := n.connect(ctx, to)
	if err == nil {
		n.discard(c)
	}
	return err
}

func (n *Network) acquire(ctx context.Context, to Node) (*conn, error) {
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	// The node may have restarted since. A call on its old connection would fail, and
	// leave open whether it had arrived.
	for c := n.takeIdle(to); c != nil; c = n.takeIdle(to) {
		if socket.Silent(c.socket) {
			return c, nil
		}
		n.discard(c)
	}
	return n.connect(ctx, to)
}

func (n *Network) takeIdle(to Node) *conn {
	n.mu.Lock()
	defer n.mu.Unlock()
	idle := n.idle[to]
	if len(idle) == 0 {
		return nil
	}
	n.idle[to] = idle[:len(idle)-1]
	return idle[len(idle)-1]
}

func (n *Network) connect(ctx context.Context, to Node) (*conn, error) {
	n.mu.Lock()
	moved := n.located[to.ID]
	n.mu.Unlock()
	if moved != "" && moved != to.Addr {
		if c, err := n.dial(ctx, Node{to.ID, moved}); err == nil {
			return c, nil
		}
	}
	return n.dial(ctx, to)
}

func (n *Network) dial(ctx context.Context, to Node) (*conn, error) {
	ctx, cancel := context.WithTimeout(ctx, n.silence)
	defer cancel()
	defer context.AfterFunc(n.ctx, cancel)()
	socket, err := n.Dial(ctx, to.Addr)
	if err != nil {
		return nil, err
	}
	c := newConn(socket, true, n.TLS, n.silence)
	if !n.track(c) {
		return nil, net.ErrClosed
	}
	defer context.AfterFunc(ctx, func() { _ = c.Close() })()
	h := handshake{Protocol: protocol, Cluster: *n.cluster.Load(), From: n.self.ID, To: to.ID, Addr: n.self.Addr, MaxLevel: n.Levels.Max}
	h.Promises = n.recall(h, h.To)
	hello, _ := json.Marshal(h) // strings and numbers always encode
	kind, reply, err := c.exchange(func(c *conn) error { return c.writeFrame(kindHello, hello) })
	switch {
	case err != nil:
		err = cmp.Or(ctx.Err(), err)
	case kind == kindRefusal:
		err = n.Levels.refused(string(reply))
	default:
		var w welcome
		_ = json.Unmarshal(reply, &w) // it may be empty
		err = cmp.Or(n.remind(h, h.To, w.Promises), n.Levels.check(w.MaxLevel))
	}
	if err != nil {
		n.discard(c)
		return nil, fmt.Errorf("handshake with %s: %w", to.Addr, err)
	}
	if h.Cluster != "" {
		c.limit = maxFrameBytes
	}
	return c, nil
}

func dialTCP(ctx context.Context, addr string) (net.Conn, error) {
	return new(net.Dialer).DialContext(ctx, "tcp", addr)
}

func (n *Network) release(to Node, c *conn) {
	n.mu.Lock()
	room := len(n.idle[to]) < maxIdlePerNode
	if room {
		n.idle[to] = append(n.idle[to], c)
	}
	n.mu.Unlock()
	if !room {
		n.discard(c)
	}
}

func (n *Network) dropIdle(to Node) {
	n.mu.Lock()
	idle := n.idle[to]
	delete(n.idle, to)
	n.mu.Unlock()
	for _, c := range idle {
		n.discard(c)
	}
}

// TurnedDown reports whether a call got through, and was refused.
func TurnedDown(err error) bool { return errors.As(err, new(Refusal)) && !errors.Is(err, ErrNotSent) }

// TimedOut reports whether a call failed because the other node was silent for too long.
func TimedOut(err error) bool {
	return errors.Is(err, os.ErrDeadlineExceeded) || errors.Is(err, context.DeadlineExceeded)
}
