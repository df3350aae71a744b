package raftnode

import (
	"context"
	"fmt"
	"sync"

	"github.com/redoubt-kv/redoubt/raftnode/internal/peer"
	"github.com/redoubt-kv/redoubt/raftnode/internal/store"
	"github.com/redoubt-kv/redoubt/raftnode/internal/waitlock"
)

// A data directory that was set back to an older copy is whole in itself, but has
// forgotten votes and entries that the others count on. Two things give it away: a
// member that saw it promise more, and a run of the node in the log that it does not
// know. It then stops for good.

// witness implements peer.Witness.
type witness struct {
	node        *Node
	term, index uint64 // where the directory stood when it was opened
	greeted     chan struct{}

	mu  waitlock.Mutex
	met map[string]bool
}

func newWitness(n *Node) *witness {
	w := &witness{node: n, greeted: make(chan struct{}), met: map[string]bool{}}
	w.term, _ = n.store.Stable.GetUint64([]byte(keyTerm)) // 0 before the first election
	w.index, _ = n.store.LastEntry()
	return w
}

func (w *witness) Recall(id string) peer.Promises { return w.node.transport.Promises(id) }

// Remind heeds each member once. What it says after that may be about this run.
func (w *witness) Remind(by string, own peer.Promises) error {
	const maxMet = 1024
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.met[by] || len(w.met) >= maxMet {
		return nil
	}
	if w.term < own.Term || w.index < own.Committed || w.term == own.Term && w.index < own.Matched {
		return w.node.stopSetBack(fmt.Sprintf("it ends in term %d at entry %d, but %s saw it reach term %d and entry %d",
			w.term, w.index, nameOf(by), own.Term, max(own.Committed, own.Matched)))
	}
	w.met[by] = true
	return nil
}

// greet gives every member within reach the chance to remind this node, which answers no calls until then.
func (w *witness) greet() {
	defer close(w.greeted)
	n := w.node
	ctx, cancel := context.WithTimeout(n.ctx, 2*n.config.heartbeat())
	defer cancel()
	var greetings sync.WaitGroup
	defer greetings.Wait()
	for _, s := range n.members() {
		if !n.isSelf(s) {
			greetings.Go(func() { _ = n.network.Redial(ctx, peerOf(s)) })
		}
	}
}

// checkRuns returns an error if the log shows a run of this node that the directory does not know.
func (n *Node) checkRuns() error {
	if n.fsm.OtherEpoch() > n.store.PreviousEpoch {
		return n.stopSetBack("the log shows a later run of this node")
	}
	return nil
}

// stopSetBack marks the directory, since the evidence may be gone by the next start.
func (n *Node) stopSetBack(evidence string) error {
	err := setBackError(n.config.Dir, evidence)
	n.fail(err)
	n.updateIdentity(func(id *store.Identity) { id.SetBack = true })
	return err
}

func setBackError(dir, evidence string) error {
	return fmt.Errorf("%s is an older copy of this node's data directory: %s. Move it away and start the node again with the same flags, "+
		"adding --join if they name no other node: it rejoins as a new member and copies the data from the others", dir, evidence)
}
