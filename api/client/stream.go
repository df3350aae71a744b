package client

import (
	"bufio"
	"context"
	"errors"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"
	"time"
)

const (
	// maxSubscriptions is how many watches share a connection.
	maxSubscriptions = 1000
	// A watch that has this much waiting for its handler is unsubscribed. It subscribes
	// again once it has caught up, so its backlog stays in the store's history.
	maxQueuedMessages = 8
	maxQueuedBytes    = 4 << 20

	// A stream that has heard nothing for pingAfter is pinged, and given up if it then
	// hears nothing for replyPatience.
	pingAfter = time.Second
	// noSubscription is an ID that no connection reaches. Unsubscribing from it is the
	// ping: a subscriber may not send HELLO, and its user may lack PING.
	noSubscription = 1 << 52
)

// errResubscribe ends a subscription that can go on from where it was.
var errResubscribe = errors.New("the subscription was interrupted")

// streams are the connections that a client's watches share.
type streams struct {
	client  *Client
	opening chan struct{} // has an element while a watch looks for a stream or opens one
	open    []*stream     // belongs to that watch
}

// stream is a connection in subscriber mode. One goroutine reads, and never waits for a
// watch. Another writes, so that no watch waits for the network.
type stream struct {
	client *Client
	conn   *conn
	ctx    context.Context // ends when the stream is closed
	cancel context.CancelFunc
	unsent chan struct{} // signals that out has more
	heard  atomic.Bool   // since keepAlive last looked

	mu       sync.Mutex
	out      []byte
	awaiting []*subscription // for each command without a reply: its subscription, or nil
	active   map[int64]*subscription
	members  map[*subscription]struct{} // awaiting or active, and not ended
}

// subscription is one CFG.SUBSCRIBE.
type subscription struct {
	stream      *stream
	id          int64 // 0 until the reply
	messages    chan message
	queuedBytes atomic.Int64
	err         error // why it ended; set before messages is closed
}

// message is the changes up to a revision, which may be none.
type message struct {
	resume int64
	rows   []any
	bytes  int64
}

// subscribe sends CFG.SUBSCRIBE with args, on a stream that has room or else a new one.
func (all *streams) subscribe(ctx context.Context, args ...any) (*subscription, error) {
	select {
	case all.opening <- struct{}{}:
		defer func() { <-all.opening }()
	case <-ctx.Done():
		return nil, ctx.Err()
	}
	for {
		all.open = slices.DeleteFunc(all.open, func(s *stream) bool { return s.ctx.Err() != nil })
		for _, s := range all.open {
			sub := s.subscribe(args)
			if sub != nil {
				return sub, nil
			}
		}
		s, err := all.client.openStream(ctx)
		if err != nil {
			return nil, err
		}
		all.open = append(all.open, s)
	}
}

func (c *Client) openStream(ctx context.Context) (*stream, error) {
	s := &stream{client: c, unsent: make(chan struct{}, 1), active: map[int64]*subscription{}, members: map[*subscription]struct{}{}}
	err := c.call(ctx, policy{repeatable: true, patient: true, checks: true}, func(_ context.Context, conn *conn) error {
		conn.detached = true
		s.conn = conn
		return nil
	})
	if err != nil {
		return nil, err
	}
	s.ctx, s.cancel = context.WithCancel(c.open)
	context.AfterFunc(s.ctx, s.close)
	c.spawn(s.read)
	c.spawn(s.write)
	c.spawn(s.keepAlive)
	return s, nil
}

// subscribe returns nil if the stream is full or closed.
func (s *stream) subscribe(args []any) *subscription {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.ctx.Err() != nil || len(s.members) == maxSubscriptions {
		return nil
	}
	sub := &subscription{stream: s, messages: make(chan message, maxQueuedMessages)}
	s.members[sub] = struct{}{}
	s.send(sub, append([]any{"CFG.SUBSCRIBE"}, args...)...)
	return sub
}

// send needs s.mu.
func (s *stream) send(sub *subscription, args ...any) {
	s.out = appendCommand(s.out, args)
	s.awaiting = append(s.awaiting, sub)
	notify(s.unsent)
}

// end ends a subscription, here and on the server. It needs s.mu.
func (s *stream) end(sub *subscription, err error) {
	if _, member := s.members[sub]; !member {
		return
	}
	delete(s.members, sub)
	sub.err = err
	close(sub.messages)
	if s.active[sub.id] == sub {
		delete(s.active, sub.id)
		s.send(nil, "CFG.UNSUBSCRIBE", sub.id)
	}
}

