package group

import (
	"context"
	"errors"
	"syscall"
	"time"

	"github.com/redoubt-kv/redoubt/fsm"
	"github.com/redoubt-kv/redoubt/raftnode/internal/peer"
	"github.com/redoubt-kv/redoubt/raftnode/internal/roster"
	"github.com/redoubt-kv/redoubt/raftnode/internal/survey"
)

// deadProbeTimeout bounds what a member that hangs adds to a failover.
const deadProbeTimeout = 50 * time.Millisecond

// reaper is how a leader releases the watches, waiters and subscriptions of nodes that
// cannot do so themselves, so that a waiter whose node died takes nothing more.
type reaper struct {
	term           *term
	redial         func(context.Context, peer.Node) error
	commandTimeout time.Duration
}

func (r reaper) drop(origin uint64) {
	_, _ = r.term.propose(fsm.Drop(origin)) // tried again after the next survey
}

// dropSilent is for nodes that have stopped asking for a read index. By then the node,
// if it lives, has failed its clients' commands.
func (r reaper) dropSilent() {
	t := r.term
	for _, origin := range t.fsm.Origins() {
		if origin != roster.OriginOf(t.Replica.ID) && t.Silence(origin) > r.commandTimeout && t.fsm.HasClients(origin) {
			r.drop(origin)
		}
	}
}

// dropDiverged is for members whose data is wrong: their state may lack a waiter that
// all others have.
func (r reaper) dropDiverged(reports survey.Reports) {
	for _, s := range r.term.Replica.Members() {
		if origin := roster.OriginOf(s.ID); reports[string(s.ID)].DivergedIndex != 0 && r.term.fsm.HasClients(origin) {
			r.drop(origin)
		}
	}
}

// dropDead is for members that refuse connections, and does not wait for the command
// timeout. A new leader calls it before it serves: the old one's workers would otherwise
// take the first jobs that it accepts.
func (r reaper) dropDead() {
	t := r.term
	reports := t.latestReports()
	for _, s := range t.Replica.Members() {
		origin := roster.OriginOf(s.ID)
		if reports.Has(string(s.ID)) || !t.fsm.HasClients(origin) {
			continue
		}
		ctx, cancel := context.WithTimeout(t.Context(), deadProbeTimeout)
		err := r.redial(ctx, roster.PeerOf(s))
		cancel()
		if errors.Is(err, syscall.ECONNREFUSED) {
			r.drop(origin)
		}
	}
}
