package importer

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/redoubt-kv/redoubt/cmd/internal/aof"
	"github.com/redoubt-kv/redoubt/cmd/internal/replica"
)

const (
	// A batch ends with the transaction that takes it to either of these.
	batchCalls = 2048
	batchBytes = 512 << 10

	statusInterval = 250 * time.Millisecond
)

// Follow imports a running Redis and then its changes. When ctx ends, it applies
// all that the source has written by then, and returns.
func Follow(ctx context.Context, source replica.Source, options Options) (Summary, error) {
	return run(ctx, options, func(im *importer) error {
		feed, first, err := source.Follow(ctx, im.byteProgress("downloading"))
		if err != nil {
			return fmt.Errorf("%v: %w", source, err)
		}
		defer feed.Close()
		f := &follower{importer: im, feed: feed, source: source.String(), relay: newRelay(im)}
		if err := f.loadSnapshot(ctx, first); err != nil {
			return err
		}
		if err := im.copyMirror(ctx); err != nil {
			return err
		}
		defer func(copied Summary) {
			s := &im.summary
			s.Imported, s.Replaced, s.Expired, s.Libraries = copied.Imported, copied.Replaced, copied.Expired, copied.Libraries
		}(im.summary)
		defer context.AfterFunc(ctx, feed.Finish)()
		return f.follow(ctx, first)
	})
}

type follower struct {
	*importer
	feed       *replica.Feed
	source     string
	relay      *relay
	lastChange time.Time
}

func (f *follower) loadSnapshot(ctx context.Context, sync replica.Sync) error {
	files := []file{{File: sync.RDB, name: f.source}}
	defer closeFiles(files)
	f.mirror = f.mirror.fresh()
	if err := f.load(ctx, files[0], false); err != nil {
		return fmt.Errorf("%s: %w", f.source, err)
	}
	return nil
}

// follow applies changes until the feed ends. interrupt only has it show that.
func (f *follower) follow(interrupt context.Context, sync replica.Sync) error {
	ctx := context.WithoutCancel(interrupt)
	for {
		err := f.followChanges(ctx, interrupt, sync)
		var resync replica.Resync
		if errors.Is(err, replica.ErrFinished) {
			return nil
		} else if !errors.As(err, &resync) {
			return err
		}
		f.warnf("the source's backlog ran out while the connection was down, so everything was copied again")
		f.relay.touchAll()
		if err := f.loadSnapshot(ctx, resync.Sync); err != nil {
			return err
		}
		f.relay.touchAllAsNew()
		if err := f.relay.settle(ctx); err != nil {
			return err
		}
		sync = resync.Sync
	}
}

func (f *follower) followChanges(ctx, interrupt context.Context, sync replica.Sync) error {
	log := aof.NewReader(sync.Changes, sync.Offset)
	pending := func(patience time.Duration) bool { return sync.Changes.Await(log.Offset()-sync.Offset, patience) }
	for {
		start := log.Offset()
		f.feed.Applied(start)
		f.showLag(interrupt.Err() != nil)
		var calls []call
		var end error
		for more := pending(statusInterval); more; more = end == nil && len(calls) < batchCalls && log.Offset()-start < batchBytes && pending(0) {
			var commands []aof.Command
			if commands, end = log.Next(); end == nil {
				calls, end = f.mirror.resolve(calls, commands)
			}
		}
		if len(calls) > 0 {
			if err := f.relay.apply(ctx, calls); err != nil {
				return err
			}
			f.summary.Commands += int64(len(calls))
			f.lastChange = time.Now()
		}
		if end != nil {
			return fmt.Errorf("%s: %w", f.source, end)
		}
	}
}

func (f *follower) showLag(finishing bool) {
	phase, last := "following", "no change yet"
	lag, connected := f.feed.Lag()
	if finishing {
		phase = "finishing"
	} else if !connected {
		phase = "reconnecting"
	}
	if !f.lastChange.IsZero() {
		last = fmt.Sprintf("%d changes, the last %v ago", f.summary.Commands, time.Since(f.lastChange).Truncate(time.Second))
	}
	f.Progress(phase, fmt.Sprintf("lag %d bytes, %s", lag, last))
}
