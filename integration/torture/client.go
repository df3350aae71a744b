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
	shared "github.com/redoubt-kv/redoubt/integration/internal/workload"
)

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

	conn     *cluster.Conn
	values   int
	wait     wait
	rebuffed bool // whether a command of its last pipeline failed
}

func cmd(args ...string) []string { return args }

// unique returns a value that no other call does in this round.
func (c *client) unique() string {
	c.values++
	return fmt.Sprintf("%d.%d", c.id, c.values)
}

func (c *client) connect() bool {
	if c.conn != nil {
		return true
	}
	conn, err := c.node.Dial()
	if err != nil {
		return false
	}
	c.conn = conn
	if c.readOnly {
		c.wait.begin(cmd("READONLY"))
		defer c.wait.end()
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
	c.commands.Add(int64(len(commands)))
	c.wait.begin(commands[0])
	defer c.wait.end()
	err := c.conn.Send(commands...)
	for i := range results {
		r := result{outcome: open, sent: sent, ended: never}
		if err == nil {
			c.wait.advance(commands[i])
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
			if r.reply.Err() != nil && !shared.IsAnswer(r.reply) {
				c.violated("%s answered %.60q with %v", c.node.Name, commands[i], r.reply)
			}
		}
		results[i] = r
	}
	c.rebuffed = slices.ContainsFunc(results, func(r result) bool { return r.outcome != acked })
	if errors.Is(err, cluster.ErrMalformed) || errors.Is(err, os.ErrDeadlineExceeded) {
		c.violated("%s, sent %.60q: %v", c.node.Name, commands, err)
	}
	if err != nil {
		c.hangUp()
	}
	return results
}

// transact runs commands between MULTI and EXEC, and returns the result of EXEC.
func (c *client) transact(commands ...[]string) result {
	return c.operate(transaction(commands))[0]
}

func transaction(commands [][]string) [][]string {
	return slices.Concat([][]string{{"MULTI"}}, commands, [][]string{{"EXEC"}})
}

// operate sends groups of commands in one pipeline. Each is one operation, with the
// result of its last command.
func (c *client) operate(groups ...[][]string) (lasts []result) {
	results := c.pipeline(slices.Concat(groups...)...)
	for _, group := range groups {
		last := len(group) - 1
		for _, r := range results[:last] {
			switch r.outcome {
			case acked:
				c.tally.acked.Add(-1)
			case open:
				c.tally.open.Add(-1)
			}
		}
		lasts, results = append(lasts, results[last]), results[last+1:]
	}
	return lasts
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
