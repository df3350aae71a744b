package client

import (
	"cmp"
	"context"
	"errors"
	"math/rand/v2"
	"time"

	"github.com/redis/go-redis/v9"
)

const (
	// pollFor is how long a watch or observer does without a newer command that was
	// withheld, before it tries that again.
	pollFor = time.Minute
	// maxListing is how many of a client's watches list at once. Thousands that are reset
	// together would otherwise open a connection each.
	maxListing = maxIdle / 2
)

// Update is what one revision did to a store, or with Reset all that it holds.
type Update struct {
	Revision int64
	// Reset says that Changes are all the entries there are: forget any others. It
	// is set on the first update, and whenever changes were missed, because the
	// history no longer has them or the store was deleted or restored.
	Reset   bool
	Changes []Change
}

// Change is the setting or removal of an entry.
type Change struct {
	Path, Value string
	// Deleted says that the entry is gone, and Expired that its time ran out.
	Deleted, Expired bool
}

// Watch calls handle with the entries whose paths start with prefix, and then with
// each revision that changes them: in order, once each, across reconnects and
// failovers. It waits through any outage. It returns when ctx ends, handle fails, the
// client is closed or the server refuses the command, and its error says which.
//
// A client's watches share a connection, and a slow handler holds up only its own.
func (c *Config) Watch(ctx context.Context, prefix string, handle func(Update) error) error {
	w := watcher{config: c, prefix: prefix, handle: handle}
	for {
		err := w.reset(ctx)
		if err == nil {
			err = w.follow(ctx)
		}
		switch {
		case w.failure != nil:
			return w.failure
		case ctx.Err() != nil:
			return ctx.Err()
		case !isCompacted(err):
			return err
		}
		sleep(ctx, retryPause)
	}
}

// errReplaced is what the server would say if it knew.
const errReplaced = serverError("COMPACTED the store is not the one that was watched")

// watcher is the state of one Watch.
type watcher struct {
	config  *Config
	prefix  string
	handle  func(Update) error
	failure error // handle's, which must not pass for the server's

	revision int64 // up to which handle has seen everything
	witness  Entry // one that the store had at that revision, if any is known
	dials    int64 // the client's count when the store was last known to be the same
}

func (w *watcher) reset(ctx context.Context) error {
	c := w.config.client
	select {
	case c.listing <- struct{}{}:
	case <-ctx.Done():
		return ctx.Err()
	}
	w.dials = c.dials.Load()
	entries, revision, err := w.config.listLatest(ctx, policy{repeatable: true, patient: true}, w.prefix)
	<-c.listing
	if err != nil {
		return err
	}
	w.revision, w.witness = revision, Entry{}
	update := Update{Revision: revision, Reset: true}
	for _, e := range entries {
		update.Changes = append(update.Changes, Change{Path: e.Path, Value: e.Value})
		if e.Revision > w.witness.Revision {
			w.witness = e
		}
	}
	return w.deliver(ctx, update)
}

func (w *watcher) deliver(ctx context.Context, updates ...Update) error {
	for _, update := range updates {
		w.failure = w.handle(update)
		if w.failure != nil {
			return w.failure
		}
		if ctx.Err() != nil {
			return ctx.Err()
		}
	}
	return nil
}

// follow delivers changes until it cannot go on from w.revision.
func (w *watcher) follow(ctx context.Context) error {
	for {
		err := w.stream(ctx)
		switch {
		case w.failure != nil, ctx.Err() != nil, isCompacted(err), errors.Is(err, redis.ErrClosed):
			return err
		case errors.Is(err, errResubscribe):
			continue
		case errors.Is(err, ErrUnavailable):
			sleep(ctx, retryPause+rand.N(retryPause))
			continue
		}
		// If it is not just CFG.SUBSCRIBE that is refused, CFG.WATCH says so too.
		for began := time.Now(); time.Since(began) < pollFor; {
			err = w.poll(ctx)
			if err != nil {
				return err
			}
		}
	}
}

// stream delivers the messages of one subscription.
func (w *watcher) stream(ctx context.Context) error {
	sub, err := w.config.client.streams.subscribe(ctx, w.config.key, w.revision, "PREFIX", w.prefix)
	if err != nil {
		return err
	}
	defer sub.cancel()
	for {
		m, err := sub.next(ctx)
		if err != nil {
			return err
		}
		err = w.advance(ctx, m.resume, m.rows)
		if err != nil {
			return err
		}
	}
}

// poll delivers the reply to one CFG.WATCH.
func (w *watcher) poll(ctx context.Context) error {
	p := policy{repeatable: true, patient: true, block: shortBlock}
	resume, rows, err := w.config.page(ctx, p, "CFG.WATCH", w.config.key, w.revision, "PREFIX", w.prefix, "COUNT", pageSize, "BLOCK", shortBlock.Milliseconds())
	if err != nil {
		return err
	}
	err = w.checkStore(ctx)
	if err != nil {
		return err
	}
	return w.advance(ctx, resume, rows)
}

// checkStore fails if a new connection has led to a cluster that was wiped and founded
// again. At feature level 1 that counts its revisions from 1 again, and CFG.WATCH takes
// the old cluster's for its own.
func (w *watcher) checkStore(ctx context.Context) error {
	dials := w.config.client.dials.Load()
	if dials == w.dials || w.revision == 0 {
		return nil
	}
	w.dials = dials
	p := policy{repeatable: true, patient: true}
	_, rows, err := w.config.page(ctx, p, "CFG.LIST", w.config.key, "PREFIX", cmp.Or(w.witness.Path, w.prefix), "COUNT", 1, "AT", w.revision)
	if hasCode(err, "COMPACTED") { // if changes were missed, CFG.WATCH says so
		return nil
	}
	if err != nil || w.witness.Path == "" {
		return err
	}
	var found Entry
	if len(rows) > 0 {
		err = scan(rows[0], &found.Path, &found.Value, &found.Revision)
	}
	if err == nil && found != w.witness {
		return errReplaced
	}
	return err
}

// advance delivers changes, a revision at a time.
func (w *watcher) advance(ctx context.Context, resume int64, rows []any) error {
	var updates []Update
	for _, row := range rows {
		v, err := parseVersion(row)
		if err != nil {
			return err
		}
		if !v.Deleted {
			w.witness = Entry{Path: v.Path, Value: v.Value, Revision: v.Revision}
		} else if v.Path == w.witness.Path {
			w.witness = Entry{}
		}
		if len(updates) == 0 || updates[len(updates)-1].Revision != v.Revision {
			updates = append(updates, Update{Revision: v.Revision})
		}
		last := &updates[len(updates)-1]
		last.Changes = append(last.Changes, v.Change)
	}
	w.revision = resume
	return w.deliver(ctx, updates...)
}
