package raftnode

import (
	"context"
	"time"

	"github.com/redoubt-kv/redoubt/raftnode/internal/peer"
)

// Copy is what the leader knows of a live member's log.
type Copy struct {
	ID    string `json:"id"`
	Addr  string `json:"addr"`  // for clients; empty until the leader has learned it
	Index uint64 `json:"index"` // its disk holds the log up to here
	// Silence is how long ago it last answered the leader.
	Silence time.Duration `json:"silence"`
}

// Copies asks the leader about the live members other than this node. It makes
// one brief attempt, and fails if there is no leader to answer.
func (n *Node) Copies() (copies []Copy, err error) {
	var all []Copy
	switch view := n.leader.Load(); view.ID {
	case "":
		err = errNotLeader
	case n.id:
		all, err = n.answerCopies(struct{}{})
	default:
		ctx, cancel := context.WithTimeout(view.ctx, 2*n.config.pulse())
		defer cancel()
		err = n.network.CallJSON(ctx, view.Node, peer.Copies, struct{}{}, &all)
	}
	for _, c := range all {
		if c.ID != n.id {
			copies = append(copies, c)
		}
	}
	return copies, err
}

// AwaitCopies is Copies for a command, which is held through an election.
func (n *Node) AwaitCopies(arrival time.Time) ([]Copy, error) {
	for ; !n.Overdue(arrival); pause(n.ctx, 4*retryPause) {
		if copies, err := n.Copies(); err == nil {
			return copies, nil
		}
	}
	return nil, ErrUnavailable
}

func (n *Node) answerCopies(struct{}) ([]Copy, error) {
	t, err := n.serving()
	if err != nil {
		return nil, err
	}
	copies, reports := []Copy{{ID: n.id, Addr: n.config.ClientAddr, Index: n.store.Log.Synced()}}, *t.reports.Load()
	for _, s := range n.members() {
		id := string(s.ID)
		if p := n.transport.Progress(t.number, id); time.Since(p.LastSeen) < n.config.peerSilence() {
			copies = append(copies, Copy{id, reports[id].Addr, p.Match, time.Since(p.LastSeen)})
		}
	}
	return copies, nil
}
