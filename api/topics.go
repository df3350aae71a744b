package api

import (
	"maps"
	"strings"
	"sync/atomic"

	"github.com/redoubt-kv/redoubt/engine"
	"github.com/redoubt-kv/redoubt/engine/resp"
)

// topics mirrors a connection's subscriptions, which the state machine holds. It
// follows the replies, since a subscription can be refused.
type topics struct {
	names map[string]map[string]struct{} // by prefix: "", "p" or "s"
	left  int                            // how many names have left those maps
	// active is set from before the first subscription is sent. Others read it.
	active atomic.Bool
	// confirmed says that the client has been told of subscriptions, and
	// changed that this run alters them.
	confirmed, changed bool
	unanswered         []topicChange // of this run, in order
}

type topicChange struct {
	step int
	cmd  *engine.Command
	args [][]byte
}

func changesSubscriptions(cmd *engine.Command) bool {
	return cmd.Group == "pubsub" && strings.HasSuffix(cmd.Name, "subscribe")
}

func parseSubscription(cmd *engine.Command) (prefix string, leaves bool) {
	return strings.CutSuffix(strings.TrimSuffix(cmd.Name, "subscribe"), "un")
}

func (t *topics) count() int { return len(t.names[""]) + len(t.names["p"]) + len(t.names["s"]) }

// await follows the run's last operation, which changes subscriptions.
func (t *topics) await(c *conn, cmd *engine.Command, args [][]byte) {
	t.expectChange(c)
	t.unanswered = append(t.unanswered, topicChange{len(c.run.steps) - 1, cmd, args})
}

// answered is called for each step of a run, before its reply is consumed.
func (t *topics) answered(c *conn, step int, reply *resp.Writer) {
	if len(t.unanswered) == 0 || t.unanswered[0].step != step {
		return
	}
	change := t.unanswered[0]
	t.unanswered = t.unanswered[1:]
	if !reply.NextFailed() {
		t.note(c, change.cmd, change.args)
		t.confirmed = t.confirmed || t.count() > 0
	}
}

// note follows a command that has run.
func (t *topics) note(c *conn, cmd *engine.Command, args [][]byte) {
	if !changesSubscriptions(cmd) {
		return
	}
	t.expectChange(c)
	prefix, leaves := parseSubscription(cmd)
	before := t.count()
	if len(args) == 1 {
		clear(t.names[prefix])
	}
	for _, name := range args[1:] {
		if leaves {
			delete(t.names[prefix], string(name))
		} else {
			t.names[prefix][string(name)] = struct{}{}
		}
	}
	t.left += max(before-t.count(), 0)
	if t.left > t.count() {
		t.shrink()
	}
}

// shrink gives back the room of the names that have left, which a map keeps.
func (t *topics) shrink() {
	for prefix, names := range t.names {
		t.names[prefix] = maps.Collect(maps.All(names))
	}
	t.left = 0
}

func (t *topics) expectChange(c *conn) {
	if t.changed = true; !t.active.Swap(true) {
		t.names = map[string]map[string]struct{}{"": {}, "p": {}, "s": {}}
		c.server.node.Listen(1)
	}
}

// repliesTo returns how many replies a command gives: for these, one per name.
func (t *topics) repliesTo(cmd *engine.Command, args [][]byte) int {
	if !changesSubscriptions(cmd) {
		return 1
	}
	if prefix, _ := parseSubscription(cmd); len(args) == 1 {
		return max(1, len(t.names[prefix]))
	}
	return len(args) - 1
}

// failed handles a run that got no answer. If that leaves earlier subscriptions
// in doubt, closing is the one signal that makes every client subscribe afresh.
func (t *topics) failed(c *conn) {
	if t.changed {
		c.closing = c.closing || t.confirmed
		c.forgetSubscriptions()
	}
}

// settled ends a run.
func (t *topics) settled(c *conn) {
	if t.changed {
		t.unanswered = nil
		if t.changed, t.confirmed = false, t.count() > 0; !t.confirmed {
			t.deactivate(c)
		}
	}
}

func (t *topics) deactivate(c *conn) (wasActive bool) {
	if t.names, t.confirmed, wasActive = nil, false, t.active.Swap(false); wasActive {
		c.server.node.Listen(-1)
	}
	return wasActive
}

func (c *conn) forgetSubscriptions() {
	if c.topics.deactivate(c) {
		c.release(c.id)
	}
}

// inSubscriberMode reports whether replies must look like messages, as RESP2
// cannot tell the two apart.
func (c *conn) inSubscriberMode() bool {
	return (c.feed.active || c.topics.names != nil && c.topics.count() > 0) && !c.resp3.Load()
}

func (c *conn) checkSubscriberMode(cmd *engine.Command) error {
	if len(c.topics.unanswered) > 0 && !changesSubscriptions(cmd) {
		c.finishRun() // the mode depends on the answers
	}
	c.noticeEndedSubscriptions()
	if !c.inSubscriberMode() || changesSubscriptions(cmd) || changesConfigSubscriptions(cmd) ||
		cmd.FullName == "ping" || cmd.FullName == "quit" || cmd.FullName == "reset" {
		return nil
	}
	return engine.Errorf("Can't execute '%s': only (P|S)SUBSCRIBE / (P|S)UNSUBSCRIBE / PING / QUIT / RESET are allowed in this context", cmd.FullName)
}

func (c *conn) pongAsMessage(args [][]byte) {
	w := c.reply()
	w.Array(2)
	w.BulkString("pong")
	if len(args) == 2 {
		w.Bulk(args[1])
	} else {
		w.Bulk(nil)
	}
}
