package changefeed

import (
	"bytes"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/redoubt-kv/redoubt/api/internal/budget"
	"github.com/redoubt-kv/redoubt/engine"
	"github.com/redoubt-kv/redoubt/engine/resp"
	"github.com/redoubt-kv/redoubt/snapshot"
)

// patience bounds every wait. It only matters on failure.
const patience = time.Minute

// replica is a state machine that reports to a hub, as a node's does.
type replica struct {
	engine.Observer // only for what config stores never cause

	t      testing.TB
	hub    *Hub
	budget *budget.Budget

	mu     sync.Mutex
	state  *engine.State
	runner engine.Runner
}

func newReplica(t testing.TB, maxGatheredBytes int, memory int64) *replica {
	r := &replica{t: t, hub: NewHub(maxGatheredBytes), budget: budget.New(memory, nil)}
	r.state = engine.NewState(engine.NewTable(), &engine.Host{Observer: r}, 0)
	r.hub.Attach(0, r)
	r.hub.Start()
	t.Cleanup(func() { r.hub.Close(errGone) })
	return r
}

func (r *replica) KeyChanged(key []byte, _ uint64) { r.hub.KeyChanged(key) }
func (*replica) Listen(int)                        {}

func (r *replica) Exclusively(use func(*engine.State)) {
	r.mu.Lock()
	defer r.mu.Unlock()
	use(r.state)
}

// apply runs commands, each split at spaces, as one transaction. It returns the last one's integer.
func (r *replica) apply(commands ...string) int64 {
	op := engine.Op{Args: [][]byte{[]byte("EXEC")}}
	for _, command := range commands {
		op.Queued = append(op.Queued, bytes.Fields([]byte(command)))
	}
	var out resp.Writer
	r.Exclusively(func(state *engine.State) {
		r.runner.Apply(state, 1, &op, &out, nil)
		r.hub.Follow(0, state)
	})
	reply, _ := resp.Parse(out.Bytes())
	if len(reply.Elems) != len(commands) {
		r.t.Fatalf("%q gives %q", commands, out.Bytes())
	}
	return reply.Elems[len(commands)-1].Int()
}

// skipTo replaces the state by a snapshot of another replica's.
func (r *replica) skipTo(other *replica) {
	var file bytes.Buffer
	if err := snapshot.Write(&file, other.state.Freeze(), []byte("meta")); err != nil {
		r.t.Fatal(err)
	}
	r.Exclusively(func(old *engine.State) {
		state, _, err := snapshot.Read(&file, old.Table, old.Host)
		if err != nil {
			r.t.Fatal(err)
		}
		r.state = state
		r.hub.Follow(0, state)
	})
}

func (r *replica) eventually(what string, holds func() bool) {
	r.t.Helper()
	for deadline := time.Now().Add(patience); !holds(); time.Sleep(time.Millisecond) {
		if time.Now().After(deadline) {
			r.t.Fatalf("timed out waiting until %s", what)
		}
	}
}

// client takes all that it is sent, except while it is stalled.
type client struct {
	*Subscriber
	limit int

	mu       sync.Mutex
	stalled  bool
	backlog  int
	pushes   int
	messages []resp.Value
}

func (r *replica) connect(limit int) *client {
	c := &client{limit: limit}
	c.Subscriber = r.hub.NewSubscriber(c, r.budget.Open(0, func() {}))
	r.t.Cleanup(c.Close)
	return c
}

func (c *client) subscribe(t testing.TB, prefix string, after int64) int64 {
	t.Helper()
	topic := Topic{Key: "app", Prefix: prefix}
	c.account.Add(topic.Size())
	id, err := c.Subscribe(topic, uint64(after))
	if err != nil {
		t.Fatal(err)
	}
	return id
}

func (c *client) stall(stalled bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.stalled, c.backlog = stalled, 0
}

// heard returns the messages of one subscription, or of all if id is 0.
func (c *client) heard(id int64) []resp.Value {
	c.mu.Lock()
	defer c.mu.Unlock()
	return slices.DeleteFunc(slices.Clone(c.messages), func(m resp.Value) bool { return id != 0 && m.Elems[2].Int() != id })
}

// last returns the kind of the last message, and its revision or error.
func (c *client) last(id int64) (kind, text string) {
	heard := c.heard(id)
	if len(heard) == 0 {
		return "", ""
	}
	m := heard[len(heard)-1]
	return strings.TrimPrefix(string(m.Elems[0].Text), "cfg."), string(m.Elems[3].Text)
}

func (c *client) Push(write func(*resp.Writer)) {
	var w resp.Writer
	write(&w)
	c.mu.Lock()
	defer c.mu.Unlock()
	c.pushes++
	if c.stalled {
		c.backlog += w.Len()
	}
	for rest := w.Bytes(); len(rest) > 0; {
		m, err := resp.Parse(rest)
		if err != nil {
			panic(err)
		}
		c.messages, rest = append(c.messages, m), rest[len(m.Raw):]
	}
}

func (c *client) Backlog() (bytes, limit int) {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.backlog, c.limit
}

func (*client) AwaitDrain(<-chan struct{})       { time.Sleep(100 * time.Microsecond) }
func (*client) User() *engine.User               { return nil }
func (*client) Denial(*engine.User, Topic) error { return nil }
