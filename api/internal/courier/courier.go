// Package courier carries state between the groups of a sharded cluster, which cannot read each
// other's logs: the catalog from the control group to every shard (catalog.go), messages from a
// shard's outbox to the control group (relay.go), and scripts to the shards that lack them (scripts.go).
//
// All of it travels as directives that are harmless to repeat. So every node does this work, and
// the death of one leaves nothing undone.
//
// A Courier is safe for concurrent use. Follow is for the state machines, and never waits. The
// locks, Courier.relaying and each shard's copying, are held while a backend is called, so they
// come before any state machine's.
package courier

import (
	"errors"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/redoubt-kv/redoubt/api/internal/backend"
	"github.com/redoubt-kv/redoubt/engine"
	"github.com/redoubt-kv/redoubt/fsm"
)

// roundPause separates the rounds in which a node makes up for what others have left undone.
const roundPause = 500 * time.Millisecond

// Courier serves one node.
type Courier struct {
	logger *slog.Logger
	groups [backend.MaxGroups]group
	shards []*group // set by Attach
	posted chan struct{}

	relaying turn
	caughtUp bool // the control group's receipts are no longer from before a recovery; under relaying
}

// group is what the courier knows of a local replica.
type group struct {
	backend.Backend
	number int

	catalog [len(engine.CatalogVersions{})]atomic.Uint64
	copying turn

	// The outbox has the messages after dropped, up to last. Those up to relayed are known to be delivered.
	dropped, last, relayed atomic.Uint64
}

// delivered returns the number up to which a shard has no message to relay.
func (g *group) delivered() uint64 { return max(g.relayed.Load(), g.dropped.Load()) }

// turn is a lock that is held while the cluster is waited for. Waiting for a sync.Mutex would
// stop the simulation's clock.
type turn chan struct{}

func newTurn() turn { return make(turn, 1) }

func (t turn) Lock() { t <- struct{}{} }

func (t turn) Unlock() { <-t }

// New returns a courier that can follow state machines. All else has to wait for Attach.
func New(logger *slog.Logger) *Courier {
	return &Courier{logger: logger, posted: make(chan struct{}, 1), relaying: newTurn()}
}

func (c *Courier) control() *group { return &c.groups[0] }

// Attach takes the groups of a sharded cluster, and returns them as clients have to use them.
func (c *Courier) Attach(groups []backend.Backend) []backend.Backend {
	attached := []backend.Backend{relayingControl{groups[0], c}}
	for number, b := range groups {
		g := &c.groups[number]
		g.Backend, g.number, g.copying = b, number, newTurn()
		if number > 0 {
			c.shards, attached = append(c.shards, g), append(attached, cataloguedShard{b, c, g})
		}
	}
	return attached
}

// Follow notes a group's state after each operation. It must come before the reply is passed on.
func (c *Courier) Follow(number int, state *engine.State) {
	g := &c.groups[number]
	for section, version := range state.CatalogVersions() {
		storeIfChanged(&g.catalog[section], version)
	}
	dropped, last := state.Outbox()
	storeIfChanged(&g.dropped, dropped)
	grown := storeIfChanged(&g.last, last)
	if grown {
		select {
		case c.posted <- struct{}{}:
		default:
		}
	}
}

func storeIfChanged(to *atomic.Uint64, value uint64) (changed bool) {
	changed = to.Load() != value
	if changed {
		to.Store(value)
	}
	return changed
}

// Run does the work that no command waits for, until stop is closed.
func (c *Courier) Run(stop <-chan struct{}) {
	var catalogs sync.WaitGroup
	defer catalogs.Wait()
	catalogs.Go(func() { c.keepCatalogs(stop) })
	c.keepRelaying(stop)
}

// send runs directives in a group, and returns the first error.
func send(to backend.Backend, arrival time.Time, directives ...[][]byte) error {
	req := new(fsm.Request)
	for _, args := range directives {
		req.Ops = append(req.Ops, engine.Op{Directive: true, Args: args})
	}
	if err := backend.WriteAll(to, req, arrival); err != nil {
		return err
	}
	for i := range req.Ops {
		if reply := req.Reply(i); reply[0] == '-' {
			return errors.New(string(reply[1 : len(reply)-len("\r\n")]))
		}
	}
	return nil
}

// notApplied is the error for a client's request that was not sent, as a directive before it failed.
func notApplied(err error) error {
	if backend.Uncertain(err) {
		return backend.ErrUnavailable
	}
	return err
}
