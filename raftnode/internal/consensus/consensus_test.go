package consensus

import (
	"errors"
	"fmt"
	"os"
	"testing"

	"github.com/hashicorp/raft"

	"github.com/redoubt-kv/redoubt/fsm"
	"github.com/redoubt-kv/redoubt/raftnode/internal/peer"
	"github.com/redoubt-kv/redoubt/raftnode/internal/timing"
)

func TestErrorsSayWhetherACallMayHaveHadAnEffect(t *testing.T) {
	for err, want := range map[error]string{
		ErrNotLeader:                        "true false",
		peer.Refusal(ErrNotLeader.Error()):  "true false",
		peer.Refusal(ErrCutOff.Error()):     "true true",
		peer.Refusal(ErrObstructed.Error()): "false true",
		peer.ErrNotSent:                     "true false",
		os.ErrDeadlineExceeded:              "false true",
		raft.ErrLeadershipLost:              "false false",
	} {
		if got := fmt.Sprint(HadNoEffect(err), Stuck(err)); got != want {
			t.Errorf("%v: had no effect and stuck are %s, want %s", err, got, want)
		}
	}
}

// future resolves, at index 7, once it is closed.
type future chan struct{}

func (f future) Index() uint64 { return 7 }

func (f future) Error() error {
	<-f
	return nil
}

func newTestTerm(t *testing.T) *Term {
	replica := NewReplica(t.Context(), "self")
	return NewTerm(replica, replica.Leader(), nil, timing.Timeouts{})
}

func TestAnObstructedTermFailsWhatWaitsAndAdmitsNothing(t *testing.T) {
	term, entry := newTestTerm(t), make(future)
	_, err := term.Replicate(func() raft.IndexFuture {
		term.SetObstructed(true)
		return entry
	})
	if !errors.Is(err, ErrObstructed) {
		t.Errorf("an entry that was appended: %v", err)
	}
	close(entry)
	add := func() raft.IndexFuture { return entry }
	if _, err := term.Replicate(add); !errors.Is(err, ErrCutOff) {
		t.Errorf("a new entry: %v", err)
	}
	term.SetObstructed(false)
	if index, err := term.Replicate(add); index != 7 || err != nil {
		t.Errorf("afterwards: %d, %v", index, err)
	}
}

func TestAHeldProposalNeverReachesRaft(t *testing.T) {
	term := newTestTerm(t)
	term.HoldProposals(true)
	if _, err := term.Commit(fsm.Tick()); !errors.Is(err, ErrNotLeader) || term.Proposing() {
		t.Error(err)
	}
}
