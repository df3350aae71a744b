package api

import (
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/redoubt-kv/redoubt/api/internal/sentinel"
	"github.com/redoubt-kv/redoubt/engine"
	"github.com/redoubt-kv/redoubt/engine/resp"
)

// What one connection may subscribe to on the Sentinel port.
const maxEventTopics, maxEventTopicBytes = 128, 256

// audience is the subscribers of the Sentinel port. Unlike the client port's they
// are this node's own, as they must hear of an outage while the log stands still.
type audience struct {
	mu sync.Mutex
	// names holds each one's topics.names, which it changes only under mu.
	names map[*conn]map[string]map[string]struct{}
}

// forget is for c's own goroutine.
func (a *audience) forget(c *conn) {
	if c.viaSentinel {
		a.mu.Lock()
		defer a.mu.Unlock()
		delete(a.names, c)
		c.topics.names = nil
	}
}

// changeEventTopics runs (P)SUBSCRIBE or (P)UNSUBSCRIBE on the Sentinel port.
func (c *conn) changeEventTopics(cmd *engine.Command, args [][]byte) {
	c.finishRun()
	prefix, leaves := parseSubscription(cmd)
	var names []string
	fits := leaves || c.hasRoomFor(prefix, args[1:])
	for _, arg := range args[1:] {
		if !fits || len(arg) > maxEventTopicBytes || len(args[1:]) > maxEventTopics {
			c.refuse(cmd, engine.Errorf("A Sentinel client can subscribe to at most %d channels and patterns of %d bytes each", maxEventTopics, maxEventTopicBytes))
			return
		}
		names = append(names, string(arg))
	}
	if names == nil {
		names = slices.Sorted(maps.Keys(c.topics.names[prefix]))
	}
	counts := c.server.audience.change(c, prefix, names, leaves)
	if leaves {
		c.emitPushes(0) // no message may follow the reply
	}
	w := c.reply()
	for i := range max(1, len(names)) {
		w.Push(3)
		if w.BulkString(cmd.Name); names == nil {
			w.Null()
			w.Int(int64(c.topics.count()))
		} else {
			w.BulkString(names[i])
			w.Int(counts[i])
		}
	}
}

// change returns how many subscriptions c has after each name.
func (a *audience) change(c *conn, prefix string, names []string, leaves bool) (counts []int64) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if c.topics.names == nil {
		c.topics.names = map[string]map[string]struct{}{"": {}, "p": {}}
		a.names[c] = c.topics.names
	}
	for _, name := range names {
		if leaves {
			delete(c.topics.names[prefix], name)
		} else {
			c.topics.names[prefix][name] = struct{}{}
		}
		counts = append(counts, int64(c.topics.count()))
	}
	return counts
}

// hasRoomFor reports whether subscribing to names stays within the limit.
func (c *conn) hasRoomFor(prefix string, names [][]byte) bool {
	count := c.topics.count()
	for _, name := range names {
		if _, known := c.topics.names[prefix][string(name)]; !known {
			count++
		}
	}
	return count <= maxEventTopics
}

// announce publishes the watcher's events.
func (s *Server) announce(events []sentinel.Event, cutOff bool) {
	s.audience.mu.Lock()
	defer s.audience.mu.Unlock()
	for c, names := range s.audience.names {
		for _, e := range events {
			if _, ok := names[""][e.Channel]; ok {
				c.pushEvent("subscribe", e.Channel, "message", e.Channel, e.Text)
			}
			for pattern := range names["p"] {
				if engine.Match(pattern, e.Channel) {
					c.pushEvent("psubscribe", pattern, "pmessage", pattern, e.Channel, e.Text)
				}
			}
		}
		if cutOff && len(names[""])+len(names["p"]) > 0 {
			// This node will not hear of the next leader. Closing, once the events
			// are sent, makes a client look for a sentinel that does.
			_ = c.socket.SetReadDeadline(time.Now())
		}
	}
}

// pushEvent sends a message, or disconnects a user who has lost the right to the topic.
func (c *conn) pushEvent(command, topic string, message ...string) {
	args := [][]byte{[]byte(command), []byte(topic)}
	if c.user().Check(c.server.table.Named(args[0]), args) != nil {
		c.kill()
		return
	}
	c.push(func(w *resp.Writer) { writeStrings(w, (*resp.Writer).Push, message) })
}
