package conn

import (
	"errors"
	"slices"

	"github.com/redoubt-kv/redoubt/api/internal/pipeline"
	"github.com/redoubt-kv/redoubt/api/internal/subscriptions"
	"github.com/redoubt-kv/redoubt/engine"
	"github.com/redoubt-kv/redoubt/engine/resp"
	"github.com/redoubt-kv/redoubt/engine/slot"
)

// changeShardChannels is SSUBSCRIBE and SUNSUBSCRIBE in a sharded cluster. Each shard knows only
// its own subscriptions, so the counts in the replies come from the connection's copy of all.
func changeShardChannels(c *Conn, args [][]byte) error {
	c.Pipeline.Muting.Now = false // the replies count as messages
	cmd, names := c.Hub.Table.Named(args[0]), args[1:]
	subscribes := cmd.Flags&engine.Subscribes != 0
	if _, err := cmd.SlotOf(args); err != nil && subscribes {
		return err
	}
	if len(names) == 0 {
		for _, name := range slices.Sorted(c.Topics.Names(subscriptions.ShardChannel)) {
			names = append(names, []byte(name))
		}
	}
	c.Topics.ExpectChange()
	if err := c.sendShardChannels(args[0], names, subscribes); err != nil {
		return err
	}
	if !subscribes {
		c.Client.Out.EmitPushes(0) // no message follows the reply
	}
	confirm := func(name func(*resp.Writer)) {
		w := c.Reply()
		w.Push(3)
		w.BulkString(cmd.Name)
		name(w)
		w.Int(int64(c.Topics.Counts()[subscriptions.ShardChannel]))
	}
	if len(names) == 0 {
		confirm((*resp.Writer).Null)
	}
	for _, name := range names {
		c.Topics.Apply(cmd, [][]byte{args[0], name})
		confirm(func(w *resp.Writer) { w.Bulk(name) })
	}
	return nil
}

// sendShardChannels has the shards run the command, once for the names of each slot.
func (c *Conn) sendShardChannels(command []byte, names [][]byte, subscribes bool) (failure error) {
	var parts []pipeline.Part
	bySlot := map[int]int{}
	for _, name := range names {
		at := slot.Of(name)
		if i, known := bySlot[at]; known {
			parts[i].Op.Args = append(parts[i].Op.Args, name)
			continue
		}
		group := c.routing.layout.Slots.Owner(at)
		if subscribes {
			c.subscribeIn(group)
		}
		bySlot[at], parts = len(parts), append(parts, c.Part(group, [][]byte{command, name}))
	}
	inDoubt := false
	c.Pipeline.Scatter(parts, func(_ int, from *resp.Writer, end int, err error) {
		if err != nil {
			failure, inDoubt = err, true
			return
		}
		var reply []byte
		failed := from.NextFailed()
		from.Consume(end, func(b []byte, _ bool) {
			if failed {
				reply = append(reply, b...)
			}
		})
		if failed {
			failure, inDoubt = errors.New(string(reply[1:len(reply)-len("\r\n")])), inDoubt || len(parts) > 1
		}
	})
	if inDoubt {
		c.Pipeline.AbandonSubscriptions()
	}
	return failure
}

// subscribeIn comes before a subscription is sent to a shard.
func (c *Conn) subscribeIn(shard int) {
	if !slices.Contains(c.routing.subscribed, shard) {
		c.routing.subscribed = append(c.routing.subscribed, shard)
		c.Client.SubscribedIn[shard].Store(true)
		c.backendOf(shard).Listen(1)
	}
}

// leaveShards follows the end of the connection's last subscription.
func (c *Conn) leaveShards() {
	for _, shard := range c.routing.subscribed {
		c.Client.SubscribedIn[shard].Store(false)
		c.backendOf(shard).Listen(-1)
		c.Pipeline.Release(shard, c.Client.ID())
	}
	c.routing.subscribed = nil
}
