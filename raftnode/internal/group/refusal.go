package group

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/redoubt-kv/redoubt/fsm"
	"github.com/redoubt-kv/redoubt/raftnode/internal/peer"
	"github.com/redoubt-kv/redoubt/raftnode/internal/quorum"
	"github.com/redoubt-kv/redoubt/raftnode/internal/roster"
	"github.com/redoubt-kv/redoubt/raftnode/internal/timing"
)

// How the reply begins when a leader turns a batch down. A follower tells them by that.
const (
	refusedForGood = "UNAVAILABLE the leader refused"
	refusedForRoom = "MISCONF "
)

// checkBatch returns the reply for a batch that must not enter the log.
func (t *term) checkBatch(p fsm.Proposal, from string) error {
	err := t.checkFormat(p)
	if err == nil {
		err = p.CheckBatch(roster.OriginOf(from))
	}
	if err != nil {
		return peer.Refusal(fmt.Sprintf("%s the command, which was not applied: %v", refusedForGood, err))
	}
	if err := t.disk.CheckProposal(len(p)); err != nil {
		return peer.Refusal(err.Error())
	}
	return nil
}

// refused reports whether err is from checkBatch, on this node or another.
func refused(err error) bool {
	return refusedWith(err, refusedForGood) || refusedWith(err, refusedForRoom)
}

func refusedWith(err error, prefix string) bool {
	refusal, ok := errors.AsType[peer.Refusal](err)
	return ok && strings.HasPrefix(string(refusal), prefix)
}

// failBatch gives the clients of a refused batch their error, and returns the
// submissions to send again at once: those that nobody waits for, and that the
// others may have kept out.
func (w *Writer) failBatch(batch *fsm.Batch, refusal error, inDoubt bool) []*fsm.Submission {
	reply := refusal
	if inDoubt { // from an earlier attempt
		reply = quorum.ErrUncertain
	}
	var posted []*fsm.Submission
	for _, s := range batch.Submissions {
		if s.Repeatable {
			posted = append(posted, s)
		} else {
			s.Fail(reply)
		}
	}
	switch {
	case refusedWith(refusal, refusedForRoom):
		w.requeue(posted)
		timing.Pause(w.replica.Ctx, 4*timing.RetryPause)
	case !slices.Equal(posted, batch.Submissions):
		return posted
	default:
		w.logger.Error("dropping a batch that the leader refuses", "reason", refusal)
	}
	return nil
}
