package cli

import (
	"context"
	"slices"
	"strings"

	"github.com/redis/go-redis/v9"

	"github.com/redoubt-kv/redoubt/api/client"
)

const (
	// expiryBatch is how many entries are asked about at once.
	expiryBatch = 1000
	// longestExpiryMillis is the server's limit, about 35 years.
	longestExpiryMillis = int64(1) << 40
)

// permanent returns those of the entries that have neither an expiry nor a lease. If it may
// not find out, it returns none: writing an entry again does less harm than letting it vanish.
func (a *applier) permanent(ctx context.Context, entries []client.Entry) ([]client.Entry, error) {
	if len(entries) == 0 {
		return nil, nil
	}
	expiring := map[string]bool{}
	err := a.listExpiring(ctx, expiring)
	if err != nil && (redis.HasErrorPrefix(err, "syntax error") || strings.Contains(err.Error(), "needs feature level")) {
		err = a.probeExpiring(ctx, entries, expiring)
	}
	if isNoPerm(err) {
		return nil, nil
	}
	return slices.DeleteFunc(entries, func(e client.Entry) bool { return expiring[e.Path] }), err
}

func (a *applier) listExpiring(ctx context.Context, found map[string]bool) error {
	scope := a.scope()
	for last := ""; ; {
		reply, err := a.conn.Do(ctx, "CFG.LIST", a.key, "PREFIX", scope, "AFTER", last, "COUNT", expiryBatch, "EXPIRING").Result()
		rows := field[[]any](reply, 1)
		for _, row := range rows {
			last = field[string](row, 0)
			found[last] = true
		}
		if len(rows) < expiryBatch {
			return err
		}
	}
}

// probeExpiring is for feature level 1, where only CFG.TOUCH tells of an expiry, by moving it.
// It is moved as late as can be, so that nothing is lost if the writing then fails.
func (a *applier) probeExpiring(ctx context.Context, entries []client.Entry, found map[string]bool) error {
	if a.dryRun {
		return nil
	}
	for batch := range slices.Chunk(entries, expiryBatch) {
		pipe, replies := a.conn.Pipeline(), map[string]*redis.Cmd{}
		for _, e := range batch {
			replies[e.Path] = pipe.Do(ctx, "CFG.TOUCH", a.key, e.Path, longestExpiryMillis)
		}
		_, err := pipe.Exec(ctx)
		if err != nil {
			return err
		}
		for path, reply := range replies {
			found[path] = reply.Val() == int64(1)
		}
	}
	return nil
}
