package torture

import (
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"os"
	"slices"
	"sync/atomic"
	"time"

	"github.com/redoubt-kv/redoubt/integration/internal/cluster"
)

// replyTimeout outlasts every step of a schedule, so a paused node gets to answer.
const replyTimeout = 15 * time.Second

// outcome is what a client knows of a command.
type outcome int

const (
	refused outcome = iota // UNAVAILABLE, or never sent: it must have had no effect
	open                   // UNCERTAIN, or no reply: it may take effect at any later time
	acked
)

// result is one command as its client saw it. Times are since the round began.
type result struct {
	outcome     outcome
	reply       cluster.Reply
	sent, ended time.Duration
}

// never is when an open command ends.
const never = time.Duration(math.MaxInt64)

// tally counts one workload's commands.
type tally struct{ acked, open, unavailable atomic.Int64 }

// client is one connection to one node, made again when it breaks. It sends no
// command twice.
type client struct {
	*round
	id       int
	node     *cluster.Node
	readOnly bool // whether it says READONLY, and so reads from its node's copy
	dice     *rand.Rand
	tally    *tally

	conn   *cluster.Conn
	values int
}

func cmd(args ...string) []string { return args }

// unique returns a value that no other call does in this round.
func (c *client) unique() string {
	c.values++
	return fmt.Sprintf("%d.%d", c.id, c.values)
}

// depth returns how many commands to pipeline.
func (c *client) depth() int { return pick(c.dice, 1, 1, 2, 3) }

func (c *client) connect() bool {
	if c.conn != nil {
		return true
	}
	conn, err := c.node.Dial()
	if err != nil {
		return false
	}
	c.conn, conn.Timeout = conn, replyTimeout
	if c.readOnly {
		if r, err := conn.Do("READONLY"); err != nil || r.Text != "OK" {
			c.hangUp()
		}
	}
	return c.conn != nil
}

func (c *client) hangUp() {
	if c.conn != nil {
		c.conn.Close()
		c.conn = nil
	}
}

func (c *client) do(args ...string) result { return c.pipeline(args)[0] }

// pipeline sends commands in one write.
func (c *client) pipeline(commands ...[]string) []result {
	results := make([]result, len(commands))
	if !c.connect() {
		return results
	}
	sent := c.now()
	err := c.conn.Send(commands...)
	for i := range results {
		r := result{outcome: open, sent: sent, ended: never}
		if err == nil {
			r.reply, err = c.conn.Receive()
		}
		switch {
		case err != nil || r.reply.Is("UNCERTAIN"):
			c.tally.open.Add(1)
		case r.reply.Is("UNAVAILABLE"):
			r.outcome = refused
			c.tally.unavailable.Add(1)
		default:
			r.outcome, r.ended = acked, c.now()
			c.tally.acked.Add(1)
			if r.reply.Err() != nil {
				c.violated("%s answered %q with %v", c.node.Name, commands[i], r.reply)
			}
		}
		results[i] = r
	}
	if errors.Is(err, cluster.ErrMalformed) || errors.Is(err, os.ErrDeadlineExceeded) {
		c.violated("%s, sent %q: %v", c.node.Name, commands, err)
	}
	if err != nil {
		c.hangUp()
	}
	return results
}

// transact runs commands between MULTI and EXEC, and returns the result of EXEC.
func (c *client) transact(commands ...[]string) result {
	results := c.pipeline(slices.Concat([][]string{{"MULTI"}}, commands, [][]string{{"EXEC"}})...)
	for _, r := range results[:len(results)-1] {
		// Only EXEC is an operation.
		switch r.outcome {
		case acked:
			c.tally.acked.Add(-1)
		case open:
			c.tally.open.Add(-1)
		}
	}
	return results[len(results)-1]
}

// insist repeats a command that is safe to repeat until it succeeds.
func (c *client) insist(args ...string) (r result) {
	err := cluster.Eventually(func() error {
		if r = c.do(args...); r.outcome != acked && c.node.Running() {
			return fmt.Errorf("the healed cluster does not answer %q: %v", args, r.reply)
		}
		return c.node.Crashed()
	})
	if err != nil {
		c.violated("%v", err)
	}
	return r
}
