package cli

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/redis/go-redis/v9"

	"github.com/redoubt-kv/redoubt/api/client"
)

// The server's limits. A transaction does not undo the commands before one that
// fails, so what it would refuse must be refused here.
const (
	maxPaths      = 1_000_000
	maxPathBytes  = 1024
	maxValueBytes = 1 << 20
)

// comparisons is how often apply tries to write only the differences.
const comparisons = 3

func checkEntry(path, value string) error {
	switch {
	case path == "" || len(path) > maxPathBytes:
		return fmt.Errorf("a path must have 1 to %d bytes", maxPathBytes)
	case len(value) > maxValueBytes:
		return fmt.Errorf("the value of %.100q is over the limit of %d bytes", path, maxValueBytes)
	}
	return nil
}

// target is what the entries under a prefix should be.
type target struct {
	prefix        string
	entries       []client.Entry
	prune, dryRun bool
}

// changesFrom returns what turns a whole store into the target, deletions first. With
// rewrite, it also sets the entries that are the same.
func (t target) changesFrom(current []client.Entry, rewrite bool) ([]client.Change, error) {
	others := make(map[string]string, len(current))
	for _, e := range current {
		others[e.Path] = e.Value
	}
	var sets, deletions []client.Change
	for _, e := range t.entries {
		if value, ok := others[e.Path]; rewrite || !ok || value != e.Value {
			sets = append(sets, client.Change{Path: e.Path, Value: e.Value})
		}
		delete(others, e.Path)
	}
	for _, e := range current {
		if _, ok := others[e.Path]; ok && t.prune && strings.HasPrefix(e.Path, t.prefix) {
			deletions = append(deletions, client.Change{Path: e.Path, Deleted: true})
		}
	}
	if len(t.entries)+len(others)-len(deletions) > maxPaths {
		return nil, fmt.Errorf("the store would be over its limit of %d paths", maxPaths)
	}
	return slices.Concat(deletions, sets), nil
}

// apply reaches the target in one transaction, and prints what that took. It writes
// the differences if the store stays still while they are found. On a store too busy
// for that it writes every entry, which needs no comparison to be right.
func (s *store) apply(ctx context.Context, t target) error {
	for tries := 1; ; tries++ {
		changes, revision, err := s.tryApply(ctx, t, tries > comparisons)
		if err == nil {
			return s.printApplied(t, changes, revision)
		}
		if !errors.Is(err, redis.TxFailedErr) || tries > comparisons {
			return err
		}
	}
}

func (s *store) tryApply(ctx context.Context, t target, rewrite bool) (changes []client.Change, revision int64, err error) {
	conn, err := s.options.connect(ctx)
	if err != nil {
		return nil, 0, err
	}
	defer func() { _ = conn.Close() }()
	var watched []string
	if !rewrite && !t.dryRun {
		watched = []string{s.key}
	}
	err = conn.Watch(ctx, func(tx *redis.Tx) (err error) {
		var current []client.Entry
		if current, revision, err = s.List(ctx, ""); err != nil {
			return err
		}
		if changes, err = t.changesFrom(current, rewrite); len(changes) > 0 && !t.dryRun {
			revision, err = s.commit(ctx, tx.TxPipeline(), t, changes, rewrite && t.prune)
		}
		return err
	}, watched...)
	return changes, revision, err
}

func (s *store) commit(ctx context.Context, tx redis.Pipeliner, t target, changes []client.Change, clearFirst bool) (int64, error) {
	if clearFirst {
		tx.Do(ctx, "CFG.DEL", s.key, t.prefix, "PREFIX")
	}
	for _, c := range changes {
		if c.Deleted {
			tx.Do(ctx, "CFG.DEL", s.key, c.Path)
		} else {
			tx.Do(ctx, "CFG.SET", s.key, c.Path, c.Value)
		}
	}
	listed := tx.Do(ctx, "CFG.LIST", s.key, "COUNT", 1)
	_, err := tx.Exec(ctx)
	if err != nil && !errors.As(err, new(redis.Error)) {
		err = fmt.Errorf("%w: %w", client.ErrUncertain, err)
	}
	return field[int64](listed.Val(), 0), err
}

func (s *store) printApplied(t target, changes []client.Change, revision int64) error {
	deleted, listed := 0, make([]entryJSON, len(changes))
	for i, c := range changes {
		if c.Deleted {
			deleted++
		}
		if listed[i] = newEntryJSON(eventOf(c), client.Entry{Path: c.Path, Value: c.Value}); t.dryRun && !s.asJSON {
			fmt.Fprintln(s.out, describe(c))
		}
	}
	result := map[string]any{"revision": revision, "set": len(changes) - deleted, "deleted": deleted}
	summary := fmt.Sprintf("%d set, %d deleted", len(changes)-deleted, deleted)
	if t.dryRun {
		result["changes"] = listed
		return s.print(result, "dry run: "+summary)
	}
	return s.print(result, fmt.Sprintf("revision %d: %s", revision, summary))
}
