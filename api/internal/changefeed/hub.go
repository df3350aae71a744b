// Package changefeed pushes the changes of config stores to a node's clients, from the
// node's own replica. A subscription gets every change with its prefix once and in order,
// or is told that it has ended.
//
// Changes reach it in one of two ways. While it is in step, the state machine's goroutine
// notes each change once for all who follow that prefix (hub.go, feed.go), and the hub's
// goroutine sends what has gathered (deliver.go). Neither waits for a client. A subscription
// that begins in the past, or whose client is slow, is behind: it is only told how far it
// has to get, and reads the store's history at its client's pace (catchup.go).
//
// Locks are taken in this order: a Subscriber's, the state machine's, the Hub's. So the
// state machine never waits for the work of a Subscriber.
package changefeed

import (
	"maps"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/redoubt-kv/redoubt/api/internal/backend"
	"github.com/redoubt-kv/redoubt/engine"
)

// Replica is the node's copy of a group's data.
type Replica interface {
	// Exclusively calls use with the state, between two log entries.
	Exclusively(use func(*engine.State))
	// Listen counts the subscriptions that wait on other nodes' writes.
	Listen(delta int)
}

// source is what the hub keeps of one group. Its lock guards all but replica.
type source struct {
	replica Replica
	state   *engine.State // only compared, to notice that it was replaced
	touched []*feed       // whose keys the present operation has changed
}

// Hub holds all subscriptions of a node. It is safe for concurrent use.
type Hub struct {
	sources [backend.MaxGroups]source
	// maxGatheredBytes bounds the changes that wait for the hub's goroutine. Those who
	// would get more fall behind instead.
	maxGatheredBytes int

	count   atomic.Int64 // of subscriptions
	wake    chan struct{}
	stopped chan struct{}

	mu            sync.Mutex
	feeds         map[string][]*feed // by key; one for each database
	left          int                // how many keys have left that map, which keeps their room
	subscribers   map[*Subscriber]struct{}
	moved         []*feed  // whose revisions have risen since the last round
	due           []*group // that have something to send
	gatheredBytes int
	ticked        bool
	closed        error
}

// NewHub returns a hub that holds back at most about maxGatheredBytes of changes.
func NewHub(maxGatheredBytes int) *Hub {
	return &Hub{
		maxGatheredBytes: maxGatheredBytes, wake: make(chan struct{}, 1),
		feeds: map[string][]*feed{}, subscribers: map[*Subscriber]struct{}{},
	}
}

// Attach gives the hub a group's replica. It comes before any subscription there.
func (h *Hub) Attach(group int, replica Replica) { h.sources[group].replica = replica }

// Start begins to serve.
func (h *Hub) Start() {
	h.stopped = make(chan struct{})
	go h.run()
}

// Close ends all subscriptions with an error reply, and refuses new ones with it. It returns
// once their clients have been handed that.
func (h *Hub) Close(reason error) {
	h.mu.Lock()
	h.closed = reason
	for group := range h.sources {
		h.failAll(group, reason)
	}
	h.mu.Unlock()
	if h.stopped != nil {
		<-h.stopped
	}
}

// Count returns the number of subscriptions.
func (h *Hub) Count() int { return int(h.count.Load()) }

// KeyChanged notes that the running operation has changed key, in some database.
func (h *Hub) KeyChanged(key []byte) {
	if h.Count() == 0 {
		return
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	h.touch(h.feeds[string(key)])
}

// AllChanged notes that the running operation may have changed any key of its group.
func (h *Hub) AllChanged(group int) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.touchAll(group)
}

func (h *Hub) touchAll(group int) {
	for _, feeds := range h.feeds {
		if feeds[0].source == group { // a key has one slot in all databases
			h.touch(feeds)
		}
	}
}

func (h *Hub) touch(feeds []*feed) {
	for _, f := range feeds {
		if !f.touched {
			f.touched = true
			h.sources[f.source].touched = append(h.sources[f.source].touched, f)
		}
	}
}

// Follow gathers the changes of an operation. A group's state machine calls it after each one, so
// that no later one can trim them away, and with a state that has replaced the last.
func (h *Hub) Follow(group int, state *engine.State) {
	from := &h.sources[group]
	if h.Count() == 0 {
		from.state = nil // a subscription is added only while its state machine stands still
		return
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	if state != from.state {
		from.state = state
		h.touchAll(group)
	}
	if len(from.touched) == 0 {
		return
	}
	for _, f := range from.touched {
		f.touched = false
		h.follow(f, state)
	}
	clear(from.touched)
	from.touched = from.touched[:0]
	if len(h.due) > 0 {
		h.signal()
	}
}

// EndAll ends every subscription in a group with an error reply, after the changes that have gathered.
func (h *Hub) EndAll(group int, reason error) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.failAll(group, reason)
}

func (h *Hub) failAll(group int, reason error) {
	for _, f := range slices.Concat(slices.Collect(maps.Values(h.feeds))...) {
		if f.source == group {
			h.fail(f, reason)
		}
	}
	h.signal()
}

// Tick sends the progress notices that are due, and ends the subscriptions that their
// users may no longer have. It is to be called every second.
func (h *Hub) Tick() {
	if h.Count() == 0 {
		return
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	h.ticked = true
	h.signal()
}

func (h *Hub) signal() {
	select {
	case h.wake <- struct{}{}:
	default:
	}
}
