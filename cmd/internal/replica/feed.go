package replica

import (
	"context"
	"errors"
	"fmt"
	"os"
	"strconv"
	"sync"
	"sync/atomic"
	"time"
)

const (
	// ackInterval is short enough to stand in for answering REPLCONF GETACK.
	ackInterval   = 100 * time.Millisecond
	retryInterval = 250 * time.Millisecond
)

// ErrFinished ends the changes after Finish: they hold all that the source had then.
var ErrFinished = errors.New("finished")

// Sync is a snapshot and the changes that follow it.
type Sync struct {
	RDB     *os.File // the reader closes it
	Offset  int64    // of the snapshot, in the source's history
	Changes *Spool
}

// Resync ends changes that the source could not go on with, and holds the new beginning.
type Resync struct{ Sync }

func (Resync) Error() string { return "the source sent a new snapshot" }

// fatal is a failure that reconnecting does not mend.
type fatal struct{ error }

// Feed receives a source's changes in the background, through lost connections.
type Feed struct {
	source    Source
	ctx       context.Context
	stop      context.CancelCauseFunc
	running   sync.WaitGroup
	spools    []*Spool // the last is being written
	received  atomic.Pointer[position]
	applied   atomic.Int64
	connected atomic.Bool
}

// Follow downloads a snapshot, and then receives changes until Finish or Close. ctx ends only the download.
func (s Source) Follow(ctx context.Context, progress Progress) (*Feed, Sync, error) {
	f := &Feed{source: s}
	f.ctx, f.stop = context.WithCancelCause(context.Background())
	f.received.Store(&position{})
	defer context.AfterFunc(ctx, func() { f.stop(ctx.Err()) })()
	l, first, err := f.connect(progress)
	if err != nil {
		f.stop(err)
		return nil, Sync{}, err
	}
	f.connected.Store(true)
	f.running.Go(func() {
		err := f.run(l)
		f.stop(err)
		f.spools[len(f.spools)-1].end(context.Cause(f.ctx))
	})
	return f, first, nil
}

// connect goes on from what was received if it can, and else begins a new Sync.
func (f *Feed) connect(progress Progress) (_ *link, next Sync, err error) {
	l, err := f.source.dial(f.ctx)
	if err != nil {
		return nil, next, err
	}
	from := *f.received.Load()
	at, full, err := l.psync(from)
	switch {
	case err != nil || !full:
	case from.id != "" && at.id != from.id:
		// A Redis that comes back empty must not empty the cluster.
		err = fatal{errors.New("the source has restarted or been replaced, and its data may be other than before: to take them, import again with --replace")}
	default:
		next = Sync{Offset: at.offset, Changes: newSpool()}
		next.RDB, err = l.download(progress)
	}
	if err != nil {
		l.close()
		return nil, next, err
	}
	if full {
		if len(f.spools) > 0 {
			f.spools[len(f.spools)-1].end(Resync{next})
		}
		f.spools = append(f.spools, next.Changes)
	}
	f.received.Store(&at)
	return l, next, nil
}

func (f *Feed) run(l *link) error {
	for {
		err := f.receive(l)
		for lost := time.Now(); err != nil; l, _, err = f.connect(func(_, _ int64) {}) {
			if errors.As(err, new(fatal)) {
				return err
			}
			if time.Since(lost) > f.source.RetryFor {
				return fmt.Errorf("the source has been out of reach for %v: %s", f.source.RetryFor, err.Error()) // a wrapped EOF would pass for an end
			}
			if !f.pause(retryInterval) {
				return err
			}
		}
	}
}

// pause reports whether the Feed is still running after d.
func (f *Feed) pause(d time.Duration) bool {
	select {
	case <-time.After(d):
		return true
	case <-f.ctx.Done():
		return false
	}
}

// receive spools what comes on l until that fails, and closes it.
func (f *Feed) receive(l *link) error {
	var acking sync.WaitGroup
	defer acking.Wait()
	defer l.close()
	acking.Go(func() {
		for alive := true; alive; { // the first also starts the stream after a diskless snapshot
			alive = l.send("REPLCONF", "ACK", strconv.FormatInt(f.applied.Load(), 10)) == nil && f.pause(ackInterval)
		}
	})
	f.connected.Store(true)
	defer f.connected.Store(false)
	for {
		piece, err := l.piece(bufferBytes)
		if err != nil {
			return err
		}
		if err := f.spools[len(f.spools)-1].write(piece); err != nil {
			return fatal{err}
		}
		was := f.received.Load()
		f.received.Store(&position{was.id, was.offset + int64(len(piece))})
	}
}

// Applied notes that all up to offset is in the cluster. Only that much is
// acknowledged, so WAIT and INFO on the source tell the truth.
func (f *Feed) Applied(offset int64) { f.applied.Store(offset) }

// Lag returns how many bytes are received and not applied, and whether more can come.
func (f *Feed) Lag() (bytes int64, connected bool) {
	return max(f.received.Load().offset-f.applied.Load(), 0), f.connected.Load()
}

// Finish asks the source where its history ends, and stops once that much is received.
func (f *Feed) Finish() {
	head, err := f.source.head(f.ctx)
	for asked := time.Now(); err == nil; {
		if at := f.received.Load(); (head.id == "" || head.id == at.id) && at.offset >= head.offset {
			f.stop(ErrFinished)
		} else if head.id != "" && head.id != at.id && f.connected.Load() && time.Since(asked) > f.source.RetryFor {
			err = errors.New("another server answers at its address")
		}
		if !f.pause(ackInterval / 10) {
			return
		}
	}
	f.stop(fmt.Errorf("all that was received is applied, but the source could not be asked whether it has more: %s", err.Error()))
}

// Abort stops the Feed, so that its reader waits for no more than it has received.
func (f *Feed) Abort() { f.stop(os.ErrClosed) }

// Close stops the Feed and frees its files. Nobody may be reading them.
func (f *Feed) Close() {
	f.Abort()
	f.running.Wait()
	for _, s := range f.spools {
		s.close()
	}
}
