// Package pubsub holds the publish and subscribe commands. All but PUBSUB go
// through the log, so subscribers on all nodes see one order.
package pubsub

import (
	"slices"

	"github.com/redoubt-kv/redoubt/engine/internal/core"
	"github.com/redoubt-kv/redoubt/engine/internal/cost"
	"github.com/redoubt-kv/redoubt/engine/internal/declare"
	"github.com/redoubt-kv/redoubt/engine/internal/nocopy"
)

const (
	// nameSteps is the price of sorting a name, or of adding or removing a subscription, with its reply.
	nameSteps = 30
	// sortedBytesPerStep is how much of a name is sorted and written in a step.
	sortedBytesPerStep = cost.BytesPerStep / 4
	// listedBytes is what a name takes in a temporary list.
	listedBytes = 16
)

// Family declares the pub/sub commands.
func Family() core.Family {
	const (
		inspect = core.PubSub | core.Loading | core.Stale
		listen  = inspect | core.NoScript | core.MayReplicate | core.WhileSubscribed
		join    = listen | core.Subscribes
		leave   = listen | core.Unsubscribes
		send    = inspect | core.Fast | core.MayReplicate
	)
	return core.Family{Group: "pubsub", Commands: []*core.Command{
		{
			Name: "subscribe", Arity: -2, Scope: core.OnControl, Flags: join, Since: "2.0.0", Syntax: "channel [channel ...]",
			Summary: "Receive the messages of channels.", Handler: subscribe(core.Channel),
		},
		{
			Name: "psubscribe", Arity: -2, Scope: core.OnControl, Flags: join | core.OnPatterns, Since: "2.0.0", Syntax: "pattern [pattern ...]",
			Summary: "Receive the messages of all channels that match patterns.", Handler: subscribe(core.Pattern),
		},
		{
			Name: "ssubscribe", Arity: -2, Scope: core.Spanning, Flags: join | core.OnShardChannels, Keys: declare.AllKeys("not_key"), Since: "7.0.0", Syntax: "shardchannel [shardchannel ...]",
			Summary: "Receive the messages of shard channels.", Handler: subscribe(core.ShardChannel),
		},
		{
			Name: "unsubscribe", Arity: -1, Scope: core.OnControl, Flags: leave, Since: "2.0.0", Syntax: "[channel [channel ...]]",
			Summary: "Leave some or all channels.", Handler: unsubscribe(core.Channel),
		},
		{
			Name: "punsubscribe", Arity: -1, Scope: core.OnControl, Flags: leave | core.OnPatterns, Since: "2.0.0", Syntax: "[pattern [pattern ...]]",
			Summary: "Leave some or all patterns.", Handler: unsubscribe(core.Pattern),
		},
		{
			Name: "sunsubscribe", Arity: -1, Scope: core.Spanning, Flags: leave | core.OnShardChannels, Keys: declare.AllKeys("not_key"), Since: "7.0.0", Syntax: "[shardchannel [shardchannel ...]]",
			Summary: "Leave some or all shard channels.", Handler: unsubscribe(core.ShardChannel),
		},
		{
			Name: "publish", Arity: 3, Flags: send, Since: "2.0.0", Syntax: "channel message",
			Summary: "Send a message to a channel's subscribers on all nodes.", Handler: publish(core.Channel),
		},
		{
			Name: "spublish", Arity: 3, Flags: send, Keys: declare.Key("not_key"), Since: "7.0.0", Syntax: "shardchannel message",
			Summary: "Send a message to a shard channel's subscribers on all nodes.", Handler: publish(core.ShardChannel),
		},
		{Name: "pubsub", Arity: -2, Since: "2.8.0", Summary: "Inspect the cluster's subscriptions.", Subcommands: []*core.Command{
			{
				Name: "channels", Arity: -2, Scope: core.OnControl, Flags: inspect, Since: "2.8.0", Syntax: "[pattern]",
				Summary: "List channels that have subscribers.", Handler: channels(core.Channel),
			},
			{
				Name: "shardchannels", Arity: -2, Scope: core.Spanning, Flags: inspect, Since: "7.0.0", Syntax: "[pattern]",
				Summary: "List shard channels that have subscribers.", Handler: channels(core.ShardChannel),
			},
			{
				Name: "numsub", Arity: -2, Scope: core.OnControl, Flags: inspect, Since: "2.8.0", Syntax: "[channel [channel ...]]",
				Summary: "Count the subscribers of channels.", Handler: numSub(core.Channel),
			},
			{
				Name: "shardnumsub", Arity: -2, Scope: core.Spanning, Flags: inspect, Since: "7.0.0", Syntax: "[shardchannel [shardchannel ...]]",
				Summary: "Count the subscribers of shard channels.", Handler: numSub(core.ShardChannel),
			},
			{Name: "numpat", Arity: 2, Scope: core.OnControl, Flags: inspect, Since: "2.8.0", Summary: "Count the distinct patterns in use.", Handler: numPat},
			declare.HelpCommand("6.2.0"),
		}},
	}}
}

