package sentinel

import (
	"slices"
	"sync"

	"github.com/redoubt-kv/redoubt/api/internal/clients"
	"github.com/redoubt-kv/redoubt/api/internal/conn"
	"github.com/redoubt-kv/redoubt/api/internal/protocol"
	"github.com/redoubt-kv/redoubt/api/internal/subscriptions"
	"github.com/redoubt-kv/redoubt/engine"
	"github.com/redoubt-kv/redoubt/engine/resp"
)

// What one connection may subscribe to on the Sentinel port.
const (
	MaxTopics     = 128
	MaxTopicBytes = 256
)

// audience is the subscribers of the Sentinel port. Unlike the client port's they
// are this node's own, as they must hear of an outage while the log stands still.
type audience struct {
	// The commands that a user must stay allowed to call, to go on getting messages.
	subscribe, psubscribe *engine.Command

	mu sync.Mutex
	// topics is a second copy of each connection's subscriptions, for those who publish.
	topics map[*clients.Client]*subscriptions.Set
}

func newAudience(table *engine.Table) *audience {
	return &audience{
		subscribe: table.Named([]byte("subscribe")), psubscribe: table.Named([]byte("psubscribe")),
		topics: map[*clients.Client]*subscriptions.Set{},
	}
}

// Forget implements conn.PortTopics.
func (a *audience) Forget(c *conn.Conn) {
	a.mu.Lock()
	defer a.mu.Unlock()
	delete(a.topics, c.Client)
	c.Topics.Set = subscriptions.Set{}
}

// Change implements conn.PortTopics.
func (a *audience) Change(c *conn.Conn, cmd *engine.Command, args [][]byte) {
	topics, kind, leaves := &c.Topics.Set, subscriptions.KindOf(cmd), cmd.Flags&engine.Unsubscribes != 0
	names, ok := namesWithinLimits(topics, kind, args[1:], leaves)
	if !ok {
		c.Refuse(cmd, engine.Errorf("A Sentinel client can subscribe to at most %d channels and patterns of %d bytes each", MaxTopics, MaxTopicBytes))
		return
	}
	if names == nil {
		names = slices.Sorted(topics.Names(kind))
	}
	counts := a.change(c, kind, names, leaves)
	if leaves {
		c.Client.Out.EmitPushes(0) // no message may follow the reply
	}
	w := c.Reply()
	for i := range max(1, len(names)) {
		w.Push(3)
		w.BulkString(cmd.Name)
		if names == nil {
			w.Null()
			w.Int(int64(topics.Len()))
		} else {
			w.BulkString(names[i])
			w.Int(counts[i])
		}
	}
}

// namesWithinLimits returns a command's arguments, unless they or the subscriptions after it
// would be too many or too long.
func namesWithinLimits(topics *subscriptions.Set, kind subscriptions.Kind, args [][]byte, leaves bool) (names []string, ok bool) {
	if len(args) > MaxTopics {
		return nil, false
	}
	count := topics.Len()
	for _, arg := range args {
		if len(arg) > MaxTopicBytes {
			return nil, false
		}
		if !leaves && !topics.Has(kind, string(arg)) {
			count++
		}
		names = append(names, string(arg))
	}
	return names, count <= MaxTopics
}

// change returns how many subscriptions c has after each name.
func (a *audience) change(c *conn.Conn, kind subscriptions.Kind, names []string, leaves bool) (counts []int64) {
	apply := (*subscriptions.Set).Add
	if leaves {
		apply = (*subscriptions.Set).Remove
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.topics[c.Client] == nil {
		a.topics[c.Client] = new(subscriptions.Set)
	}
	for _, name := range names {
		apply(a.topics[c.Client], kind, name)
		apply(&c.Topics.Set, kind, name)
		counts = append(counts, int64(c.Topics.Len()))
	}
	return counts
}

// announce is the watcher's Publisher.
func (a *audience) announce(events []Event, cutOff bool) {
	a.mu.Lock()
	defer a.mu.Unlock()
	for client, topics := range a.topics {
		for _, e := range events {
			if topics.Has(subscriptions.Channel, e.Channel) {
				pushEvent(client, a.subscribe, e.Channel, "message", e.Channel, e.Text)
			}
			for pattern := range topics.Names(subscriptions.Pattern) {
				if engine.Match(pattern, e.Channel) {
					pushEvent(client, a.psubscribe, pattern, "pmessage", pattern, e.Channel, e.Text)
				}
			}
		}
		if cutOff && topics.Len() > 0 {
			// This node will not hear of the next leader. Closing, once the events
			// are sent, makes a client look for a sentinel that does.
			client.InterruptRead()
		}
	}
}

// pushEvent sends a message, or disconnects a user who may no longer call cmd for the topic.
func pushEvent(client *clients.Client, cmd *engine.Command, topic string, message ...string) {
	if client.Login.User().Check(cmd, [][]byte{[]byte(cmd.Name), []byte(topic)}) != nil {
		client.Kill()
		return
	}
	client.Push(func(w *resp.Writer) { protocol.WriteStrings(w, (*resp.Writer).Push, message) })
}
