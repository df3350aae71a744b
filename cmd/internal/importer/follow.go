package importer

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/redoubt-kv/redoubt/cmd/internal/replica"
)

// following is an import that goes on with the changes of its sources. Each has a follower,
// with a mirror and a goroutine of its own, so a flush there removes only that source's keys.
type following struct {
	*importer
	followers []*follower

	// turn is held to use the importer, and the followers' libraries.
	turn       sync.Mutex
	lastChange time.Time
}

// Follow imports a running Redis, or its whole cluster, and then the changes. When ctx
// ends, it applies all that the source has written by then, and returns.
func Follow(ctx context.Context, seed replica.Source, options Options) (Summary, error) {
	return run(ctx, options, func(im *importer) error {
		sources, err := im.findSources(ctx, seed)
		if err != nil {
			return err
		}
		im.out.kept = map[keyName]bool{}
		all := &following{importer: im}
		defer all.close()
		for _, s := range sources {
			err = all.add(ctx, s)
			if err != nil {
				return err
			}
		}
		err = confirmAll(ctx, sources)
		if err == nil {
			err = all.copy(ctx)
		}
		if err != nil {
			return err
		}
		defer func(copied Summary) {
			s := &im.summary
			s.Imported, s.Replaced, s.Expired, s.Libraries = copied.Imported, copied.Replaced, copied.Expired, copied.Libraries
		}(im.summary)
		return all.follow(ctx)
	})
}

// add loads a source's snapshot. Its changes gather on disk from then on.
func (all *following) add(ctx context.Context, s source) error {
	feed, first, err := s.Follow(ctx, all.byteProgress("downloading"+s.place))
	if err != nil {
		return fmt.Errorf("%v: %w", s, err)
	}
	f := &follower{all: all, source: s, feed: feed, relay: newRelay(all.importer)}
	all.followers = append(all.followers, f)
	return f.loadSnapshot(ctx, first)
}

func (all *following) close() {
	for _, f := range all.followers {
		f.feed.Close()
		f.source.close()
	}
}

func (all *following) copy(ctx context.Context) error {
	var mirrors []*mirror
	for _, f := range all.followers {
		mirrors = append(mirrors, f.relay.mirror)
	}
	all.warnOfDiffering(all.libraries())
	return all.copyMirrors(ctx, mirrors...)
}

// libraries returns the functions of each source.
func (all *following) libraries() (each []map[string]string) {
	for _, f := range all.followers {
		each = append(each, f.libraries)
	}
	return each
}

// follow runs the followers until all have finished after interrupt, or one fails.
func (all *following) follow(interrupt context.Context) error {
	ctx, fail := context.WithCancelCause(context.WithoutCancel(interrupt))
	defer fail(nil)
	var running sync.WaitGroup
	for _, f := range all.followers {
		running.Go(func() {
			defer context.AfterFunc(interrupt, f.feed.Finish)()
			defer context.AfterFunc(ctx, f.feed.Abort)()
			err := f.follow(ctx, interrupt)
			if err != nil {
				fail(err)
			}
		})
	}
	running.Wait()
	all.warnOfDiffering(all.libraries())
	err := context.Cause(ctx)
	if errors.Is(err, replica.ErrTopologyChanged) {
		return fmt.Errorf("%w. Once it has settled, empty this cluster and import again", err)
	}
	return err
}

func (all *following) showLag(finishing bool) {
	all.turn.Lock()
	defer all.turn.Unlock()
	phase, last, total := "following", "no change yet", int64(0)
	for _, f := range all.followers {
		lag, connected := f.feed.Lag()
		total += lag
		if !connected {
			phase = "reconnecting"
		}
	}
	if finishing {
		phase = "finishing"
	}
	if !all.lastChange.IsZero() {
		last = fmt.Sprintf("%d changes, the last %v ago", all.summary.Commands, time.Since(all.lastChange).Truncate(time.Second))
	}
	all.Progress(phase, fmt.Sprintf("lag %d bytes, %s", total, last))
}
