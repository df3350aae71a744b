package client

import (
	"context"
	"errors"

	"github.com/redis/go-redis/v9"
)

// errGuardFailed means that a transaction applied nothing, because of a guard.
var errGuardFailed = errors.New("a guard failed")

// transact applies cmds as one transaction, and leaves each its reply. It returns the
// first error among those, other than an absent key's.
//
// The first command must be this package's own. If EXEC as a whole fails, every command
// gets its error, and only the first can be trusted not to have made that up.
func (c *Client) transact(ctx context.Context, cmds []redis.Cmder) error {
	return c.call(ctx, policy{}, func(ctx context.Context, conn *conn) error {
		err := conn.prepare(ctx, replyPatience, conn.tryMulti)
		if err != nil {
			return err
		}
		tx := conn.TxPipeline()
		for _, cmd := range cmds {
			cmd.SetErr(nil)
			_ = tx.Process(ctx, cmd) // it only queues
		}
		_, err = tx.Exec(ctx)
		switch verdict := cmds[0].Err(); {
		case errors.Is(verdict, redis.TxFailedErr):
			return ran(errGuardFailed)
		case hasCode(verdict, "EXECABORT"):
			return abortReason(cmds)
		case verdict != nil:
			return verdict
		case err != nil && !is[redis.Error](err):
			return err
		}
		for _, cmd := range cmds {
			if err := cmd.Err(); err != nil && !errors.Is(err, redis.Nil) {
				conn.spoiled = true // go-redis may have stopped in the middle of a reply
				if !is[redis.Error](err) {
					return err
				}
				return ran(err)
			}
		}
		return nil
	})
}

// tryMulti fails if MULTI is refused. go-redis sends a transaction in one piece, so its
// commands would then run one by one, whatever the guards say.
func (c *conn) tryMulti(ctx context.Context) error {
	pipe := c.Pipeline()
	multi, discard := pipe.Do(ctx, "MULTI"), pipe.Do(ctx, "DISCARD")
	_, _ = pipe.Exec(ctx) // each command has its error
	if multi.Err() != nil || discard.Err() == nil {
		return multi.Err()
	}
	// The refusal of DISCARD has doomed the transaction, which EXEC ends.
	err := c.Do(ctx, "EXEC").Err()
	if hasCode(err, "EXECABORT") {
		return nil
	}
	c.spoiled = true
	return err
}

// abortReason returns EXEC's error, unless a command could not be queued for lack of a
// quorum, or because its key is in another slot.
func abortReason(cmds []redis.Cmder) error {
	for _, cmd := range cmds {
		if outcomeOf(cmd.Err()) == notApplied || hasCode(cmd.Err(), "CROSSSLOT") {
			return cmd.Err()
		}
	}
	return cmds[0].Err()
}

// record returns the commands that queue adds, on a pipeline that cannot send them
// unguarded.
func record(queue func(redis.Pipeliner) error) ([]redis.Cmder, error) {
	closed := redis.NewClient(&redis.Options{Protocol: 2, PoolSize: 1, PipelinePoolSize: -1, MaxRetries: -1})
	if err := closed.Close(); err != nil {
		return nil, err
	}
	pipe := closed.Pipeline()
	err := queue(pipe)
	if err != nil {
		return nil, err
	}
	for _, cmd := range pipe.Cmds() {
		err = command(cmd.Args()).check()
		if err != nil {
			return nil, err
		}
	}
	return pipe.Cmds(), nil
}
