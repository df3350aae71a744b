package conn

import (
	"errors"
	"slices"

	"github.com/redoubt-kv/redoubt/api/internal/backend"
	"github.com/redoubt-kv/redoubt/api/internal/changefeed"
	"github.com/redoubt-kv/redoubt/api/internal/input"
	"github.com/redoubt-kv/redoubt/api/internal/request"
	"github.com/redoubt-kv/redoubt/engine"
	"github.com/redoubt-kv/redoubt/engine/slot"
)

var errFeedDiverged = errors.New("UNAVAILABLE this node's data differs from the majority's: subscribe at another node")

// ConfigCommands declares the subscriptions to config stores.
func ConfigCommands(d Declarations) engine.Family {
	const flags = engine.NoScript | engine.NoMulti | engine.WhileSubscribed
	return engine.Family{Group: "config", Commands: []*engine.Command{
		d.With(subscribeToConfig, engine.Command{
			Name: "cfg.subscribe", Arity: -3, Flags: flags | engine.ReadOnly, Level: engine.Level2,
			Keys:   []engine.KeySpec{{Flags: "RO access", Index: 1}},
			Path:   engine.ConfigSubscriptionPrefix,
			Syntax: "key after-revision [PREFIX prefix]", Summary: "Have the changes after a revision pushed to the connection.",
		}),
		d.With(unsubscribeFromConfig, engine.Command{
			Name: "cfg.unsubscribe", Arity: -1, Flags: flags, ACL: "read", Level: engine.Level2,
			Syntax: "[id [id ...]]", Summary: "End some or all of the connection's config subscriptions.",
		}),
	}}
}

// configFeed is what a connection notes of its config subscriptions, which Client.Feed holds.
type configFeed struct {
	// active says that the client may know of subscriptions.
	active bool
	// caughtUpAt is the input's Receipts when the node last caught up for a subscription, in
	// the groups of caughtUp.
	caughtUpAt uint64
	caughtUp   []int
}

// catchUp gets the local replica every revision, and every user, that the client may know of.
// Once is enough for the commands that arrived together.
func (f *configFeed) catchUp(group int, b backend.Backend, in *input.Input) error {
	if f.caughtUpAt != in.Receipts() {
		f.caughtUpAt, f.caughtUp = in.Receipts(), f.caughtUp[:0]
	}
	if slices.Contains(f.caughtUp, group) {
		return nil
	}
	if err := b.CatchUp(in.Arrival); err != nil {
		return err
	}
	if b.Diverged() {
		return errFeedDiverged
	}
	f.caughtUp = append(f.caughtUp, group)
	return nil
}

func subscribeToConfig(c *Conn, args [][]byte) error {
	c.Pipeline.Muting.Now = false // as with SUBSCRIBE, the reply counts as a message
	if len(args[1]) > changefeed.MaxKeyBytes {
		return engine.Errorf("the key of a subscription is over the limit of %d bytes", changefeed.MaxKeyBytes)
	}
	after, prefix, err := engine.ParseConfigSubscription(args)
	if err != nil {
		return err
	}
	layout, err := c.Layout()
	if err != nil {
		return err
	}
	group := layout.Slots.Owner(slot.Of(args[1]))
	if err := c.feed.catchUp(group, layout.Groups[group], c.In); err != nil {
		return err
	}
	topic := changefeed.Topic{Group: group, DB: c.db, Key: string(args[1]), Prefix: prefix}
	granted := c.In.Reserve(topic.Size())
	if !granted {
		return request.ErrNoMemory
	}
	if c.Client.Feed.Load() == nil {
		c.Client.Feed.Store(c.Hub.NewSubscriber(c.Client, c.Hub.Table.Named(args[0])))
	}
	id, err := c.Client.Feed.Load().Subscribe(topic, after)
	if err != nil {
		c.In.Free(topic.Size())
		return err
	}
	c.feed.active = true
	w := c.Reply() // which goes out before the pushes that are being held
	w.Array(3)
	w.BulkString("cfg.subscribe")
	w.Bulk(args[1])
	w.Int(id)
	return nil
}

func unsubscribeFromConfig(c *Conn, args [][]byte) error {
	c.Pipeline.Muting.Now = false
	ids := make([]int64, len(args)-1)
	for i, arg := range args[1:] {
		id, err := engine.Int(arg)
		if err != nil {
			return err
		}
		ids[i] = id
	}
	ended := c.endConfigSubscriptions(ids...)
	w := c.Reply()
	w.Array(2)
	w.BulkString("cfg.unsubscribe")
	w.Int(int64(ended))
	return nil
}

// endConfigSubscriptions ends all if there are no ids. Their messages come before the next
// reply. The run must be empty.
func (c *Conn) endConfigSubscriptions(ids ...int64) (ended int) {
	if s := c.Client.Feed.Load(); s != nil {
		ended = s.Unsubscribe(ids...)
		c.Client.Out.EmitPushes(0)
	}
	return ended
}
