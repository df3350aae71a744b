package store

import (
	"errors"
	"math"
	"sync"
	"sync/atomic"
	"time"

	"github.com/redoubt-kv/redoubt/raftnode/internal/vfs"
)

const (
	// The reserve is an eighth of the disk, within these bounds.
	minReserveBytes = 4 << 20
	maxReserveBytes = 128 << 20

	// The floor is a quarter of the reserve, so this is the lowest. A small batch may
	// go down to it on any disk, and entries that a leader has taken to half of it.
	lowestFloor     = minReserveBytes / 4
	smallBatchBytes = 16 << 10

	// A measurement is good for this long, and for this much of our own writing.
	measurementAge   = 100 * time.Millisecond
	measurementBytes = 256 << 10
)

// ErrDiskFull refuses what another node sends, for lack of room.
var ErrDiskFull = errors.New("the node's disk is full")

// Room is the state of the disk, in bytes. As it fills, first the data stops growing,
// then all writes but deletes stop, then large batches, and last the log itself.
type Room struct {
	Free int64
	// Lent is what unfinished snapshots hold. They give it back or replace an older
	// one, so it does not count against the reserve.
	Lent int64
	// Reusable is unused room within the log's file, which only the log can have.
	Reusable int64
	// Reserve is kept for deletes and the snapshot after them. It is 0 if the disk
	// has no known size, and Free is then immense.
	Reserve int64
	// Floor is the part of the reserve that snapshots and large batches leave alone.
	Floor int64
}

// Short reports whether the reserve is broken into.
func (r Room) Short() bool { return r.left() < r.Reserve }

// Shortage is how far a disk has filled. The values are part of the peer protocol.
type Shortage int

// The shortages, by what the disk still has room for.
const (
	NoShortage Shortage = iota
	NoGrowth
	DeletesOnly
	NoWrites
)

// Shortage returns the stage that the disk is at.
func (r Room) Shortage() Shortage {
	switch {
	case !r.Short():
		return NoShortage
	case r.left() >= r.Reserve/2:
		return NoGrowth
	case r.left() >= lowestFloor+smallBatchBytes:
		return DeletesOnly
	}
	return NoWrites
}

func (r Room) left() int64 { return r.Free + r.Lent + r.Reusable }

// Admits reports whether a leader may take a batch of that size. A snapshot in
// progress does not keep it out: that meets the floor itself, and is dropped.
func (r Room) Admits(bytes int) bool {
	floor := r.Floor
	if bytes <= smallBatchBytes {
		floor = lowestFloor
	}
	return r.left()-int64(bytes) >= floor && r.Fits(bytes)
}

// Fits reports whether the log can take entries of that size.
func (r Room) Fits(bytes int) bool { return r.Free+r.Reusable-int64(bytes) >= lowestFloor/2 }

// fitsSnapshot reports whether a snapshot may grow by that size. Below the floor it
// may still take half of what is left, since nothing else frees any room.
func (r Room) fitsSnapshot(bytes int) bool {
	return r.Free-int64(bytes) >= min(r.Floor, (r.Free+r.Lent)/2)
}

// gauge keeps track of the room, with few calls to the system.
type gauge struct {
	fs    vfs.FS
	dir   string
	short atomic.Bool // as of the last read
	// reusable is nil unless the log keeps the room of entries that it has dropped.
	reusable func() int64

	mu       sync.Mutex
	room     Room      // as measured, but for Lent
	measured time.Time // zero once files have been removed
	written  int64     // since then
	promised int64     // to entries that the log has taken and not yet written
}

func (g *gauge) read() Room {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.written >= measurementBytes || time.Since(g.measured) > measurementAge {
		g.measure()
	}
	room := g.room
	room.Free = max(0, room.Free-g.written-g.promised)
	g.short.Store(room.Short())
	return room
}

func (g *gauge) measure() {
	free, total, err := g.fs.Space(g.dir)
	reserve := min(max(total/8, minReserveBytes), maxReserveBytes)
	if err != nil || total <= 0 {
		free, reserve = math.MaxInt64/2, 0
	}
	g.room.Free, g.room.Reserve, g.room.Floor = free, reserve, reserve/4
	if g.reusable != nil {
		g.room.Reusable = g.reusable()
	}
	g.measured, g.written = time.Now(), 0
}

// expire notes that files have been removed.
func (g *gauge) expire() {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.measured = time.Time{}
}

// promise sets room aside for an append, so that a snapshot does not take it.
func (g *gauge) promise(size int) {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.promised += int64(size)
}

// fulfil notes that a promised append is written.
func (g *gauge) fulfil(size int) {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.promised -= int64(size)
	g.written += int64(size)
}

// lend notes a write to a snapshot.
func (g *gauge) lend(size int64) {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.room.Lent += size
	g.written += size
}

// endLoan notes that a snapshot of that size is published or removed.
func (g *gauge) endLoan(size int64) {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.room.Lent -= size
	g.measured = time.Time{}
}

// Room returns the state of the disk. It is cheap enough for every batch.
func (s *Store) Room() Room { return s.disk.room.read() }

// ShortOfRoom is Room().Short() for every command: one atomic load while there is
// room. It notices a shortage only once Room has been called.
func (s *Store) ShortOfRoom() bool { return s.disk.room.short.Load() && s.Room().Short() }
