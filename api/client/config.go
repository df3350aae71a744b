package client

import (
	"context"
	"errors"

	"github.com/redis/go-redis/v9"
)

// pageSize is the COUNT of one CFG.LIST or CFG.WATCH.
const pageSize = 1000

// Config is the config store at one key.
type Config struct {
	client *Client
	key    string
}

// Entry is a value, its path, and the revision that set it.
type Entry struct {
	Path, Value string
	Revision    int64
}

// Config returns the store at key, which exists from its first Set.
func (c *Client) Config(key string) *Config { return &Config{c, key} }

// Get returns the entry at path, or fails with [ErrNotFound].
func (c *Config) Get(ctx context.Context, path string) (Entry, error) {
	return c.get(ctx, policy{repeatable: true}, path)
}

func (c *Config) get(ctx context.Context, p policy, path string) (Entry, error) {
	reply, err := c.client.do(ctx, p, "CFG.GET", c.key, path)
	if errors.Is(err, redis.Nil) {
		err = ErrNotFound
	}
	if err != nil {
		return Entry{}, err
	}
	e := Entry{Path: path}
	err = scan(reply, &e.Value, &e.Revision)
	return e, err
}

// Set stores value at path, and returns its revision.
func (c *Config) Set(ctx context.Context, path, value string) (int64, error) {
	return c.client.Do(ctx, "CFG.SET", c.key, path, value).Int64()
}

// SetIf is like Set, but fails with [ErrConflict] unless the entry has the given
// revision. Revision 0 means that there must be no entry.
func (c *Config) SetIf(ctx context.Context, path, value string, revision int64) (int64, error) {
	revision, err := c.client.Do(ctx, "CFG.SET", c.key, path, value, "IFREV", revision).Int64()
	if errors.Is(err, redis.Nil) {
		err = ErrConflict
	}
	return revision, err
}

// SetLeased is like Set, but the entry goes when the lease ends. It fails with
// [ErrLeaseEnded] if it has. A later Set makes the entry permanent.
func (c *Config) SetLeased(ctx context.Context, path, value string, lease *Lease) (revision int64, err error) {
	if lease == nil || lease.client != c.client {
		return 0, errForeignLease
	}
	reply, err := lease.do(ctx, policy{}, "CFG.SET", c.key, path, value, "LEASE", lease.key, lease.id)
	if err == nil {
		err = scan([]any{reply}, &revision)
	}
	return revision, err
}

// Delete removes the entry at path, if there is one.
func (c *Config) Delete(ctx context.Context, path string) error {
	return c.client.Do(ctx, "CFG.DEL", c.key, path).Err()
}

// List returns the entries whose paths start with prefix, in order and as of one
// instant, and the store's revision at that instant.
func (c *Config) List(ctx context.Context, prefix string) ([]Entry, int64, error) {
	return c.listLatest(ctx, policy{repeatable: true}, prefix)
}

// ListAt returns what List did at an earlier revision. If the store's history does
// not reach that far, the error is the server's COMPACTED.
func (c *Config) ListAt(ctx context.Context, prefix string, revision int64) ([]Entry, error) {
	if revision <= 0 {
		return nil, errors.New("a revision is above zero")
	}
	entries, _, err := c.list(ctx, policy{repeatable: true}, prefix, revision)
	return entries, err
}

// listLatest starts again if its revision leaves the history between two pages.
func (c *Config) listLatest(ctx context.Context, p policy, prefix string) ([]Entry, int64, error) {
	const maxTries = 5
	for tries := 1; ; tries++ {
		entries, revision, err := c.list(ctx, p, prefix, 0)
		if !isCompacted(err) || tries == maxTries {
			return entries, revision, err
		}
	}
}

// list reads all pages at one revision, which the first page fixes if it is 0.
func (c *Config) list(ctx context.Context, p policy, prefix string, revision int64) (entries []Entry, _ int64, _ error) {
	for {
		args := []any{"CFG.LIST", c.key, "PREFIX", prefix, "COUNT", pageSize}
		if revision != 0 {
			args = append(args, "AT", revision)
		}
		if len(entries) > 0 {
			args = append(args, "AFTER", entries[len(entries)-1].Path)
		}
		listed, rows, err := c.page(ctx, p, args...)
		if err != nil {
			return nil, 0, err
		}
		if revision == 0 {
			revision = listed
		}
		for _, row := range rows {
			var e Entry
			if err := scan(row, &e.Path, &e.Value, &e.Revision); err != nil {
				return nil, 0, err
			}
			entries = append(entries, e)
		}
		if len(rows) < pageSize {
			return entries, revision, nil
		}
	}
}

// page sends a command whose reply is a revision and rows.
func (c *Config) page(ctx context.Context, p policy, args ...any) (revision int64, rows []any, err error) {
	reply, err := c.client.do(ctx, p, args...)
	if err == nil {
		err = scan(reply, &revision, &rows)
	}
	return revision, rows, err
}

// isCompacted reports whether a revision that the server has named cannot be gone on from.
func isCompacted(err error) bool { return hasCode(err, "COMPACTED") || isFuture(err) }

// isFuture reports whether the cluster has not reached a revision. If it has named that
// itself, it has since been wiped and founded again.
func isFuture(err error) bool { return replyText(err) == "ERR revision is in the future" }
