package client

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/redis/go-redis/v9"
)

// The server's limits. It would apply the other changes of a transaction that breaks one.
const (
	maxPathBytes  = 1 << 10
	maxValueBytes = 1 << 20
)

// Transaction is changes to several entries, and the condition for making them.
type Transaction struct {
	// If has the revision that each of its paths must have. Revision 0 means that there
	// must be no entry.
	If map[string]int64
	// Changes are made in order. Expired is ignored.
	Changes []Change
}

// Commit makes all of t's changes in one revision, or fails with [ErrConflict] and makes
// none. It returns the revision of the entries that it set, or 0 if it set none.
func (c *Config) Commit(ctx context.Context, t Transaction) (int64, error) {
	err := t.check()
	if err != nil {
		return 0, err
	}
	var cmds []redis.Cmder
	for _, path := range slices.Sorted(maps.Keys(t.If)) {
		cmds = append(cmds, redis.NewCmd(ctx, "CFG.GUARD", c.key, path, t.If[path]))
	}
	lastSet := redis.NewIntCmd(ctx)
	for _, change := range t.Changes {
		if change.Deleted {
			cmds = append(cmds, redis.NewCmd(ctx, "CFG.DEL", c.key, change.Path))
		} else {
			lastSet = redis.NewIntCmd(ctx, "CFG.SET", c.key, change.Path, change.Value)
			cmds = append(cmds, lastSet)
		}
	}
	if len(cmds) == 0 {
		return 0, nil
	}
	err = c.client.transact(ctx, cmds)
	switch {
	case errors.Is(err, errGuardFailed):
		return 0, ErrConflict
	case hasCode(err, "EXECABORT"):
		return 0, refusalAmong(cmds)
	case err != nil:
		return 0, err
	}
	return lastSet.Val(), nil
}

// refusalAmong returns the error of the command that an aborted transaction could not queue.
func refusalAmong(cmds []redis.Cmder) error {
	for _, cmd := range cmds {
		if !hasCode(cmd.Err(), "EXECABORT") {
			return cmd.Err()
		}
	}
	return cmds[0].Err()
}

func (t Transaction) check() error {
	for path, revision := range t.If {
		if revision < 0 {
			return fmt.Errorf("the revision for %.100q is negative", path)
		}
	}
	for _, change := range t.Changes {
		switch {
		case change.Path == "" || len(change.Path) > maxPathBytes:
			return fmt.Errorf("a path must be 1 to %d bytes long, and %.100q is not", maxPathBytes, change.Path)
		case len(change.Value) > maxValueBytes:
			return fmt.Errorf("the value for %.100q is over the limit of %d bytes", change.Path, maxValueBytes)
		}
	}
	return nil
}
