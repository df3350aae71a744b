package client

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/redis/go-redis/v9"
)

// minOnceTTL leaves Once some time to retry in.
const minOnceTTL = time.Second

var errTooLate = errors.New("the kept reply may expire before another attempt arrives")

// Do sends a command that has no method here, such as CFG.TOUCH. It treats it as a
// write, so it does not repeat one that may have been applied. It refuses a command that
// changes its connection's state, as SELECT, MULTI and SUBSCRIBE do.
func (c *Client) Do(ctx context.Context, args ...any) *redis.Cmd {
	result := redis.NewCmd(ctx, args...)
	err := command(args).check()
	if err != nil {
		result.SetErr(err)
		return result
	}
	var p policy
	if command(args).mayBlock() {
		p.block = forever
	}
	result.SetErr(c.call(ctx, p, func(ctx context.Context, conn *conn) error {
		reply, err := conn.send(ctx, args)
		result.SetVal(reply)
		return err
	}))
	return result
}

// Once is like Do, but sends the command again when its outcome is unknown, even if its
// node has died, and still applies it only once. The server keeps the reply at key for
// ttl, which is at least a second. Use a new key for each request. On a sharded cluster it
// must share a {hash tag} with the command's keys.
//
// No attempt starts later than half of ttl after the first, and then the error is
// [ErrUncertain]. A frozen node runs what it was sent when it thaws, so choose a ttl that
// is longer than any node stays frozen.
func (c *Client) Once(ctx context.Context, key string, ttl time.Duration, args ...any) *redis.Cmd {
	result := redis.NewCmd(ctx, args...)
	err := command(args).check()
	if ttl < minOnceTTL {
		err = fmt.Errorf("the TTL must be at least %v", minOnceTTL)
	}
	if err != nil {
		result.SetErr(err)
		return result
	}
	wrapped := append(command{"ONCE", key, ttl.Milliseconds()}, args...)
	began, mayHaveRun := time.Now(), false
	err = c.call(ctx, policy{repeatable: true, retryFor: ttl / 2}, func(ctx context.Context, conn *conn) error {
		if mayHaveRun && time.Since(began) >= ttl/2 { // connecting took the rest
			return &unsentError{errTooLate}
		}
		reply, err := conn.send(ctx, wrapped)
		result.SetVal(reply)
		mayHaveRun = mayHaveRun || outcomeOf(err) == unknown
		return err
	})
	switch {
	case !mayHaveRun:
	case errors.Is(err, ErrUnavailable):
		err = c.giveUp(ctx, ErrUncertain, errors.New("no later attempt was answered"))
	case isFull(err), isWithheld(err), hasCode(err, "WRONGPASS", "NOAUTH"):
		// A refusal of the repeat says nothing of the earlier attempt.
		err = fmt.Errorf("%w: %w", ErrUncertain, err)
	}
	result.SetErr(err)
	return result
}

// send runs a user's command.
//
// A script can fail with the very words that a node uses for "not applied". So it goes in
// a transaction, where its own error is an element of EXEC's reply and the node's is not.
func (c *conn) send(ctx context.Context, cmd command) (any, error) {
	switch {
	case !cmd.runsScript():
		return c.Do(ctx, cmd...).Result()
	case c.multiRefused:
		return bareScriptReply(c.Do(ctx, cmd...))
	}
	pipe := c.Pipeline()
	multi, script, exec := pipe.Do(ctx, "MULTI"), pipe.Do(ctx, cmd...), pipe.Do(ctx, "EXEC")
	_, _ = pipe.Exec(ctx) // each command has its error
	switch {
	case multi.Err() != nil:
		c.multiRefused = hasCode(multi.Err(), "NOPERM")
		c.spoiled = !c.multiRefused
		return bareScriptReply(script)
	case hasCode(exec.Err(), "EXECABORT", "OOM"):
		// Nothing ran. Alone it gets its own error, or runs although memory is full.
		if outcomeOf(script.Err()) == notApplied {
			return nil, script.Err()
		}
		return bareScriptReply(c.Do(ctx, cmd...))
	case exec.Err() != nil:
		return nil, exec.Err()
	}
	elements, _ := exec.Val().([]any)
	if len(elements) != 1 {
		return nil, unexpected(exec.Val())
	}
	switch element := elements[0].(type) {
	case nil:
		return nil, redis.Nil
	case error:
		return nil, ran(element)
	default:
		return element, nil
	}
}

// bareScriptReply is for a script that ran outside a transaction, where nothing tells
// its own UNAVAILABLE from the node's.
func bareScriptReply(script *redis.Cmd) (any, error) {
	if hasCode(script.Err(), "UNAVAILABLE") {
		return nil, errors.New("the script or its node said: " + script.Err().Error())
	}
	return script.Result()
}
