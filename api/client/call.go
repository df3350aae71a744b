package client

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/redis/go-redis/v9"
)

// retryPause is the least pause after every node has failed once.
const retryPause = 50 * time.Millisecond

// policy says how a call is tried. The zero value suits any write.
type policy struct {
	repeatable bool          // applying it twice does no harm
	patient    bool          // only its context bounds it
	perAttempt time.Duration // if not zero, how long one node gets
}

// outcome is what an attempt's error says about its command.
type outcome int

const (
	answered   outcome = iota // the reply stands, whether it is an error or not
	notApplied                // and never will be
	unknown
)

func outcomeOf(err error) outcome {
	var dial *dialError
	var reply redis.Error
	switch {
	case err == nil:
		return answered
	case errors.As(err, &dial), redis.HasErrorPrefix(err, "UNAVAILABLE"), redis.HasErrorPrefix(err, "max number of clients"):
		return notApplied
	case errors.As(err, &reply) && !redis.HasErrorPrefix(err, "UNCERTAIN"):
		return answered
	}
	return unknown
}

// attempt is one try of a call, on a connection that nothing else is using.
type attempt func(context.Context, *redis.Client) error

// call tries one node after another until one answers.
func (c *Client) call(caller context.Context, p policy, try attempt) error {
	ctx, cancel := context.WithCancel(caller)
	defer cancel()
	defer context.AfterFunc(c.open, cancel)()
	if !p.patient {
		defer time.AfterFunc(c.timeout, cancel).Stop()
	}
	var failure error
	for tries := 1; ctx.Err() == nil && c.open.Err() == nil; tries++ {
		index := c.current.Load()
		n := c.nodes[index]
		err := n.run(ctx, p.perAttempt, try)
		result := outcomeOf(err)
		if result == answered {
			return err
		}
		if caller.Err() == nil {
			c.current.CompareAndSwap(index, (index+1)%int32(len(c.nodes)))
		}
		if ctx.Err() == nil {
			// Not wrapped: one attempt's timeout must not pass for the caller's.
			failure = errors.New(n.options.Addr + ": " + err.Error())
		}
		if result == unknown && !p.repeatable {
			return c.giveUp(caller, ErrUncertain, failure)
		}
		if tries%len(c.nodes) == 0 {
			sleep(ctx, retryPause+rand.N(retryPause))
		}
	}
	return c.giveUp(caller, ErrUnavailable, failure)
}

// giveUp returns kind, with the reasons that there are.
func (c *Client) giveUp(caller context.Context, kind, failure error) error {
	ended := cmp.Or(context.Cause(c.open), caller.Err())
	if ended != nil && failure != nil {
		return fmt.Errorf("%w: %w: %w", kind, ended, failure)
	}
	return fmt.Errorf("%w: %w", kind, cmp.Or(ended, failure, fmt.Errorf("no reply in %v", c.timeout)))
}

func (c *Client) do(ctx context.Context, p policy, args ...any) (reply any, err error) {
	err = c.call(ctx, p, func(ctx context.Context, conn *redis.Client) (err error) {
		reply, err = conn.Do(ctx, args...).Result()
		return err
	})
	return reply, err
}

// sleep reports whether d passed before ctx ended.
func sleep(ctx context.Context, d time.Duration) bool {
	timer := time.NewTimer(d)
	defer timer.Stop()
	select {
	case <-timer.C:
		return true
	case <-ctx.Done():
		return false
	}
}
