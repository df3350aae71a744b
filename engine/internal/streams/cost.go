package streams

import (
	"github.com/redoubt-kv/redoubt/engine/internal/core"
	"github.com/redoubt-kv/redoubt/engine/internal/cost"
	"github.com/redoubt-kv/redoubt/engine/internal/nocopy"
)

// Prices in steps. Most changes to a stream's groups are not reported to Ctx as writes, so
// it is up to each handler to only Charge after its first.
const (
	entrySteps    = 6  // decoding an entry and writing its id
	fieldSteps    = 2  // writing or storing a name and its value
	findSteps     = 32 // finding an entry or a delivery by its id
	deliverySteps = 80 // adding, moving or removing a delivery, which is in two trees
	recordSteps   = 20 // writing what is known of a group, a consumer or a delivery

	// A consumer's name is long if comparing it can cost more than a delivery does.
	longNameBytes = 256
)

// steps is the price of writing e.
func (e entry) steps() int64 {
	bytes := len(e.body)
	if e.flags&flagNodeNames != 0 {
		bytes += len(e.names)
	}
	return int64(entrySteps + fieldSteps*e.fields + bytes/cost.BytesPerStep)
}

// visitRecord pays for writing a group, a consumer or a delivery, which has that name in it.
func visitRecord(c *core.Ctx, name string) { c.Visit(int64(recordSteps + len(name)/cost.BytesPerStep)) }

// ownerSteps is the price of finding the consumer that has d.
func (g *group) ownerSteps(d delivery) int64 {
	return cost.SearchSteps(g.consumers.Len(), len(d.consumer))
}

// takeSteps is the price of handing a delivery to the consumer of that name.
func takeSteps(name []byte) int64 { return int64(deliverySteps + len(name)/cost.BytesPerStep) }

// visitOwners pays for finding the consumers that have ids, unless all names are short.
func (g *group) visitOwners(c *core.Ctx, ids []id) {
	if g.longNames == 0 {
		return
	}
	for _, a := range ids {
		d, _ := g.pending.Get(delivery{id: a})
		c.Visit(findSteps + g.ownerSteps(d))
	}
}

// consumerGrowth returns the bytes that g needs to have a consumer of that name.
func (g *group) consumerGrowth(name []byte) int64 {
	if _, found := g.consumers.Get(nocopy.String(name)); found {
		return 0
	}
	return consumerBytes + cost.Allocated(len(name))
}
