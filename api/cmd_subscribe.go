package api

import (
	"errors"
	"math"
	"sync/atomic"
	"time"

	"github.com/redoubt-kv/redoubt/api/internal/changefeed"
	"github.com/redoubt-kv/redoubt/api/internal/request"
	"github.com/redoubt-kv/redoubt/engine"
	"github.com/redoubt-kv/redoubt/engine/resp"
	"github.com/redoubt-kv/redoubt/raftnode"
)

const (
	// The changes that wait for one subscriber, and those that wait to be sorted out for all,
	// may each take this part of the budget for clients.
	changesPart = 16
	// heldPause paces the wait for pushes that are held back behind a command.
	heldPause = 5 * time.Millisecond
)

// Why a node ends or refuses config subscriptions.
var (
	errFeedNoQuorum = errors.New("UNAVAILABLE this node has no quorum: subscribe again, at another node")
	errFeedStopping = errors.New("UNAVAILABLE this node is stopping: subscribe again, at another node")
	errFeedDiverged = errors.New("UNAVAILABLE this node's data differs from the majority's: subscribe at another node")
	errFeedNoUser   = errors.New("NOPERM the connection's user is gone")
	// What was sent may be wrong, so to resume from it elsewhere would not do.
	errFeedOutvoted = errors.New("COMPACTED this node's data differed from the majority's")
)

func subscriptionCommands(d declarations) engine.Family {
	const session = engine.NoScript | engine.NoMulti
	return engine.Family{Group: "config", Commands: []*engine.Command{
		d.with((*conn).subscribeToConfig, engine.Command{
			Name: "cfg.subscribe", Arity: -3, Flags: session | engine.ReadOnly, Level: engine.Level2,
			Keys:   []engine.KeySpec{{Flags: "RO access", Index: 1}},
			Path:   engine.ConfigSubscriptionPrefix,
			Syntax: "key after-revision [PREFIX prefix]", Summary: "Have the changes after a revision pushed to the connection.",
		}),
		d.with((*conn).unsubscribeFromConfig, engine.Command{
			Name: "cfg.unsubscribe", Arity: -1, Flags: session, ACL: "read", Level: engine.Level2,
			Syntax: "[id [id ...]]", Summary: "End some or all of the connection's config subscriptions.",
		}),
	}}
}

// configFeed is a connection's config subscriptions.
type configFeed struct {
	// subscriber is nil before the first. Others read it.
	subscriber atomic.Pointer[changefeed.Subscriber]
	// active says that the client may know of subscriptions.
	active bool
	// caughtUp says that the node has caught up since the connection last received anything,
	// so a pipeline of subscriptions takes one round trip to the leader.
	caughtUp bool
}

func changesConfigSubscriptions(cmd *engine.Command) bool {
	return cmd.FullName == "cfg.subscribe" || cmd.FullName == "cfg.unsubscribe"
}

func (c *conn) subscribeToConfig(args [][]byte) error {
	c.silent = false // as with SUBSCRIBE, the reply counts as a message
	if len(args[1]) > changefeed.MaxKeyBytes {
		return engine.Errorf("the key of a subscription is over the limit of %d bytes", changefeed.MaxKeyBytes)
	}
	after, prefix, err := engine.ParseConfigSubscription(args)
	if err != nil {
		return err
	}
	err = c.catchUpToSubscribe()
	if err != nil {
		return err
	}
	topic := changefeed.Topic{DB: c.db, Key: string(args[1]), Prefix: prefix}
	if !c.reserve(topic.Size()) {
		return request.ErrNoMemory
	}
	if c.feed.subscriber.Load() == nil {
		c.feed.subscriber.Store(c.server.changes.NewSubscriber(feedClient{c}, c.memory.Account))
	}
	id, err := c.feed.subscriber.Load().Subscribe(topic, after)
	if err != nil {
		c.memory.Add(-topic.Size())
		return err
	}
	c.feed.active = true
	w := c.reply() // which goes out before the pushes that are being held
	w.Array(3)
	w.BulkString("cfg.subscribe")
	w.Bulk(args[1])
	w.Int(id)
	return nil
}

