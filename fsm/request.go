package fsm

import (
	"errors"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/redoubt-kv/redoubt/engine"
	"github.com/redoubt-kv/redoubt/engine/resp"
)

// ErrRepliesLost means that a request was applied, but this node learned so from
// a snapshot, which holds no replies.
var ErrRepliesLost = errors.New("applied, but the replies were lost")

// Request is a run of one connection's operations, and their replies so far.
// Its owner leaves it alone while a Submission of it is open.
type Request struct {
	Ops    []engine.Op
	Tracer engine.Tracer
	// SendBy, unless zero, lets a write wait until then for others to share its log entry.
	SendBy time.Time
	// IgnoresHold lets Read answer while a barrier holds the shard, for a client that accepts stale data.
	IgnoresHold bool

	Out  resp.Writer
	Ends []int // where each reply ends in Out
	// Blocked says that the last operation waits, and has an empty reply so far.
	// An Observer may read it at any time.
	Blocked atomic.Bool

	reading   bool // the operation at hand can be repeated
	postponed bool
	held      bool // see WasHeld

	// window, unless 0, bounds the bytes of the next submission. See Request.endTurn.
	window int

	started atomic.Int32
	done    chan error
	last    *Submission
}

// maxEncodedBytes is the most that Submit encodes. More would double what waiting clients hold.
const maxEncodedBytes = 1 << 10

// Release returns a request to forget the watches, waits and subscriptions of tickets.
func Release(tickets ...uint64) *Request {
	r := new(Request)
	for _, ticket := range tickets {
		r.Ops = append(r.Ops, engine.Op{Kind: engine.OpRelease, Ticket: ticket})
	}
	return r
}

// Reset empties the request for reuse.
func (r *Request) Reset() {
	clear(r.Ops)
	r.Ops, r.Ends, r.window, r.SendBy = r.Ops[:0], r.Ends[:0], 0, time.Time{}
	r.Blocked.Store(false)
	r.Out.Reset()
	r.started.Store(0)
}

// Trim frees what an empty request keeps for reuse.
func (r *Request) Trim() {
	r.Ops, r.Ends, r.last = nil, nil, nil
	r.Out.Release()
}

// Postpone is for a Meter of Out that refuses memory. If the operation at hand is a read,
// it is left unanswered, to be tried again. Otherwise Postpone returns false.
func (r *Request) Postpone() bool {
	r.postponed = r.reading
	return r.postponed
}

// Postponed reports, to its Tracer, whether the operation at hand was postponed.
func (r *Request) Postponed() bool { return r.postponed }

// takeBack drops the reply at hand if it was postponed, and reports that.
func (r *Request) takeBack() bool {
	if !r.postponed {
		return false
	}
	r.postponed = false
	r.Out.Truncate(r.start(len(r.Ends)))
	return true
}

// Answered reports whether every operation has its reply.
func (r *Request) Answered() bool { return len(r.Ends) == len(r.Ops) }

// Reply returns the reply to operation i.
func (r *Request) Reply(i int) []byte { return r.Out.Bytes()[r.start(i):r.Ends[i]] }

func (r *Request) start(i int) int {
	if i == 0 {
		return 0
	}
	return r.Ends[i-1]
}

// DropReplies frees the replies so far, once they have been passed on.
func (r *Request) DropReplies() {
	if r.Out.Reset(); len(r.Ends) > 0 {
		r.Ends[len(r.Ends)-1] = 0
	}
}

// Started returns how many operations have begun. An Observer uses it to place a
// message among the replies. It is safe to call at any time.
func (r *Request) Started() int { return int(r.started.Load()) }

func (r *Request) begin() { r.started.Store(int32(len(r.Ends) + 1)) }

func (r *Request) end() {
	r.Out.ReplaceOverflow(r.start(len(r.Ends)))
	r.Ends = append(r.Ends, r.Out.Len())
}

// Submission hands a request's unanswered operations to another goroutine. It
// ends exactly once: with a value on Done, or by Withdraw.
type Submission struct {
	// Encoded holds the operations if they are small. Others are encoded straight into their batch.
	Encoded []byte
	// Repeatable says that nobody waits for it, and applying it twice does no harm.
	Repeatable bool
	SendBy     time.Time // as in Request

	request *Request
	count   int
	state   atomic.Int32
	done    chan error

	size  int
	large *largeOps // unless they are in Encoded
}

// largeOps are on loan from a request, whose owner may take them back at any moment.
type largeOps struct {
	mu  sync.Mutex
	ops []engine.Op // nil once the submission has ended
}

const (
	queued int32 = iota
	sent
	claimed
	withdrawn
)

// Submit opens a submission. Without operations, it serves only to wait.
func (r *Request) Submit(withOps bool) *Submission {
	if r.done == nil {
		r.done = make(chan error, 1)
	}
	s := &Submission{SendBy: r.SendBy, request: r, done: r.done}
	if !withOps {
		return s
	}
	ops := r.nextOps()
	s.count, s.size = len(ops), encodedSize(ops)
	if s.size > maxEncodedBytes {
		s.large = &largeOps{ops: ops}
		return s
	}
	// Nobody reads a submission that was answered. One that was withdrawn may be.
	var spare []byte
	if r.last != nil && r.last.state.Load() == claimed {
		spare = r.last.Encoded[:0]
	}
	s.Encoded, r.last = appendOps(slices.Grow(spare, s.size), ops), s
	return s
}

// Size returns the bytes that the operations take in the log.
func (s *Submission) Size() int { return s.size }

// appendTo appends the operations to b, unless it is too late to read them.
func (s *Submission) appendTo(b []byte) (_ []byte, ok bool) {
	if s.large == nil {
		return append(b, s.Encoded...), true
	}
	s.large.mu.Lock()
	defer s.large.mu.Unlock()
	return appendOps(b, s.large.ops), s.large.ops != nil
}

// giveBack waits for any reader of the operations.
func (l *largeOps) giveBack() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.ops = nil
}

// Done delivers the outcome.
func (s *Submission) Done() <-chan error { return s.done }

// MarkSent records that the operations may reach the log. It returns false if
// the submission was withdrawn.
func (s *Submission) MarkSent() bool { return s.state.CompareAndSwap(queued, sent) }

// MarkUnsent takes MarkSent back, once it is certain that they did not. It
// returns false if the submission has ended.
func (s *Submission) MarkUnsent() bool { return s.state.CompareAndSwap(sent, queued) }

// Withdraw gives the request back to its owner, and says whether it may have
// been sent. ok is false if it is too late: Done is about to deliver.
func (s *Submission) Withdraw() (wasSent, ok bool) { return s.close(withdrawn) }

// Fail ends the submission with err, unless it has ended.
func (s *Submission) Fail(err error) {
	if s.claim() != nil {
		s.done <- err
	}
}

// Withdrawn reports whether nobody waits for the submission any more.
func (s *Submission) Withdrawn() bool { return s.state.Load() == withdrawn }

// claim returns the request for writing replies, or nil if it was withdrawn.
func (s *Submission) claim() *Request {
	if _, ok := s.close(claimed); !ok {
		return nil
	}
	return s.request
}

func (s *Submission) close(final int32) (wasSent, ok bool) {
	for {
		state := s.state.Load()
		if state >= claimed {
			return false, false
		}
		if s.state.CompareAndSwap(state, final) {
			if s.large != nil {
				s.large.giveBack()
			}
			return state == sent, true
		}
	}
}
