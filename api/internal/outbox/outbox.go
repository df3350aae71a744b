// Package outbox sends bytes to a client without ever waiting for it. What the
// socket does not take at once is written by a goroutine that exists only while
// there is a backlog, which is charged to the connection's account. An Outbox is
// safe for concurrent use. Its lock is taken after an output's and before the budget's,
// and is not held during a write that may wait.
package outbox

import (
	"net"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/redoubt-kv/redoubt/api/internal/budget"
	"github.com/redoubt-kv/redoubt/raftnode/socket"
)

// pieceBytes is the size of the backlog's pieces, each freed once it is written.
const pieceBytes = 256 << 10

// Outbox is the sending side of one connection.
type Outbox struct {
	conn    net.Conn
	direct  *socket.Conn // without one, the goroutine does all the writing
	account *budget.Account
	pending atomic.Int64
	written atomic.Int64 // of the backlog, ever

	mu      sync.Mutex
	backlog []piece
	drained chan struct{} // not nil while the goroutine runs
	broken  bool
}

// piece is a part of the backlog: the end of a block's text, or else the outbox's own.
type piece struct {
	bytes []byte
	block *budget.Block
	size  int // charged for it
}

// New returns the outbox of conn.
func New(conn net.Conn, account *budget.Account) *Outbox {
	direct, _ := conn.(*socket.Conn)
	return &Outbox{conn: conn, direct: direct, account: account}
}

// Send writes what the socket takes now, and queues a copy of the rest.
func (o *Outbox) Send(b []byte) {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.queue(o.tryWrite(b))
}

// Adopt is Send for bytes that the caller gives away, and that need no copy.
func (o *Outbox) Adopt(b []byte) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if rest := o.tryWrite(b); len(rest) > 0 && !o.broken {
		o.account.Add(cap(b))
		o.backlog = append(o.backlog, piece{bytes: slices.Clip(rest), size: cap(b)})
		o.grown(len(rest))
	}
}

// QueueBlock queues a block, and takes over one of the account's holds on it.
func (o *Outbox) QueueBlock(block *budget.Block) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.broken {
		o.account.Drop(block)
		return
	}
	o.backlog = append(o.backlog, piece{bytes: slices.Clip(block.Text), block: block})
	o.grown(len(block.Text))
}

func (o *Outbox) tryWrite(b []byte) (rest []byte) {
	if o.drained != nil || o.direct == nil {
		return b
	}
	n, _ := o.direct.TryWrite(b) // the goroutine meets any error again
	return b[n:]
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
	for rest := b; len(rest) > 0; {
		if len(o.backlog) == 0 || o.backlog[len(o.backlog)-1].isFull() {
			o.backlog = append(o.backlog, piece{})
		}
		last := &o.backlog[len(o.backlog)-1]
		n := min(len(rest), pieceBytes-len(last.bytes))
		last.bytes, rest = append(last.bytes, rest[:n]...), rest[n:]
		if more := cap(last.bytes) - last.size; more > 0 {
			o.account.Add(more)
			last.size += more
		}
	}
	o.grown(len(b))
}

// isFull reports whether later bytes need a piece of their own.
func (p *piece) isFull() bool {
	return p.block != nil || len(p.bytes) >= pieceBytes || p.size > cap(p.bytes)
}

func (o *Outbox) grown(bytes int) {
	o.pending.Add(int64(bytes))
	if o.drained == nil {
		o.account.Progress() // the client's time to take it starts now
		o.drained = make(chan struct{})
		go o.drain()
	}
}

func (o *Outbox) drain() {
	o.mu.Lock()
	defer o.mu.Unlock()
	for len(o.backlog) > 0 {
		next, broken := o.backlog[0], o.broken
		o.backlog[0], o.backlog = piece{}, o.backlog[1:]
		o.mu.Unlock()
		broken = broken || !o.write(next.bytes)
		if next.block != nil {
			o.account.Drop(next.block)
		} else {
			o.account.Add(-next.size)
		}
		o.mu.Lock()
		o.broken = broken
	}
	o.pending.Store(0)
	close(o.drained)
	o.backlog, o.drained = nil, nil
}

func (o *Outbox) write(b []byte) bool {
	for part := range slices.Chunk(b, pieceBytes) {
		if _, err := o.conn.Write(part); err != nil {
			_ = o.conn.Close() // so that its reader notices
			return false
		}
		o.pending.Add(-int64(len(part)))
		o.written.Add(int64(len(part)))
		o.account.Progress()
	}
	return true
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
