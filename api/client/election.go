package client

import (
	"context"
	"errors"
	"time"

	"github.com/redis/go-redis/v9"
)

// observeEvery is how often an observer asks where LOCK.OBSERVE is withheld.
const observeEvery = 250 * time.Millisecond

// Leader is who leads an election. The zero value means that nobody does.
type Leader struct {
	Value string
	Token int64
}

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
	return c.leader(ctx, policy{repeatable: true}, key)
}

func (c *Client) leader(ctx context.Context, p policy, key string) (value string, token int64, err error) {
	reply, err := c.do(ctx, p, "LOCK.INFO", key)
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

// Observe calls handle with the leader of the election at key, and again whenever that or
// its value is another. A term that begins and ends between two calls is skipped. It waits
// through any outage, and returns as [Config.Watch] does.
func (c *Client) Observe(ctx context.Context, key string, handle func(Leader) error) error {
	o := observer{client: c, key: key}
	var seen *Leader
	for {
		leader, err := o.next(ctx, seen)
		if ctx.Err() != nil {
			return ctx.Err()
		}
		if err == nil && (seen == nil || leader != *seen) {
			seen = &leader
			err = handle(leader)
		}
		if err != nil {
			return err
		}
	}
}

// observer is the state of one Observe.
type observer struct {
	client    *Client
	key       string
	pollUntil time.Time
}

// next returns the leader: at once if none was seen, or else when it changes or a short
// while has passed.
func (o *observer) next(ctx context.Context, seen *Leader) (leader Leader, err error) {
	p := policy{repeatable: true, patient: true}
	if time.Now().After(o.pollUntil) {
		leader, err = o.await(ctx, p, seen)
		if !isWithheld(err) {
			return leader, err
		}
		o.pollUntil = time.Now().Add(pollFor)
	}
	if seen != nil {
		sleep(ctx, observeEvery)
	}
	leader.Value, leader.Token, err = o.client.leader(ctx, p, o.key)
	if errors.Is(err, ErrNotFound) {
		return Leader{}, nil
	}
	return leader, err
}

func (o *observer) await(ctx context.Context, p policy, seen *Leader) (leader Leader, err error) {
	args := []any{"LOCK.OBSERVE", o.key, 0}
	if seen != nil {
		p.block = shortBlock
		args = []any{"LOCK.OBSERVE", o.key, seen.Token, "BLOCK", shortBlock.Milliseconds()}
		if seen.Token != 0 {
			args = append(args, "VALUE", seen.Value)
		}
	}
	reply, err := o.client.do(ctx, p, args...)
	if errors.Is(err, redis.Nil) {
		return Leader{}, nil
	}
	if err == nil {
		var owner string
		err = scan(reply, &owner, &leader.Token, &leader.Value)
	}
	return leader, err
}
