package cli

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/redoubt-kv/redoubt/api/client"
	"github.com/redoubt-kv/redoubt/cmd/internal/render"
)

const (
	// renderPause lets a burst of changes come to one render.
	renderPause = 100 * time.Millisecond
	// renderRetry is the pause after a failure that no change of an entry will mend.
	renderRetry = time.Second
)

// follow renders whenever something changes that the last render read. It reports a
// failure once and carries on, unless the cluster refuses this user.
func (r *renderer) follow(ctx context.Context) error {
	w := &watches{client: r.client, stops: map[render.Query]context.CancelFunc{}, changed: make(chan struct{}, 1)}
	defer w.close()
	for reported := ""; ; {
		transient, err := r.refresh(ctx, w)
		switch {
		case ctx.Err() != nil:
			return nil
		case isNoPerm(err) || redis.IsAuthError(err):
			return err
		case err != nil && err.Error() != reported:
			fmt.Fprintln(r.cmd.ErrOrStderr(), "redoubt:", err)
		}
		reported = fmt.Sprint(err)
		var retry <-chan time.Time
		if transient {
			retry = time.After(renderRetry)
		}
		select {
		case <-ctx.Done():
			return nil
		case <-retry:
		case <-w.changed:
			time.Sleep(renderPause)
			w.forgetChanges()
		}
	}
}

// refresh brings the file up to date, and reports whether a failure may pass by itself.
func (r *renderer) refresh(ctx context.Context, w *watches) (transient bool, _ error) {
	result, err := r.render(ctx)
	if errors.As(err, new(render.SourceError)) {
		return true, err
	}
	w.keep(ctx, result.queries)
	if err != nil {
		return false, err
	}
	changed, err := r.write(result.output)
	if !changed {
		return err != nil, err
	}
	err = errors.Join(err, r.runExec())
	if err != nil { // each of these failures is news
		fmt.Fprintln(r.cmd.ErrOrStderr(), "redoubt:", err)
	}
	return false, nil
}

// watches notices changes in a set of queries. A watch begins with an update, so one
// more render follows it, and that sees whatever changed before it began.
type watches struct {
	client  *client.Client
	stops   map[render.Query]context.CancelFunc
	changed chan struct{}
	running sync.WaitGroup
}

// keep watches exactly these queries.
func (w *watches) keep(ctx context.Context, queries []render.Query) {
	for q, stop := range w.stops {
		if !slices.Contains(queries, q) {
			stop()
			delete(w.stops, q)
		}
	}
	for _, q := range queries {
		if w.stops[q] == nil {
			ctx, stop := context.WithCancel(ctx)
			w.stops[q] = stop
			w.running.Go(func() { w.watch(ctx, q) })
		}
	}
}

// watch waits out outages. If the server refuses it, it falls back on asking for a render
// now and then, and the render reports the refusal if that applies to it too.
func (w *watches) watch(ctx context.Context, q render.Query) {
	for {
		_ = w.client.Config(q.Store).Watch(ctx, q.Prefix, func(client.Update) error {
			w.noteChange()
			return nil
		})
		select {
		case <-ctx.Done():
			return
		case <-time.After(renderRetry):
			w.noteChange()
		}
	}
}

func (w *watches) noteChange() {
	select {
	case w.changed <- struct{}{}:
	default:
	}
}

func (w *watches) forgetChanges() {
	select {
	case <-w.changed:
	default:
	}
}

func (w *watches) close() {
	for _, stop := range w.stops {
		stop()
	}
	w.running.Wait()
}
