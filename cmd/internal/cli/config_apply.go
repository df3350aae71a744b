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

// applier reaches a target over one connection.
type applier struct {
	*store
	target
	conn *redis.Conn
	// right are the entries that need no writing, for as long as they keep their revision.
	right map[client.Entry]bool
}

// apply reaches the target in one transaction, and prints what that took. It writes
// the differences if the store stays still while they are found. On a store too busy
// for that it writes every entry, which needs no comparison to be right.
func (s *store) apply(ctx context.Context, t target) error {
	node, err := s.options.connect(ctx)
	if err != nil {
		return err
	}
	defer func() { _ = node.Close() }()
	a := &applier{store: s, target: t, conn: node.Conn()}
	err = a.checkTransaction(ctx)
	if err == nil {
		err = a.findRight(ctx)
	}
	if err != nil {
		return err
	}
	for tries := 1; ; tries++ {
		changes, revision, err := a.try(ctx, tries > comparisons)
		if err == nil {
			return s.printApplied(t, changes, revision)
		}
		if !errors.Is(err, redis.TxFailedErr) || tries > comparisons {
			return err
		}
	}
}

// checkTransaction tries an empty one. Behind a MULTI that is refused, each command would
// run by itself.
func (a *applier) checkTransaction(ctx context.Context) error {
	if !a.isTransaction() {
		return nil
	}
	empty := a.conn.Pipeline()
	empty.Do(ctx, "MULTI")
	empty.Do(ctx, "EXEC")
	_, err := empty.Exec(ctx)
	if err != nil && strings.Contains(err.Error(), "NOPERM") { // for EXEC, it follows EXECABORT
		return fmt.Errorf("%w: give this user +multi +exec, or use --no-transaction", err)
	}
	return err
}

func (a *applier) findRight(ctx context.Context) error {
	current, _, err := a.List(ctx, a.scope())
	if err != nil {
		return err
	}
	untouched, equal := a.matches(current)
	permanent, err := a.permanent(ctx, equal)
	a.right = map[client.Entry]bool{}
	for _, e := range slices.Concat(untouched, permanent) {
		a.right[e] = true
	}
	return err
}

// try compares and writes. A user who has only some of the store's paths may neither
// watch it nor list it all, and so guards each entry that is to stay as it is.
func (a *applier) try(ctx context.Context, rewrite bool) ([]client.Change, int64, error) {
	needsGuards := false
	if a.isTransaction() && !rewrite {
		err := a.conn.Do(ctx, "WATCH", a.key).Err()
		needsGuards = isNoPerm(err)
		if err != nil && !needsGuards {
			return nil, 0, err
		}
	}
	current, revision, err := a.List(ctx, "") // all count towards the store's limit
	if isNoPerm(err) {
		current, revision, err = a.List(ctx, a.scope())
	}
	if err != nil {
		return nil, 0, err
	}
	kept := slices.DeleteFunc(slices.Clone(current), func(e client.Entry) bool { return rewrite || !a.right[e] })
	changes, err := a.changesFrom(current, kept)
	if a.dryRun || len(changes) == 0 {
		return changes, revision, err
	}
	pipe := a.conn.TxPipeline()
	switch {
	case a.noTransaction:
		pipe = a.conn.Pipeline()
	case rewrite && a.prune:
		pipe.Do(ctx, "CFG.DEL", a.key, a.prefix, "PREFIX")
	case needsGuards:
		for _, e := range kept {
			pipe.Do(ctx, "CFG.GUARD", a.key, e.Path, e.Revision)
		}
	}
	revision, err = a.commit(ctx, pipe, changes)
	return changes, revision, err
}

func (a *applier) commit(ctx context.Context, pipe redis.Pipeliner, changes []client.Change) (int64, error) {
	for _, c := range changes {
		if c.Deleted {
			pipe.Do(ctx, "CFG.DEL", a.key, c.Path)
		} else {
			pipe.Do(ctx, "CFG.SET", a.key, c.Path, c.Value)
		}
	}
	listed := pipe.Do(ctx, "CFG.LIST", a.key, "PREFIX", a.scope(), "COUNT", 1)
	cmds, err := pipe.Exec(ctx)
	switch {
	case err == nil:
		return field[int64](listed.Val(), 0), nil
	case !errors.As(err, new(redis.Error)):
		return 0, fmt.Errorf("%w: %w", client.ErrUncertain, err)
	case a.noTransaction:
		return 0, fmt.Errorf("other changes may have been made: %w", err)
	}
	return 0, refusal(cmds, err)
}

// refusal returns the reason behind an EXECABORT, which itself gives none.
func refusal(cmds []redis.Cmder, err error) error {
	for _, cmd := range cmds {
		if cmd.Err() != nil && !redis.IsExecAbortError(cmd.Err()) {
			return cmd.Err()
		}
	}
	return err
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
