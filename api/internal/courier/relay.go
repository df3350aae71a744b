package courier

import (
	"slices"
	"time"

	"github.com/redoubt-kv/redoubt/api/internal/backend"
	"github.com/redoubt-kv/redoubt/engine"
	"github.com/redoubt-kv/redoubt/fsm"
)

// relayingControl relays the messages that this node has seen before it writes. So a PUBLISH
// follows those of the client's earlier commands, and a SUBSCRIBE gets none of them.
type relayingControl struct {
	backend.Backend
	courier *Courier
}

func (r relayingControl) Write(req *fsm.Request, arrival time.Time) error {
	if err := r.courier.relay(r.courier.lastMessages(), arrival); err != nil {
		return notApplied(err)
	}
	return r.Backend.Write(req, arrival)
}

// goals has, by shard, the number of the last message to relay.
type goals [backend.MaxGroups]uint64

func (c *Courier) lastMessages() (last goals) {
	for _, shard := range c.shards {
		last[shard.number] = shard.last.Load()
	}
	return last
}

func (c *Courier) reached(upTo goals) bool {
	return !slices.ContainsFunc(c.shards, func(shard *group) bool { return shard.delivered() < upTo[shard.number] })
}

// relay returns once the control group has delivered those messages.
func (c *Courier) relay(upTo goals, arrival time.Time) error {
	if c.reached(upTo) {
		return nil
	}
	c.relaying.Lock()
	defer c.relaying.Unlock()
	if !c.caughtUp {
		if err := c.control().CatchUp(arrival); err != nil {
			return err
		}
		c.caughtUp = true
	}
	for {
		c.readReceipts()
		directives := c.nextMessages(upTo)
		if len(directives) == 0 {
			return nil
		}
		if err := send(c.control(), arrival, directives...); err != nil {
			return err
		}
	}
}

func (c *Courier) readReceipts() {
	c.control().Inspect(func(state *engine.State) {
		for _, shard := range c.shards {
			shard.relayed.Store(state.Relayed(shard.number))
		}
	})
}

// nextMessages returns a directive for each shard that is short of its goal.
func (c *Courier) nextMessages(upTo goals) (directives [][][]byte) {
	for _, shard := range c.shards {
		relayed := shard.delivered()
		if relayed >= upTo[shard.number] || shard.Diverged() {
			continue
		}
		shard.Inspect(func(state *engine.State) {
			if args := state.RelayDirective(relayed); args != nil {
				directives = append(directives, args)
			}
		})
	}
	return directives
}

// keepRelaying relays at once for the shards that this node leads. For the others it steps in
// when a message has waited for a whole round. What fails is tried again in the next.
func (c *Courier) keepRelaying(stop <-chan struct{}) {
	ticker := time.NewTicker(roundPause)
	defer ticker.Stop()
	var overdue goals
	for {
		select {
		case <-c.posted:
			var led goals
			for _, shard := range c.shards {
				if shard.Leads() {
					led[shard.number] = shard.last.Load()
				}
			}
			_ = c.relay(led, time.Time{})
		case <-ticker.C:
			if !c.reached(overdue) && c.control().CatchUp(time.Time{}) == nil { // most often the leader has done it
				_ = c.relay(overdue, time.Time{})
			}
			overdue = c.lastMessages()
			c.trimOutboxes()
		case <-stop:
			return
		}
	}
}

// trimOutboxes frees the memory of delivered messages, in the shards that this node leads.
func (c *Courier) trimOutboxes() {
	for _, shard := range c.shards {
		if relayed := shard.relayed.Load(); shard.dropped.Load() < min(relayed, shard.last.Load()) && shard.Leads() {
			shard.Post(fsm.Directive(engine.RelayedDirective(relayed)...))
		}
	}
}
