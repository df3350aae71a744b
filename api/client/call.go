package client

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"sync/atomic"
	"time"
)

const (
	// retryPause is the least pause after every node has failed once.
	retryPause = 50 * time.Millisecond
	// replyPatience is how long a connection may be silent when a reply is due. It is
	// above the default command timeout, after which a node without a quorum says so.
	replyPatience = 3 * time.Second
	// A node that accepts connections but does not reply may only be slow. A call's
	// patience doubles with each round of those, up to this factor.
	maxPatienceFactor = 8

	// shortBlock is how long one request waits for a change. A blocked connection takes
	// no ping, so only the reply shows that its node is alive.
	shortBlock = 2 * time.Second
	forever    = time.Duration(math.MaxInt64)
)

// policy says how a call is tried. The zero value suits any write.
type policy struct {
	repeatable bool          // applying it twice does no harm
	patient    bool          // only its context bounds it
	block      time.Duration // how long the server may hold the reply back on purpose
	patience   time.Duration // if not zero, it replaces replyPatience
	perAttempt time.Duration // if not zero, how long one node gets
	retryFor   time.Duration // if not zero, no attempt starts later
	checks     bool          // even a connection that was just used is checked first
	lingers    bool          // an abandoned attempt goes on, and may outlive the call
	elsewhere  bool          // it starts at another address than other calls do
}

// attempt is one try of a call, on a connection that nothing else is using.
type attempt func(context.Context, *conn) error

// call tries one node after another until one answers.
func (c *Client) call(caller context.Context, p policy, try attempt) error {
	ctx, cancel := context.WithCancel(caller)
	defer cancel()
	defer context.AfterFunc(c.open, cancel)()
	if !p.patient {
		defer time.AfterFunc(c.timeout, cancel).Stop()
	}
	cursor := &c.current
	if p.elsewhere {
		cursor = &c.spare
	}
	began, factor := time.Now(), time.Duration(1)
	var failure error
	for tries := 1; ctx.Err() == nil && c.open.Err() == nil; tries++ {
		n := c.nodes[cursor.Load()]
		err := n.run(ctx, p, factor*cmp.Or(p.patience, replyPatience), try)
		result := outcomeOf(err)
		if result == answered {
			return replyError(err)
		}
		if caller.Err() == nil {
			c.moveOn(cursor, n)
		}
		if ctx.Err() == nil {
			// Not wrapped: one attempt's timeout must not pass for the caller's.
			failure = errors.New(n.options.Addr + ": " + err.Error())
		}
		if result == unknown && !p.repeatable {
			return c.giveUp(caller, ErrUncertain, failure)
		}
		if tries%len(c.nodes) == 0 {
			if errors.Is(err, errSilent) {
				factor = min(2*factor, maxPatienceFactor)
			}
			sleep(ctx, retryPause+rand.N(retryPause))
		}
		if p.retryFor > 0 && time.Since(began) >= p.retryFor {
			break
		}
	}
	return c.giveUp(caller, ErrUnavailable, failure)
}

// moveOn leaves an address that has failed. Its idle connections go, since any of them
// may lead to the same node.
func (c *Client) moveOn(cursor *atomic.Int32, failed *node) {
	failed.closeIdle()
	index, count := int32(slices.Index(c.nodes, failed)), int32(len(c.nodes))
	next := (index + 1) % count
	moved := cursor.CompareAndSwap(index, next)
	if moved && cursor == &c.current && count > 2 { // the spare stays another, if a third is left
		c.spare.CompareAndSwap(next, (next+1)%count)
	}
}

// giveUp returns kind, with the reasons that there are.
func (c *Client) giveUp(caller context.Context, kind, failure error) error {
	ended := cmp.Or(context.Cause(c.open), caller.Err())
	if ended != nil && failure != nil {
		return fmt.Errorf("%w: %w: %w", kind, ended, failure)
	}
	return fmt.Errorf("%w: %w", kind, cmp.Or(ended, failure, fmt.Errorf("no reply in %v", c.timeout)))
}

// do sends one of this package's own commands.
func (c *Client) do(ctx context.Context, p policy, args ...any) (reply any, err error) {
	err = c.call(ctx, p, func(ctx context.Context, conn *conn) (err error) {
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