func subscribe(topic core.Topic) core.Handler {
	return func(c *core.Ctx, args [][]byte) error {
		if topic == core.ShardChannel && c.Nested() {
			return core.Errorf("SSUBSCRIBE isn't allowed for a DENY BLOCKING client")
		}
		visitNames(c, args[1:])
		if err := c.AdmitSubscriptions(topic, args[1:]); err != nil {
			return err
		}
		for _, name := range args[1:] {
			c.Subscribe(topic, name)
			confirm(c, topic, name, true)
		}
		return nil
	}
}

func unsubscribe(topic core.Topic) core.Handler {
	return func(c *core.Ctx, args [][]byte) error {
		names := args[1:]
		if len(names) == 0 {
			names = nil
			for _, name := range c.Subscribed(topic) {
				names = append(names, nocopy.Bytes(name))
			}
		}
		for _, name := range names {
			c.Charge(nameSteps + int64(len(name)/cost.BytesPerStep)) // never refused, as it frees memory
			c.Unsubscribe(topic, name)
			confirm(c, topic, name, true)
		}
		if len(names) == 0 {
			confirm(c, topic, nil, false)
		}
		return nil
	}
}

func visitNames(c *core.Ctx, names [][]byte) {
	for _, name := range names {
		c.Visit(nameSteps + int64(len(name)/cost.BytesPerStep))
	}
}

// confirm writes one of the replies, which these commands give per name.
func confirm(c *core.Ctx, topic core.Topic, name []byte, named bool) {
	c.Out.Push(3)
	c.Out.BulkString(c.Cmd.Name)
	if named {
		c.Out.Bulk(name)
	} else {
		c.Out.Null()
	}
	if topic == core.ShardChannel {
		c.Out.Int(int64(c.SubscribedCount(topic)))
	} else {
		c.Out.Int(int64(c.SubscribedCount(core.Channel) + c.SubscribedCount(core.Pattern)))
	}
}

func publish(topic core.Topic) core.Handler {
	return func(c *core.Ctx, args [][]byte) error {
		if c.ReadOnly {
			return core.ErrNeedsLog
		}
		c.Out.Int(int64(c.Publish(topic, args[1], args[2])))
		return nil
	}
}

func channels(topic core.Topic) core.Handler {
	return func(c *core.Ctx, args [][]byte) error {
		if len(args) > 3 {
			return core.Errorf("unknown subcommand or wrong number of arguments for '%s'. Try PUBSUB HELP.", args[1])
		}
		c.Visit(nameSteps * int64(c.ActiveCount(topic)))
		c.Borrow(listedBytes * int64(c.ActiveCount(topic)))
		names := slices.DeleteFunc(c.ActiveNames(topic), func(name string) bool {
			c.Visit(int64(len(name) / sortedBytesPerStep))
			c.ChargeLevel1(nameSteps)
			return len(args) == 3 && !c.Selects(args[2], nocopy.Bytes(name))
		})
		c.Out.Array(len(names))
		for _, name := range names {
			c.Out.BulkString(name)
		}
		return nil
	}
}

func numSub(topic core.Topic) core.Handler {
	return func(c *core.Ctx, args [][]byte) error {
		c.Out.Array(2 * len(args[2:]))
		for _, name := range args[2:] {
			c.Visit(cost.LookupSteps + int64(len(name)/cost.BytesPerStep))
			c.Out.Bulk(name)
			c.Out.Int(int64(c.Subscribers(topic, name)))
		}
		return nil
	}
}

func numPat(c *core.Ctx, _ [][]byte) error {
	c.Out.Int(int64(c.ActiveCount(core.Pattern)))
	return nil
}
