package blocking

import (
	"errors"
	"sync/atomic"
	"testing"
	"time"

	"github.com/redoubt-kv/redoubt/api/internal/backend"
	"github.com/redoubt-kv/redoubt/api/internal/output"
	"github.com/redoubt-kv/redoubt/fsm"
)

// cluster is the part of a Backend that a wait uses.
type cluster struct {
	backend.Backend
	lost      chan struct{}
	onRelease func() error
}

func (c cluster) QuorumLost() <-chan struct{}       { return c.lost }
func (cluster) WaitOverdue(_, until time.Time) bool { return !time.Now().Before(until) }

func (c cluster) Write(req *fsm.Request, _ time.Time) error {
	req.Ends = append(req.Ends, 0)
	return c.onRelease()
}

func closed() chan struct{} {
	ch := make(chan struct{})
	close(ch)
	return ch
}

func queue(ws *Waiters, ticket uint64) *Waiter {
	w := ws.Add(Command{Ticket: ticket, Queued: new(atomic.Bool), Out: output.New(output.Config{}), Served: func(error) {}})
	w.Queued.Store(true)
	return w
}

func serve(ws *Waiters, ticket uint64) {
	ws.ReplyWriter(ticket).Status("served")
	ws.Serve(ticket)
}

func TestAStoppingServerLearnsWhetherTheCommandTookSomething(t *testing.T) {
	for name, c := range map[string]struct {
		servedFirst     bool
		releaseErr, err error
	}{
		"released":     {err: errStopping},
		"served first": {servedFirst: true},
		"no quorum":    {releaseErr: backend.ErrUnavailable, err: backend.ErrUncertain},
	} {
		ws := NewWaiters(100)
		b := cluster{onRelease: func() error {
			if c.servedFirst {
				serve(ws, 1)
			}
			return c.releaseErr
		}}
		outcome, left := queue(ws, 1).Wait(b, time.Now(), time.Now(), Interruptions{Draining: closed(), Left: closed()})
		if left || !errors.Is(outcome.Err, c.err) || (outcome.Reply != nil) != c.servedFirst {
			t.Errorf("%s: got %+v, left %v", name, outcome, left)
		}
	}
}

func TestWithoutAQuorumAWaitEndsOnceItIsOverdue(t *testing.T) {
	until := time.Now().Add(2 * quorumRecheck)
	outcome, _ := queue(NewWaiters(100), 1).Wait(cluster{lost: closed()}, time.Now(), until, Interruptions{})
	if !errors.Is(outcome.Err, backend.ErrUncertain) || time.Now().Before(until) {
		t.Errorf("got %+v, %v before its time", outcome, time.Until(until))
	}
}

func TestOnlyTheFirstOutcomeCounts(t *testing.T) {
	ws := NewWaiters(100)
	served, interrupted, spared, unsent := queue(ws, 1), queue(ws, 2), queue(ws, 3), queue(ws, 4)
	unsent.Queued.Store(false)
	serve(ws, 1)
	ws.Interrupt(ErrWakeLost, func(ticket uint64) bool { return ticket == 3 })
	serve(ws, 2)
	unsent.Queued.Store(true)
	if first, second := <-served.outcome, <-interrupted.outcome; string(first.Reply.Bytes()) != "+served\r\n" || !errors.Is(second.Err, ErrWakeLost) {
		t.Errorf("got %+v and %+v", first, second)
	}
	if !spared.IsWaiting() || !unsent.IsWaiting() {
		t.Error("a wait that the gap does not concern has ended")
	}
	ws.Remove(spared)
	serve(ws, 3)
	if len(spared.outcome) != 0 {
		t.Error("a waiter is served after it was removed")
	}
}
