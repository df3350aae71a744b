package core

import "github.com/redoubt-kv/redoubt/engine/internal/cost"

const (
	// meterBatchBytes is how much work a Meter gathers for one Visit.
	meterBatchBytes = 64 << 10

	replyElementSteps = 2
	replyPasses       = 4 // how often a byte of a reply is copied, as the buffer grows
)

// Meter is Visit for a loop whose turns take little more than a Visit does. Flush ends it.
type Meter struct {
	c     *Ctx
	bytes int
}

// Meter returns a Meter of the current command.
func (c *Ctx) Meter() Meter { return Meter{c: c} }

// Add counts as much work as copying that many bytes.
func (m *Meter) Add(bytes int) {
	m.bytes += bytes
	if m.bytes >= meterBatchBytes {
		m.Flush()
	}
}

// Bulk writes one element of a long reply, and counts that.
func (m *Meter) Bulk(elem []byte) {
	m.Add(replyElementSteps*cost.BytesPerStep + replyPasses*len(elem))
	m.c.Out.Bulk(elem)
}

// Flush visits what has been counted.
func (m *Meter) Flush() {
	m.c.VisitBytes(m.bytes)
	m.bytes = 0
}

// ReplyBulk writes a stored string, and visits it. A short one costs nothing.
func (c *Ctx) ReplyBulk(s []byte) {
	if len(s) >= cost.BytesPerStep {
		c.VisitBytes(replyPasses * len(s))
	}
	c.Out.Bulk(s)
}

// VisitLookups is Visit for looking up n keys or fields. The price of a call covers the first.
func (c *Ctx) VisitLookups(n int) {
	if n > 1 {
		c.Visit(int64(n-1) * cost.LookupSteps)
	}
}

// VisitAllocation is Visit for filling n bytes of new memory, which is cleared first.
func (c *Ctx) VisitAllocation(n int) { c.VisitBytes(2 * n) }

// Room is the memory drawn for a result whose size shows only as it is built.
type Room struct {
	c      *Ctx
	stored bool
	bytes  int64
}

// StoredRoom returns an empty Room that grows by Reserve.
func (c *Ctx) StoredRoom() Room { return Room{c: c, stored: true} }

// WorkingRoom returns an empty Room that grows by Borrow.
func (c *Ctx) WorkingRoom() Room { return Room{c: c} }

// Fit makes the room at least that large, or ends the command.
func (r *Room) Fit(bytes int64) {
	if bytes > r.bytes {
		r.grow(bytes)
	}
}

func (r *Room) grow(bytes int64) {
	if r.stored {
		r.c.Reserve(bytes - r.bytes)
	} else {
		bytes += bytes / 32 // so that few calls need to Borrow
		r.c.Borrow(bytes - r.bytes)
	}
	r.bytes = bytes
}
