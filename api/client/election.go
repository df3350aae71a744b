package client

import (
	"context"
	"errors"
	"time"

	"github.com/redis/go-redis/v9"
)

// Campaign waits until this caller leads the election at key. Candidates are elected
// in the order they arrive. value is what [Client.Leader] reports, such as an address,
// and ttl is as in [LockOptions]. The term lasts while the lock's context does, and
// Unlock resigns.
func (c *Client) Campaign(ctx context.Context, key, value string, ttl time.Duration) (*Lock, error) {
	return c.Lock(ctx, key, LockOptions{TTL: ttl, Value: value})
}

// Leader returns the value and token of the leader of the election at key, or fails
// with [ErrNotFound]. For a lock with several holders, it is the earliest.
func (c *Client) Leader(ctx context.Context, key string) (value string, token int64, err error) {
	reply, err := c.do(ctx, policy{repeatable: true}, "LOCK.INFO", key)
	if err != nil && !errors.Is(err, redis.Nil) {
		return "", 0, err
	}
	fields, _ := reply.([]any)
	for ; len(fields) >= 2; fields = fields[2:] {
		if holders, _ := fields[1].([]any); fields[0] == "holders" && len(holders) > 0 {
			var owner string
			err = scan(holders[0], &owner, &token, &value)
			return value, token, err
		}
	}
	return "", 0, ErrNotFound
}
