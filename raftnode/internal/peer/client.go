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
func (l *Link) Call(ctx context.Context, to Node, method Method, payload []byte) ([]byte, error) {
	return l.Stream(ctx, to, method, payload, nil)
}

// CallJSON is Call for the rare messages, which are JSON so that they can grow.
func (l *Link) CallJSON(ctx context.Context, to Node, method Method, request, reply any) error {
	payload, err := json.Marshal(request)
	if err != nil {
		return err
	}
	payload, err = l.Call(ctx, to, method, payload)
	if err != nil {
		return err
	}
	return json.Unmarshal(payload, reply)
}

// Stream is Call with data after the request.
func (l *Link) Stream(ctx context.Context, to Node, method Method, payload []byte, stream io.Reader) ([]byte, error) {
	return l.call(ctx, to, func(c *conn) error {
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
func (l *Link) CallLong(ctx context.Context, to Node, method Method, payload LongPayload) ([]byte, error) {
	return l.call(ctx, to, func(c *conn) error { return c.writeLongFrame(byte(method), payload) })
}

func (l *Link) call(ctx context.Context, to Node, request func(*conn) error) ([]byte, error) {
	c, err := l.acquire(ctx, to)
	if err != nil {
		return nil, fmt.Errorf("%w: %w", ErrNotSent, err)
	}
	stop := context.AfterFunc(ctx, func() { _ = c.Close() })
	kind, reply, err := c.exchange(request)
	switch interrupted := !stop(); {
	case interrupted || c.limit == maxStrangerBytes:
		l.network.discard(c)
	case err != nil:
		l.network.discard(c)
		l.dropIdle(to) // most likely they broke too
	default:
		l.release(to, c)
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
func (l *Link) Redial(ctx context.Context, to Node) error {
	c, err := l.connect(ctx, to)
	if err == nil {
		l.network.discard(c)
	}
	return err
}

func (l *Link) acquire(ctx context.Context, to Node) (*conn, error) {
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	// The node may have restarted since. A call on its old connection would fail, and
	// leave open whether it had arrived.
	for c := l.takeIdle(to); c != nil; c = l.takeIdle(to) {
		if socket.Silent(c.socket) {
			return c, nil
		}
		l.network.discard(c)
	}
	return l.connect(ctx, to)
}

func (l *Link) takeIdle(to Node) *conn {
	l.network.mu.Lock()
	defer l.network.mu.Unlock()
	idle := l.idle[to]
	if len(idle) == 0 {
		return nil
	}
	l.idle[to] = idle[:len(idle)-1]
	return idle[len(idle)-1]
}

func (l *Link) connect(ctx context.Context, to Node) (*conn, error) {
	l.network.mu.Lock()
	moved := l.network.located[to.ID]
	l.network.mu.Unlock()
	if moved != "" && moved != to.Addr {
		if c, err := l.dial(ctx, Node{to.ID, moved}); err == nil {
			return c, nil
		}
	}
	return l.dial(ctx, to)
}

func (l *Link) dial(ctx context.Context, to Node) (*conn, error) {
	n := l.network
	ctx, cancel := context.WithTimeout(ctx, n.silence)
	defer cancel()
	defer context.AfterFunc(n.ctx, cancel)()
	socket, err := n.Dial(ctx, to.Addr)
	if err != nil {
		return nil, err
	}
	c := newConn(socket, true, n.TLS, n.silence)
	tracked := n.track(c, l)
	if !tracked {
		return nil, net.ErrClosed
	}
	defer context.AfterFunc(ctx, func() { _ = c.Close() })()
	h := handshake{Protocol: protocol, Cluster: *n.cluster.Load(), Group: l.group, From: n.self.ID, To: to.ID, Addr: n.self.Addr, MaxLevel: n.Levels.Max}
	h.Promises = l.recall(h, h.To)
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
		err = cmp.Or(l.remind(h, h.To, w.Promises), n.Levels.check(w.MaxLevel))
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

func (l *Link) release(to Node, c *conn) {
	l.network.mu.Lock()
	room := len(l.idle[to]) < maxIdlePerNode
	if room {
		l.idle[to] = append(l.idle[to], c)
	}
	l.network.mu.Unlock()
	if !room {
		l.network.discard(c)
	}
}

func (l *Link) dropIdle(to Node) {
	l.network.mu.Lock()
	idle := l.idle[to]
	delete(l.idle, to)
	l.network.mu.Unlock()
	for _, c := range idle {
		l.network.discard(c)
	}
}

// TurnedDown reports whether a call got through, and was refused.
func TurnedDown(err error) bool { return errors.As(err, new(Refusal)) && !errors.Is(err, ErrNotSent) }

// TimedOut reports whether a call failed because the other node was silent for too long.
func TimedOut(err error) bool {
	return errors.Is(err, os.ErrDeadlineExceeded) || errors.Is(err, context.DeadlineExceeded)
}
