// Package outbox sends bytes to a client without ever waiting for it. What the
// socket does not take at once is copied and written by a goroutine that exists
// only while there is a backlog. An Outbox is safe for concurrent use.
package outbox

import (
	"net"
	"sync"
	"sync/atomic"

	"github.com/redoubt-kv/redoubt/raftnode/socket"
)

// pieceBytes is the size of the backlog's pieces, each freed once it is written.
const pieceBytes = 256 << 10

// Outbox is the sending side of one connection.
type Outbox struct {
	conn    net.Conn
	direct  *socket.Conn // without one, the goroutine does all the writing
	pending atomic.Int64
	written atomic.Int64 // of the backlog, ever

	mu      sync.Mutex
	backlog [][]byte
	drained chan struct{} // not nil while the goroutine runs
	broken  bool
}

// New returns the outbox of conn.
func New(conn net.Conn) *Outbox {
	direct, _ := conn.(*socket.Conn)
	return &Outbox{conn: conn, direct: direct}
}

// Send writes what the socket takes now, and queues the rest.
func (o *Outbox) Send(b []byte) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.drained == nil && o.direct != nil {
		n, _ := o.direct.TryWrite(b) // the goroutine meets any error again
		b = b[n:]
	}
	o.queue(b)
}

// Queue is Send without the system call, for callers that others wait on.
func (o *Outbox) Queue(b []byte) {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.queue(b)
}

func (o *Outbox) queue(b []byte) {
	if len(b) == 0 || o.broken {
		return
	}
	o.pending.Add(int64(len(b)))
	for len(b) > 0 {
		last := len(o.backlog) - 1
		if last < 0 || len(o.backlog[last]) >= pieceBytes {
			o.backlog, last = append(o.backlog, nil), last+1
		}
		n := min(len(b), pieceBytes-len(o.backlog[last]))
		o.backlog[last], b = append(o.backlog[last], b[:n]...), b[n:]
	}
	if o.drained == nil {
		o.drained = make(chan struct{})
		go o.drain()
	}
}

func (o *Outbox) drain() {
	o.mu.Lock()
	defer o.mu.Unlock()
	for len(o.backlog) > 0 && !o.broken {
		piece := o.backlog[0]
		o.backlog[0], o.backlog = nil, o.backlog[1:]
		o.mu.Unlock()
		_, err := o.conn.Write(piece)
		o.pending.Add(-int64(len(piece)))
		o.written.Add(int64(len(piece)))
		o.mu.Lock()
		if o.broken = err != nil; o.broken {
			_ = o.conn.Close() // so that its reader notices
		}
	}
	o.pending.Store(0)
	close(o.drained)
	o.backlog, o.drained = nil, nil
}

// Pending returns the number of bytes queued.
func (o *Outbox) Pending() int { return int(o.pending.Load()) }

// Broken reports whether a write has failed.
func (o *Outbox) Broken() bool {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.broken
}

// Progress returns a number that rises as the backlog is written.
func (o *Outbox) Progress() int64 { return o.written.Load() }

// Drained returns a channel that is closed once nothing is queued, because it was
// all written or the connection broke.
func (o *Outbox) Drained() <-chan struct{} {
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.drained != nil {
		return o.drained
	}
	done := make(chan struct{})
	close(done)
	return done
}
