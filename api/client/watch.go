package client

import (
	"context"
	"time"
)

// watchBlock is how long one CFG.WATCH waits. Each reply moves the watcher past the
// changes outside its prefix.
const watchBlock = 30 * time.Second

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
func (c *Config) Watch(ctx context.Context, prefix string, handle func(Update) error) error {
	p := policy{repeatable: true, patient: true}
	var revision int64
	for listed := false; ; {
		var updates []Update
		var err error
		if listed {
			updates, revision, err = c.changes(ctx, p, prefix, revision)
		} else {
			updates, revision, err = c.reset(ctx, p, prefix)
		}
		switch listed = err == nil; {
		case ctx.Err() != nil:
			return ctx.Err()
		case isCompacted(err):
			sleep(ctx, retryPause)
		case err != nil:
			return err
		}
		for _, update := range updates {
			if err := handle(update); err != nil {
				return err
			}
			if ctx.Err() != nil {
				return ctx.Err()
			}
		}
	}
}

func (c *Config) reset(ctx context.Context, p policy, prefix string) ([]Update, int64, error) {
	entries, revision, err := c.listLatest(ctx, p, prefix)
	if err != nil {
		return nil, 0, err
	}
	update := Update{Revision: revision, Reset: true}
	for _, e := range entries {
		update.Changes = append(update.Changes, Change{Path: e.Path, Value: e.Value})
	}
	return []Update{update}, revision, nil
}

// changes waits for the revisions after one, and returns where to go on from.
func (c *Config) changes(ctx context.Context, p policy, prefix string, after int64) (updates []Update, resume int64, err error) {
	resume, rows, err := c.page(ctx, p, "CFG.WATCH", c.key, after, "PREFIX", prefix, "COUNT", pageSize, "BLOCK", watchBlock.Milliseconds())
	for _, row := range rows {
		var revision int64
		var kind string
		var change Change
		if err := scan(row, &revision, &kind, &change.Path, &change.Value); err != nil {
			return nil, 0, err
		}
		change.Deleted, change.Expired = kind != "set", kind == "expire"
		if len(updates) == 0 || updates[len(updates)-1].Revision != revision {
			updates = append(updates, Update{Revision: revision})
		}
		last := &updates[len(updates)-1]
		last.Changes = append(last.Changes, change)
	}
	return updates, resume, err
}
