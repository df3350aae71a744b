package group

import (
	"context"
	"fmt"
	"sync"

	"github.com/redoubt-kv/redoubt/raftnode/internal/consensus"
	"github.com/redoubt-kv/redoubt/raftnode/internal/peer"
	"github.com/redoubt-kv/redoubt/raftnode/internal/roster"
	"github.com/redoubt-kv/redoubt/raftnode/internal/store"
	"github.com/redoubt-kv/redoubt/raftnode/internal/timing"
	"github.com/redoubt-kv/redoubt/raftnode/internal/waitlock"
)

// witness finds out whether the data directory was set back to an older copy, which has
// forgotten votes and entries that the others count on. In each handshake, two members
// tell each other what they have seen the other store. It implements peer.Witness.
type witness struct {
	replica     *consensus.Replica
	link        *peer.Link
	timeouts    timing.Timeouts
	stopSetBack func(evidence string) error

	term, index uint64        // where the group stood when it was opened
	greeted     chan struct{} // closed once greet is done

	mu  waitlock.Mutex
	met map[string]bool
}

func newWitness(replica *consensus.Replica, files *store.Group, link *peer.Link, timeouts timing.Timeouts, stopSetBack func(string) error) *witness {
	index, _ := files.LastEntry()
	return &witness{
		replica: replica, link: link, timeouts: timeouts, stopSetBack: stopSetBack,
		term: files.Term(), index: index, greeted: make(chan struct{}), met: map[string]bool{},
	}
}

func (w *witness) Recall(id string) peer.Promises { return w.replica.Transport.Promises(id) }

// Remind heeds each member once. What it says after that may be about this run.
func (w *witness) Remind(by string, own peer.Promises) error {
	const maxMet = 1024
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.met[by] || len(w.met) >= maxMet {
		return nil
	}
	if w.term < own.Term || w.index < own.Committed || w.term == own.Term && w.index < own.Matched {
		return w.stopSetBack(fmt.Sprintf("it ends in term %d at entry %d, but %s saw it reach term %d and entry %d",
			w.term, w.index, roster.NameOf(by), own.Term, max(own.Committed, own.Matched)))
	}
	w.met[by] = true
	return nil
}

// greet gives every member within reach the chance to remind this node, which answers no calls until then.
func (w *witness) greet() {
	defer close(w.greeted)
	ctx, cancel := context.WithTimeout(w.replica.Ctx, 2*w.timeouts.Heartbeat())
	defer cancel()
	var greetings sync.WaitGroup
	defer greetings.Wait()
	for _, s := range w.replica.Members() {
		if !w.replica.IsSelf(s) {
			greetings.Go(func() { _ = w.link.Redial(ctx, roster.PeerOf(s)) })
		}
	}
}
