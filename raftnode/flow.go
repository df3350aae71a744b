package raftnode

import (
	"context"
	"errors"

	"github.com/hashicorp/raft"
)

// flow lasts for as long as the leader's entries reach a majority.
type flow struct {
	ctx      context.Context
	obstruct context.CancelCauseFunc
}

func (t *term) setObstructed(obstructed bool) {
	switch f := t.fitness.flow.Load(); {
	case obstructed:
		f.obstruct(errObstructed)
	case f == nil || f.ctx.Err() != nil:
		ctx, obstruct := context.WithCancelCause(t.ctx)
		t.fitness.flow.Store(&flow{ctx, obstruct})
	}
}

func (f *flow) obstructed() bool { return errors.Is(context.Cause(f.ctx), errObstructed) }

// replicate waits for the entry that add appends, unless entries get nowhere.
func (t *term) replicate(add func() raft.IndexFuture) (index uint64, err error) {
	f := t.fitness.flow.Load()
	if f.obstructed() {
		return 0, errCutOff
	}
	future := add()
	if err := t.resolve(f.ctx, future); err != nil {
		return 0, err
	}
	return future.Index(), nil
}
