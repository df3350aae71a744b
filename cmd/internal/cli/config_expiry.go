package cli

import (
	"context"
	"errors"
	"slices"
	"strings"

	"github.com/redis/go-redis/v9"

	"github.com/redoubt-kv/redoubt/api/client"
)

// No read shows whether an entry is going to expire, so this file finds that out by other
// means. Where those are refused or would take too long, no entry counts as permanent:
// writing one again does less harm than letting it vanish.

const (
	// longestExpiryMillis is the server's limit, about 35 years.
	longestExpiryMillis = int64(1) << 40
	// probeBatch is how many commands are sent at once.
	probeBatch = 1000
	// The search for leases ends after about a million keys.
	scanCount, maxScans = 10_000, 100
)

var errTooManyKeys = errors.New("too many keys to search for leases")

// permanent returns those of the entries that have neither an expiry nor a lease.
func (a *applier) permanent(ctx context.Context, entries []client.Entry) ([]client.Entry, error) {
	if len(entries) == 0 {
		return nil, nil
	}
	transient := map[string]bool{}
	err := a.findLeased(ctx, entries[0], transient)
	if err == nil && !a.dryRun {
		err = a.findExpiring(ctx, entries, transient)
	}
	if isNoPerm(err) || errors.Is(err, errTooManyKeys) {
		return nil, nil
	}
	return slices.DeleteFunc(entries, func(e client.Entry) bool { return transient[e.Path] }), err
}

// findExpiring uses CFG.TOUCH, which answers 1 only for an entry with an expiry, and moves
// that. It is moved as late as can be, so that nothing is lost if the writing then fails.
func (a *applier) findExpiring(ctx context.Context, entries []client.Entry, found map[string]bool) error {
	for batch := range slices.Chunk(entries, probeBatch) {
		pipe, replies := a.conn.Pipeline(), map[string]*redis.Cmd{}
		for _, e := range batch {
			replies[e.Path] = pipe.Do(ctx, "CFG.TOUCH", a.key, e.Path, longestExpiryMillis)
		}
		_, err := pipe.Exec(ctx)
		if err != nil {
			return err
		}
		for path, reply := range replies {
			found[path] = found[path] || reply.Val() == int64(1)
		}
	}
	return nil
}

// findLeased asks every lease what it holds. A guard on the sample tells whether the
// cluster has leases at all, as they came with the same feature level.
func (a *applier) findLeased(ctx context.Context, sample client.Entry, found map[string]bool) error {
	err := a.conn.Do(ctx, "CFG.GUARD", a.key, sample.Path, sample.Revision).Err()
	if err != nil && (redis.HasErrorPrefix(err, "unknown command") || strings.Contains(err.Error(), "needs feature level")) {
		return nil
	}
	var cursor uint64
	for range maxScans {
		var leases []string
		leases, cursor, err = a.conn.ScanType(ctx, cursor, "", scanCount, "lease").Result()
		if err == nil {
			err = a.findHeldBy(ctx, leases, found)
		}
		if err != nil || cursor == 0 {
			return err
		}
	}
	return errTooManyKeys
}

func (a *applier) findHeldBy(ctx context.Context, leases []string, found map[string]bool) error {
	pipe := a.conn.Pipeline()
	replies := make([]*redis.Cmd, len(leases))
	for i, lease := range leases {
		replies[i] = pipe.Do(ctx, "LEASE.INFO", lease)
	}
	_, _ = pipe.Exec(ctx) // each reply has its own error
	for _, reply := range replies {
		info, err := reply.Slice()
		if err != nil && !errors.Is(err, redis.Nil) {
			return err
		}
		for pair := range slices.Chunk(info, 2) {
			for _, held := range field[[]any](pair, 1) {
				if pair[0] == "paths" && field[string](held, 0) == a.key {
					found[field[string](held, 1)] = true
				}
			}
		}
	}
	return nil
}
