package group

import (
	"context"
	"time"

	"github.com/redoubt-kv/redoubt/raftnode/internal/consensus"
	"github.com/redoubt-kv/redoubt/raftnode/internal/peer"
	"github.com/redoubt-kv/redoubt/raftnode/internal/quorum"
	"github.com/redoubt-kv/redoubt/raftnode/internal/timing"
)

// Copy is what the leader knows of a live member's log. It is part of the peer protocol.
type Copy struct {
	ID    string `json:"id"`
	Addr  string `json:"addr"`  // for clients; empty until the leader has learned it
	Index uint64 `json:"index"` // its disk holds the log up to here
	// Silence is how long ago it last answered the leader.
	Silence time.Duration `json:"silence"`
}

// Copies asks the leader about the live members other than this node. It makes
// one brief attempt, and fails if there is no leader to answer.
func (g *Group) Copies() (copies []Copy, err error) {
	var all []Copy
	switch view := g.replica.Leader(); view.ID {
	case "":
		err = consensus.ErrNotLeader
	case g.replica.ID:
		all, err = g.answerCopies(struct{}{})
	default:
		ctx, cancel := context.WithTimeout(view.Ctx, 2*g.timeouts.Pulse())
		defer cancel()
		err = g.link.CallJSON(ctx, view.Node, peer.Copies, struct{}{}, &all)
	}
	for _, c := range all {
		if c.ID != g.replica.ID {
			copies = append(copies, c)
		}
	}
	return copies, err
}

// AwaitCopies is Copies for a command, which is held through an election.
func (g *Group) AwaitCopies(arrival time.Time) ([]Copy, error) {
	for ; !g.Quorum.Overdue(arrival); timing.Pause(g.replica.Ctx, 4*timing.RetryPause) {
		if copies, err := g.Copies(); err == nil {
			return copies, nil
		}
	}
	return nil, quorum.ErrUnavailable
}

func (g *Group) answerCopies(struct{}) ([]Copy, error) {
	t, err := g.leadership.serving()
	if err != nil {
		return nil, err
	}
	copies, reports := []Copy{{ID: g.replica.ID, Addr: g.host.Config.ClientAddr, Index: g.store.Log.Synced()}}, t.latestReports()
	for _, s := range g.replica.Members() {
		id := string(s.ID)
		if p := t.Progress(id); time.Since(p.LastSeen) < g.timeouts.PeerSilence() {
			copies = append(copies, Copy{id, reports[id].Addr, p.Match, time.Since(p.LastSeen)})
		}
	}
	return copies, nil
}
