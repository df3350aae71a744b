package workload

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/redoubt-kv/redoubt/integration/internal/cluster"
)

// perConnection is how many followers share a connection.
const perConnection = 2

// subscribing has transactions change a config store, and followers that subscribe to it
// from its beginning. They stay with a node for a while, and then resume through another.
// Each must have seen exactly its part of the store's history.
type subscribing struct {
	feed string

	mu        sync.Mutex
	writes    int
	followers int
	// resting has the followers without a connection, the longest first. There are always
	// some to spare, so a node's client does not get back those that it has just had.
	resting []*follower
}

// follower belongs to the client that has taken it from resting.
type follower struct {
	prefix string
	resume int64
	seen   []string
}

func (w *subscribing) Roles() []func(Client) { return []func(Client){w.writer, w.subscriber} }

func (w *subscribing) writer(c Client) {
	w.mu.Lock()
	w.writes++
	value := fmt.Sprint(w.writes)
	w.mu.Unlock()
	path := func() string { return pick(c, "a/1", "a/2", "b/1", "b/2") }
	transact(c,
		cmd("CFG.RETAIN", w.feed, "1000000"),
		cmd("CFG.SET", w.feed, path(), value),
		pick(c, cmd("CFG.SET", w.feed, path(), value, "PX", "200"), cmd("CFG.DEL", w.feed, path())),
	)
}

func (w *subscribing) subscriber(c Client) {
	w.mu.Lock()
	for len(w.resting) <= 2*perConnection {
		w.resting = append(w.resting, &follower{prefix: []string{"", "a/", "b/2"}[w.followers%3]})
		w.followers++
	}
	taken := w.resting[:perConnection]
	w.resting = w.resting[perConnection:]
	w.mu.Unlock()

	w.follow(c, taken, pick(c, 100*time.Millisecond, time.Second, 3*time.Second), math.MaxInt64)
	w.mu.Lock()
	defer w.mu.Unlock()
	w.resting = append(w.resting, taken...)
}

// follow subscribes on a new connection. It returns after the stay, once all
// have reached the revision goal, or when the node ends a subscription.
func (w *subscribing) follow(c Client, followers []*follower, stay time.Duration, goal int64) {
	conn := c.Dial()
	if conn == nil {
		return
	}
	defer conn.Close()
	var commands [][]string
	for _, f := range followers {
		command := cmd("CFG.SUBSCRIBE", w.feed, decimal(f.resume))
		if f.prefix != "" {
			command = append(command, "PREFIX", f.prefix)
		}
		commands = append(commands, command)
	}
	leave, byID := c.Now()+stay, map[string]*follower{}
	err := conn.Send(commands...)
	for err == nil && slices.ContainsFunc(followers, func(f *follower) bool { return f.resume < goal }) {
		var message cluster.Reply
		conn.Timeout = leave - c.Now()
		message, err = conn.Receive()
		if err == nil {
			err = w.deliver(message, followers, byID)
		}
	}
	if errors.Is(err, errBroken) || errors.Is(err, cluster.ErrMalformed) {
		c.Violated("subscribe: %v", err)
	}
}

var (
	errBroken      = errors.New("a broken stream")
	errUnavailable = errors.New("the node has no quorum")
)

// deliver hands a message to the follower that it is for. byID has those whose CFG.SUBSCRIBE was answered.
func (w *subscribing) deliver(message cluster.Reply, followers []*follower, byID map[string]*follower) error {
	if message.Is("UNAVAILABLE") {
		return errUnavailable
	}
	if parts := message.Elems; len(parts) >= 3 && parts[1].Text == w.feed {
		switch kind, f := parts[0].Text, byID[parts[2].Text]; {
		case kind == "cfg.subscribe" && f == nil && len(byID) < len(followers):
			next := followers[len(byID)]
			byID[parts[2].Text] = next
			return nil
		case f == nil:
		case kind == "cfg.changes" && len(parts) == 5:
			return f.advance(parts[3].Int(), parts[4].Elems)
		case kind == "cfg.progress" && len(parts) == 4:
			return f.advance(parts[3].Int(), nil)
		case kind == "cfg.ended" && len(parts) == 4 && strings.HasPrefix(parts[3].Text, "UNAVAILABLE "):
			return errUnavailable
		}
	}
	return fmt.Errorf("%w: it has the message %.200s", errBroken, message)
}

func (f *follower) advance(resume int64, changes []cluster.Reply) error {
	if resume < f.resume {
		return fmt.Errorf("%w: it went back from revision %d to %d", errBroken, f.resume, resume)
	}
	for _, change := range changes {
		if revision := change.Elems[0].Int(); revision <= f.resume || revision > resume {
			return fmt.Errorf("%w: %v came on the way from revision %d to %d", errBroken, change, f.resume, resume)
		}
		f.seen = append(f.seen, change.String())
	}
	f.resume = resume
	return nil
}

func (w *subscribing) Check(c Client) {
	listing := insist(c, "subscribe", func() Result { return c.Do(cmd("CFG.LIST", w.feed)) }).Elems
	if len(listing) == 0 {
		return
	}
	goal := listing[0].Int()
	settle(c, "subscribe", func() error {
		w.follow(c, w.resting, 5*time.Second, goal)
		if slices.ContainsFunc(w.resting, func(f *follower) bool { return f.resume < goal }) {
			return fmt.Errorf("the healed cluster does not bring every follower to revision %d", goal)
		}
		return nil
	})
	history := w.readHistory(c)
	for _, f := range w.resting {
		var want []string
		for _, change := range history {
			if change.Elems[0].Int() <= f.resume && strings.HasPrefix(change.Elems[2].Text, f.prefix) {
				want = append(want, change.String())
			}
		}
		if !slices.Equal(f.seen, want) {
			c.Violated("subscribe: a follower of %q saw %d changes up to revision %d, which are not the history's %d", f.prefix, len(f.seen), f.resume, len(want))
		}
	}
}

func (w *subscribing) readHistory(c Client) (history []cluster.Reply) {
	for after := "0"; ; {
		page := insist(c, "subscribe", func() Result { return c.Do(cmd("CFG.WATCH", w.feed, after)) }).Elems
		if len(page) == 0 || len(page[1].Elems) == 0 {
			return history
		}
		after, history = page[0].Text, append(history, page[1].Elems...)
	}
}
