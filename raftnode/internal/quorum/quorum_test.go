package quorum

import (
	"context"
	"errors"
	"os"
	"testing"
	"testing/synctest"
	"time"

	"github.com/redoubt-kv/redoubt/raftnode/internal/consensus"
	"github.com/redoubt-kv/redoubt/raftnode/internal/peer"
	"github.com/redoubt-kv/redoubt/raftnode/internal/timing"
)

const timeout = 2 * time.Second

var otherLeads = &consensus.View{Node: peer.Node{ID: "other"}}

type fixture struct {
	*testing.T
	Alarm
	complaints int
}

// inBubble runs test on a clock that advances only while it sleeps.
func inBubble(t *testing.T, test func(*fixture)) {
	synctest.Test(t, func(t *testing.T) {
		f := &fixture{T: t}
		f.Alarm = Alarm{
			Watch: NewWatch(t.Context(), timeout), Complain: func(*consensus.View) { f.complaints++ },
			Self: "self", Timeouts: timing.Timeouts{Command: timeout, Election: 100 * time.Millisecond},
		}
		defer f.Watch.Close()
		test(f)
	})
}

// confirmFor lets d pass, while probes succeed.
func (f *fixture) confirmFor(d time.Duration) {
	for range d / (timeout / 4) {
		time.Sleep(timeout / 4)
		f.Watch.Confirmed()
	}
}

func (f *fixture) expect(lost bool, complaints int) {
	f.Helper()
	synctest.Wait()
	if got := f.Watch.Overdue(time.Time{}); got != lost || f.complaints != complaints {
		f.Fatalf("lost is %v after %d complaints, want %v after %d", got, f.complaints, lost, complaints)
	}
}

func TestARequestTimesOutOnlyWithoutAQuorum(t *testing.T) {
	inBubble(t, func(f *fixture) {
		f.confirmFor(10 * timeout)
		f.expect(false, 0)
		time.Sleep(timeout)
		f.expect(true, 0)
		arrival := time.Now()
		_, ok := Await(f.Watch, arrival, make(chan int))
		if waited := time.Since(arrival); ok || waited != timeout {
			f.Errorf("a new request waited %v", waited)
		}
		f.Watch.Confirmed()
		f.expect(false, 0)
	})
}

func TestAStopEndsEveryWaitAtOnce(t *testing.T) {
	ctx, stop := context.WithCancel(t.Context())
	w := NewWatch(ctx, time.Hour)
	stop()
	w.Close()
	w.Confirmed()
	_, ok := Await(w, time.Now(), make(chan int))
	if ok || w.InTouch() {
		t.Error("it still has a quorum")
	}
}

func TestEntriesThatCannotBeTakenLoseTheQuorum(t *testing.T) {
	inBubble(t, func(f *fixture) {
		f.Watch.Received(errors.New("no room"))
		f.confirmFor(timeout)
		f.expect(true, 0)
		f.Watch.Received(nil)
		f.expect(false, 0)
	})
}

func TestCallsThatTimeOutLoseTheQuorumAndAreReported(t *testing.T) {
	inBubble(t, func(f *fixture) {
		writes := f.Attempts(Writes)
		writes.Note(otherLeads, consensus.ErrNotLeader)
		f.confirmFor(timeout)
		f.expect(false, 0) // the next attempt may only be slow
		writes.Note(otherLeads, os.ErrDeadlineExceeded)
		writes.Note(otherLeads, os.ErrDeadlineExceeded)
		f.expect(true, 1)
		writes.Note(otherLeads, nil)
		f.expect(false, 1)
	})
}

func TestANodeFarBehindLosesTheQuorumButStaysInTouch(t *testing.T) {
	inBubble(t, func(f *fixture) {
		lag := f.Lag()
		lag.Note(otherLeads, 10, 5)
		f.confirmFor((lagTimeouts - 1) * timeout)
		f.expect(false, 0)
		f.confirmFor(timeout)
		lag.Note(otherLeads, 20, 9)
		f.expect(true, 1)
		if !f.Watch.InTouch() {
			f.Error("it is out of touch")
		}
		lag.Note(otherLeads, 20, 10)
		f.expect(false, 1)
	})
}
