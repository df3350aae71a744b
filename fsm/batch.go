package fsm

import (
	"slices"
	"sync/atomic"
)

// position orders the batches of one origin. The epoch rises when the node
// restarts, the sequence with every batch.
type position struct{ epoch, sequence uint64 }

func (p position) after(q position) bool {
	return p.epoch > q.epoch || p.epoch == q.epoch && p.sequence > q.sequence
}

// Batch is the submissions that this node sends as one log entry.
//
// The FSM applies a batch only if it is after the last one from its origin. A
// node has one batch open at a time, so it can send that to any number of
// leaders and have it applied once, and its next batch fences off one it gave
// up on.
type Batch struct {
	Submissions []*Submission
	// Applied is closed once every submission has ended.
	Applied chan struct{}

	position position
	proposal Proposal
	proposed atomic.Bool
}

// NewBatch opens this node's next batch. It replaces the one before. A submission that has
// ended may be left out.
func (f *FSM) NewBatch(submissions []*Submission) *Batch {
	f.sequence++
	b := &Batch{Submissions: make([]*Submission, 0, len(submissions)), Applied: make(chan struct{}), position: position{f.epoch, f.sequence}}
	size := 0
	for _, s := range submissions {
		size += s.size
	}
	b.proposal = newProposal(kindBatch, size, f.origin, f.epoch, f.sequence)
	for _, s := range submissions {
		if longer, ok := s.appendTo(b.proposal); ok {
			b.proposal, b.Submissions = longer, append(b.Submissions, s)
		}
	}
	f.open.Store(b)
	return b
}

// Bytes returns the batch for sending to another node. It must not be changed.
func (b *Batch) Bytes() []byte { return slices.Clip(b.proposal) }

// Proposal returns the batch for one attempt. Each has room for a stamp of its own.
func (b *Batch) Proposal() Proposal {
	if !b.proposed.Swap(true) {
		return b.proposal
	}
	return append(make(Proposal, 0, len(b.proposal)+TrailerBytes), b.proposal...)
}

// takeOpen returns this node's open batch and closes it, if match accepts its position.
func (f *FSM) takeOpen(match func(position) bool) *Batch {
	if b := f.open.Load(); b != nil && match(b.position) && f.open.CompareAndSwap(b, nil) {
		return b
	}
	return nil
}
