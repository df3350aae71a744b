package conn

import (
	"github.com/redoubt-kv/redoubt/api/internal/subscriptions"
	"github.com/redoubt-kv/redoubt/engine"
	"github.com/redoubt-kv/redoubt/engine/resp"
)

// setSubscribed hears from the connection's subscriptions.Mirror.
func (c *Conn) setSubscribed(active bool) {
	c.Client.Subscribed.Store(active)
	if active {
		c.Hub.Backend.Listen(1)
	} else {
		c.Hub.Backend.Listen(-1)
		c.leaveShards()
	}
}

func (c *Conn) forgetPortTopics() {
	if c.port.Topics != nil {
		c.port.Topics.Forget(c)
	}
}

// inSubscriberMode reports whether replies must look like messages, as RESP2
// cannot tell the two apart.
func (c *Conn) inSubscriberMode() bool {
	return (c.feed.active || c.Topics.Len() > 0) && !c.Client.RESP3()
}

// checkSubscriberMode refuses what a client may not send in that mode.
func (c *Conn) checkSubscriberMode(cmd *engine.Command) error {
	if c.Topics.IsAwaiting() && cmd.Flags&subscriptions.Changing == 0 {
		c.finishRun() // the mode depends on the answers
	}
	if c.feed.active && !c.Client.HasConfigSubscriptions() {
		// The node has ended the last one. The client is told so before it gets a reply that shows it.
		c.finishRun()
		c.Client.Out.EmitPushes(0)
		c.feed.active = false
	}
	if !c.inSubscriberMode() || cmd.Flags&engine.WhileSubscribed != 0 {
		return nil
	}
	return engine.Errorf("Can't execute '%s': only (P|S)SUBSCRIBE / (P|S)UNSUBSCRIBE / PING / QUIT / RESET are allowed in this context", cmd.FullName)
}

// writePongMessage is the reply to PING in subscriber mode.
func writePongMessage(w *resp.Writer, args [][]byte) {
	w.Array(2)
	w.BulkString("pong")
	if len(args) == 2 {
		w.Bulk(args[1])
	} else {
		w.Bulk(nil)
	}
}