func (sub *subscription) cancel() {
	sub.stream.mu.Lock()
	defer sub.stream.mu.Unlock()
	sub.stream.end(sub, context.Canceled)
}

// next returns the messages that have arrived, and after them why no more will.
func (sub *subscription) next(ctx context.Context) (message, error) {
	select {
	case m, ok := <-sub.messages:
		if !ok {
			return m, sub.err
		}
		sub.queuedBytes.Add(-m.bytes)
		return m, nil
	case <-ctx.Done():
		return message{}, ctx.Err()
	}
}

// fail closes a stream whose node is of no use, so that its watches go to the next.
func (s *stream) fail() {
	if s.ctx.Err() == nil {
		s.client.moveOn(&s.client.current, s.conn.node)
	}
	s.cancel()
}

func (s *stream) close() {
	s.conn.close()
	s.mu.Lock()
	defer s.mu.Unlock()
	for sub := range s.members {
		s.end(sub, ErrUnavailable)
	}
}

func (s *stream) write() {
	wire := s.conn.currentWire()
	for {
		select {
		case <-s.unsent:
		case <-s.ctx.Done():
			return
		}
		s.mu.Lock()
		out := s.out
		s.out = nil
		s.mu.Unlock()
		_, err := wire.Write(out)
		if err != nil {
			s.fail()
		}
	}
}

// keepAlive closes the stream once it is silent or unused.
func (s *stream) keepAlive() {
	for silence := time.Duration(0); sleep(s.ctx, pingAfter); {
		silence += pingAfter
		if s.heard.Swap(false) {
			silence = 0
		}
		if silence >= pingAfter+replyPatience {
			s.fail()
		}
		s.mu.Lock()
		if len(s.members) == 0 {
			s.cancel()
		} else if silence == pingAfter {
			s.send(nil, "CFG.UNSUBSCRIBE", noSubscription)
		}
		s.mu.Unlock()
	}
}

func (s *stream) read() {
	defer s.fail()
	in := replyReader{Reader: bufio.NewReader(heardReader{s.conn.currentWire(), &s.heard})}
	for {
		reply, bytes, err := in.next()
		if err != nil {
			return
		}
		crowded, err := s.dispatch(reply, bytes)
		if err != nil {
			return
		}
		if crowded {
			runtime.Gosched() // a handler that only lacks a turn should keep its subscription
		}
	}
}

// dispatch passes on a reply or a push. An error ends the stream.
func (s *stream) dispatch(reply any, bytes int64) (crowded bool, err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	var kind, key, reason string
	var id int64
	_ = scan(reply, &kind) // an error reply has none
	m := message{bytes: bytes}
	switch kind {
	case "cfg.changes":
		err = scan(reply, &kind, &key, &id, &m.resume, &m.rows)
	case "cfg.progress":
		err = scan(reply, &kind, &key, &id, &m.resume)
	case "cfg.ended":
		err = scan(reply, &kind, &key, &id, &reason)
	default:
		return false, s.takeReply(reply)
	}
	sub := s.active[id]
	switch {
	case err != nil || sub == nil:
		return false, err
	case kind == "cfg.ended":
		delete(s.active, id)
		return false, s.refused(sub, serverError(reason))
	case kind == "cfg.progress" && len(sub.messages) > 0: // a later one will do
	case len(sub.messages) == maxQueuedMessages || sub.queuedBytes.Load() >= maxQueuedBytes:
		s.end(sub, errResubscribe)
	default:
		sub.queuedBytes.Add(bytes)
		sub.messages <- m
	}
	return len(sub.messages) > maxQueuedMessages/2, nil
}

// takeReply takes the reply to the oldest command. It needs s.mu.
func (s *stream) takeReply(reply any) error {
	if len(s.awaiting) == 0 {
		return unexpected(reply)
	}
	sub := s.awaiting[0]
	s.awaiting[0], s.awaiting = nil, s.awaiting[1:]
	if sub == nil {
		return nil
	}
	if err, ok := reply.(error); ok {
		return s.refused(sub, err)
	}
	var kind, key string
	err := scan(reply, &kind, &key, &sub.id)
	if err != nil {
		return err
	}
	if _, member := s.members[sub]; member {
		s.active[sub.id] = sub
	} else {
		s.send(nil, "CFG.UNSUBSCRIBE", sub.id)
	}
	return nil
}

// refused ends a subscription with the server's error, unless that concerns the whole
// stream. It needs s.mu.
func (s *stream) refused(sub *subscription, err error) error {
	if outcomeOf(err) != answered {
		return err
	}
	s.end(sub, err)
	return nil
}
