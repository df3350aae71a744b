package leasetable

import "github.com/redoubt-kv/redoubt/engine/rdb"

const (
	// While there are leases, the leader commits a tick this often.
	tickMillis = 250
	// maxStepMillis is the most that the time from one tick to the next counts for.
	maxStepMillis = 2 * tickMillis
)

// Clock is the time by which leases end: the log's clock, less the time in which nothing could
// be committed. The leader proposes a tick only when the last is committed, so an outage of any
// kind is a gap between two. Other entries would not do: several can be stamped during an
// outage, and committed after it.
type Clock struct {
	lastTick int64 // by the log's clock
	paused   int64 // milliseconds up to lastTick that did not count
}

// StartClock returns a Clock that agrees with the log's, which shows now.
func StartClock(now int64) Clock { return Clock{lastTick: now} }

// At returns the time of the leases when the log's clock shows now.
func (c Clock) At(now int64) int64 { return min(now, c.lastTick+maxStepMillis) - c.paused }

// Tick lets the time up to now count, unless that was an outage.
func (c *Clock) Tick(now int64) { *c = Clock{lastTick: now, paused: now - c.At(now)} }

// NextTick returns, by the log's clock, when the next regular tick is due.
func (c Clock) NextTick() int64 { return c.lastTick + tickMillis }

// LogTime returns what the log's clock will show at a lease's deadline, if no outage comes first.
func (c Clock) LogTime(deadline int64) int64 { return deadline + c.paused }

// Encode writes the clock.
func (c Clock) Encode(w *rdb.Writer) {
	w.Millis(c.lastTick)
	w.Millis(c.paused)
}

// DecodeClock reads what Encode wrote, and reports whether that is sound and no later than latest.
func DecodeClock(r *rdb.Reader, latest int64) (c Clock, ok bool) {
	c = Clock{lastTick: r.Millis(), paused: r.Millis()}
	return c, 0 <= c.paused && c.paused <= c.lastTick && c.lastTick <= latest
}
