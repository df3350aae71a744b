package changefeed

import (
	"maps"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/redoubt-kv/redoubt/api/internal/budget"
	"github.com/redoubt-kv/redoubt/engine"
	"github.com/redoubt-kv/redoubt/engine/resp"
)

const (
	// MaxSubscriptions is how many one client may have.
	MaxSubscriptions = 10_000
	// MaxKeyBytes bounds the key, which every message repeats.
	MaxKeyBytes = 16 << 10

	// subscriptionBytes is what a subscription takes beside its key and prefix, with a feed of its own.
	subscriptionBytes = 1 << 10
)

// Client is a connection. Its methods are called from any goroutine, and only AwaitDrain may wait.
type Client interface {
	// Push sends messages, whatever the backlog is.
	Push(write func(*resp.Writer))
	// Backlog returns the bytes that the client has yet to be sent, and how many it may be left with.
	Backlog() (bytes, limit int)
	// AwaitDrain returns once the backlog may have been sent, or stop is closed.
	AwaitDrain(stop <-chan struct{})
	// User returns who it is logged in as. That is another value once the user has been changed.
	User() *engine.User
	// Denial returns the error reply if user may not subscribe to topic.
	Denial(user *engine.User, topic Topic) error
}

// Topic is what a subscription follows.
type Topic struct {
	Group, DB   int // Group is the Raft group that has the key
	Key, Prefix string
}

// Size returns the memory that a subscription to the topic takes.
func (t Topic) Size() int { return subscriptionBytes + 2*len(t.Key) + len(t.Prefix) }

// Subscriber holds one client's subscriptions. One goroutine calls its methods.
type Subscriber struct {
	hub     *Hub
	client  Client
	account *budget.Account
	due     []delivery // only the hub's goroutine uses it
	stop    chan struct{}
	worker  sync.WaitGroup
	count   atomic.Int64 // of subscriptions, when mu was last released

	mu            sync.Mutex
	subscriptions map[int64]*subscription
	left          int // how many have left that map, which keeps their room
	lastID        int64
	paidBytes     int             // the sum of their sizes
	allowed       *engine.User    // has been found to be allowed all the subscriptions
	behind        []*subscription // waiting for their next step, in turn
	catchingUp    bool            // the worker is running
}

// subscription is guarded by its subscriber's lock.
type subscription struct {
	Topic
	subscriber *Subscriber
	id         int64
	group      *group
	place      int // among the group's members; the hub's lock guards it

	// position is the revision up to which it has been sent its changes. While that is below
	// goal, it is behind, and only its next step may move it.
	position, goal uint64
	told           uint64 // the position in its last message
	quietTicks     int    // since then
	ended          bool
}

func (sub *subscription) isBehind() bool { return sub.position < sub.goal }

// NewSubscriber returns a subscriber whose memory is charged to account. Close must follow.
func (h *Hub) NewSubscriber(client Client, account *budget.Account) *Subscriber {
	return &Subscriber{hub: h, client: client, account: account, stop: make(chan struct{}), subscriptions: map[int64]*subscription{}}
}

// Subscribe follows topic from a revision that the replica has, and returns the subscription's
// ID or an error reply. It may push messages before it returns. The caller has charged the
// account with the topic's Size, which unless there is an error the subscriber gives back.
func (s *Subscriber) Subscribe(topic Topic, after uint64) (id int64, err error) {
	sub := &subscription{Topic: topic, subscriber: s, position: after, told: after}
	history, err := s.add(sub)
	if err != nil {
		return 0, err
	}
	if after < history.Revision {
		// At once, as the next write may trim the history.
		s.step(sub, history, false)
	}
	return sub.id, nil
}

// add returns a frozen history if sub begins behind.
func (s *Subscriber) add(sub *subscription) (history engine.ConfigHistory, err error) {
	out := s.lock()
	defer out.sendAndUnlock()
	if len(s.subscriptions) >= MaxSubscriptions {
		return history, engine.Errorf("the connection is at its limit of %d config subscriptions", MaxSubscriptions)
	}
	err = s.client.Denial(s.allowed, sub.Topic)
	if err != nil {
		return history, err
	}
	s.hub.sources[sub.Group].replica.Exclusively(func(state *engine.State) {
		history, err = engine.ConfigHistoryAfter(state, sub.DB, []byte(sub.Key), sub.position)
		if err != nil {
			return
		}
		err = s.hub.join(sub, state, history.Revision)
		if sub.position < history.Revision {
			history = history.Freeze()
		}
	})
	if err != nil {
		return history, err
	}
	s.lastID++
	sub.id, sub.goal = s.lastID, history.Revision
	s.subscriptions[sub.id] = sub
	s.paidBytes += sub.Size()
	return history, nil
}

// Unsubscribe ends the subscriptions with those IDs, or all if there are none, and returns
// how many it found. Nothing of them is pushed after that.
func (s *Subscriber) Unsubscribe(ids ...int64) (ended int) {
	s.mu.Lock()
	defer s.unlock()
	if len(ids) == 0 {
		ids = slices.Collect(maps.Keys(s.subscriptions))
	}
	for _, id := range ids {
		if sub := s.subscriptions[id]; sub != nil {
			s.remove(sub)
			ended++
		}
	}
	return ended
}

// Count returns the number of subscriptions, to any goroutine. One that has ended counts
// until its last message has been pushed.
func (s *Subscriber) Count() int { return int(s.count.Load()) }

func (s *Subscriber) unlock() {
	s.count.Store(int64(len(s.subscriptions)))
	s.mu.Unlock()
}

// Close ends all subscriptions without a message.
func (s *Subscriber) Close() {
	s.Unsubscribe()
	close(s.stop)
	s.worker.Wait()
}

func (s *Subscriber) remove(sub *subscription) {
	sub.ended = true
	s.subscriptions = without(s.subscriptions, sub.id, &s.left)
	if s.left == 0 { // or a client that takes nothing could fill the queue with ended ones
		s.behind = slices.DeleteFunc(s.behind, func(sub *subscription) bool { return sub.ended })
	}
	s.hub.leave(sub, len(s.subscriptions) == 0)
	s.account.Add(-sub.Size())
	s.paidBytes -= sub.Size()
}

// end removes a subscription and says why, unless it has ended already.
func (s *Subscriber) end(out *outgoing, sub *subscription, reason error) {
	if !sub.ended {
		s.remove(sub)
		out.ended(sub, reason)
	}
}

// lock comes before all sending, and so is where the subscriptions are held against the
// user's present rules. The node publishes those before it gathers any later change.
func (s *Subscriber) lock() *outgoing {
	s.mu.Lock()
	out := &outgoing{subscriber: s}
	out.backlog, out.limit = s.client.Backlog()
	out.limit += s.paidBytes / 2 // so that a short message for each fits, however low the limit is
	user := s.client.User()
	if user == s.allowed {
		return out
	}
	s.allowed = user
	for _, id := range slices.Sorted(maps.Keys(s.subscriptions)) {
		sub := s.subscriptions[id]
		if err := s.client.Denial(user, sub.Topic); err != nil {
			s.end(out, sub, err)
		}
	}
	return out
}
