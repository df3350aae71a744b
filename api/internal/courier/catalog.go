package courier

import (
	"cmp"
	"fmt"
	"time"

	"github.com/redoubt-kv/redoubt/api/internal/backend"
	"github.com/redoubt-kv/redoubt/engine"
	"github.com/redoubt-kv/redoubt/fsm"
)

// cataloguedShard runs a request only once the shard has the catalog that this node has seen in
// the control group. So a client never meets a change there first, and its absence here later.
type cataloguedShard struct {
	backend.Backend
	courier *Courier
	shard   *group
}

func (s cataloguedShard) Write(req *fsm.Request, arrival time.Time) error {
	if err := s.courier.copyCatalog(s.shard, arrival); err != nil {
		return notApplied(err)
	}
	return s.Backend.Write(req, arrival)
}

func (s cataloguedShard) Read(req *fsm.Request, mode backend.ReadMode, arrival time.Time) error {
	if mode != backend.Stale {
		if err := s.courier.copyCatalog(s.shard, arrival); err != nil {
			return notApplied(err)
		}
	}
	return s.Backend.Read(req, mode, arrival)
}

// SpreadCatalog returns once every shard has the catalog of the local control group. Its error is
// the reply for a command that has changed that.
func (c *Courier) SpreadCatalog(arrival time.Time) error {
	var failures [backend.MaxGroups]error
	backend.SideBySide(c.shards, func(shard *group) {
		if err := c.copyCatalog(shard, arrival); err != nil {
			failures[shard.number] = fmt.Errorf("UNCERTAIN the change is made, but has not reached shard %d: it will once that shard takes writes again", shard.number)
		}
	})
	return cmp.Or(failures[:]...)
}

// outdated returns the sections in which the shard's replica is behind the control group's.
func (c *Courier) outdated(shard *group) (sections []engine.CatalogSection) {
	for section := range shard.catalog {
		if shard.catalog[section].Load() < c.control().catalog[section].Load() {
			sections = append(sections, engine.CatalogSection(section))
		}
	}
	return sections
}

func (c *Courier) copyCatalog(shard *group, arrival time.Time) error {
	if c.outdated(shard) == nil {
		return nil
	}
	shard.copying.Lock() // or every waiting client would send a copy
	defer shard.copying.Unlock()
	if c.outdated(shard) == nil {
		return nil
	}
	if err := shard.CatchUp(arrival); err != nil { // another node may have sent one
		return err
	}
	for _, section := range c.outdated(shard) {
		var directive func() [][]byte
		c.control().Inspect(func(state *engine.State) { directive = state.CatalogDirective(section) })
		if c.control().Diverged() {
			return backend.ErrUnavailable
		}
		if err := send(shard, arrival, directive()); err != nil {
			return err
		}
	}
	return nil
}

// keepCatalogs completes the changes whose node has died, in the shards that this one leads.
func (c *Courier) keepCatalogs(stop <-chan struct{}) {
	ticker := time.NewTicker(roundPause)
	defer ticker.Stop()
	for {
		select {
		case <-ticker.C:
		case <-stop:
			return
		}
		for _, shard := range c.shards {
			if !shard.Leads() {
				continue
			}
			if err := c.copyCatalog(shard, time.Now()); err != nil {
				c.logger.Debug("cannot copy the catalog", "shard", shard.number, "error", err)
			}
		}
	}
}