// catchUpToSubscribe gets this replica every revision, and every user, that the client may know of.
func (c *conn) catchUpToSubscribe() error {
	if c.feed.caughtUp {
		return nil
	}
	err := c.server.node.CatchUp(c.arrival)
	if err == nil && c.server.diverged() {
		err = errFeedDiverged
	}
	c.feed.caughtUp = err == nil
	return err
}

func (c *conn) unsubscribeFromConfig(args [][]byte) error {
	c.silent = false
	ids := make([]int64, len(args)-1)
	for i, arg := range args[1:] {
		id, err := engine.Int(arg)
		if err != nil {
			return err
		}
		ids[i] = id
	}
	ended := c.endConfigSubscriptions(ids...)
	w := c.reply()
	w.Array(2)
	w.BulkString("cfg.unsubscribe")
	w.Int(int64(ended))
	return nil
}

// endConfigSubscriptions ends all if there are no ids. Their messages come before the next
// reply. The run must be empty.
func (c *conn) endConfigSubscriptions(ids ...int64) (ended int) {
	if s := c.feed.subscriber.Load(); s != nil {
		ended = s.Unsubscribe(ids...)
		c.emitPushes(0)
	}
	return ended
}

// noticeEndedSubscriptions comes before each command. If the node has ended the last
// subscription, the client is told so before it gets a reply that shows it.
func (c *conn) noticeEndedSubscriptions() {
	if c.feed.active && !c.hasConfigSubscriptions() {
		c.finishRun()
		c.emitPushes(0)
		c.feed.active = false
	}
}

func (c *conn) hasConfigSubscriptions() bool {
	s := c.feed.subscriber.Load()
	return s != nil && s.Count() > 0
}

// isSubscriber reports, to any goroutine, whether the client subscribes to anything.
func (c *conn) isSubscriber() bool { return c.topics.active.Load() || c.hasConfigSubscriptions() }

func (c *conn) closeConfigFeed() {
	if s := c.feed.subscriber.Load(); s != nil {
		s.Close()
	}
}

// maxChangeBytes bounds the changes that wait for a subscriber. It leaves room for other pushes.
func (s *Server) maxChangeBytes() int {
	return int(min(int64(s.config.MaxPushBytes/2), s.shares.Buffers/changesPart))
}

// feedReplica is a node as a changefeed.Replica.
type feedReplica struct{ *raftnode.Node }

func (r feedReplica) Exclusively(use func(*engine.State)) { r.FSM().Exclusively(use) }

// feedClient is a connection as a changefeed.Client.
type feedClient struct{ conn *conn }

func (f feedClient) Push(write func(*resp.Writer)) { f.conn.pushWithin(math.MaxInt, write) }

func (f feedClient) Backlog() (bytes, limit int) {
	c := f.conn
	limit = c.server.maxChangeBytes()
	if c.server.budget.Crowded() {
		limit = crowdedThrottleBytes
	}
	c.out.mu.Lock()
	defer c.out.mu.Unlock()
	return c.out.heldBytes + c.outbox.Pending(), limit
}

func (f feedClient) AwaitDrain(stop <-chan struct{}) {
	select {
	case <-f.conn.outbox.Drained():
	case <-stop:
	}
	if f.conn.out.anyHeld.Load() {
		time.Sleep(heldPause)
	}
}

func (f feedClient) User() *engine.User { return f.conn.user() }

func (f feedClient) Denial(user *engine.User, topic changefeed.Topic) error {
	if user == nil {
		return errFeedNoUser
	}
	args := [][]byte{[]byte("cfg.subscribe"), []byte(topic.Key), []byte("0"), []byte("prefix"), []byte(topic.Prefix)}
	if denial := user.Check(f.conn.server.table.Named(args[0]), args); denial != nil {
		return denial
	}
	return nil
}
