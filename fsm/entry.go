package fsm

import (
	"encoding/binary"
	"errors"
	"fmt"

	"github.com/redoubt-kv/redoubt/engine"
	"github.com/redoubt-kv/redoubt/fsm/wire"
)

// Format is that of the entries which every feature level has. An entry is
//
//	format, kind, fields of the kind | stamp (8 bytes) | CRC-32C (4 bytes)
//
// Its format is the lowest feature level that can apply it. A Proposal is the first
// part. The leader appends the rest without copying it.
const Format = 1

// OldestFormat is the one that every version reads.
const OldestFormat = 1

// NewestLevel returns the highest feature level that this version can run.
func NewestLevel() uint64 { return uint64(engine.NewestLevel()) }

// TrailerBytes is what Stamp appends.
const TrailerBytes = stampBytes + 4

const stampBytes = 8

type entryKind uint64

const (
	kindBatch     entryKind = iota + 1 // origin, epoch, sequence, operations
	kindTick                           // advances the clock and expires keys
	kindOpen                           // seed; a leader's first entry
	kindDrop                           // origin; releases a silent node's clients
	kindRecovered                      // entries before this one may have been lost
	kindRaise                          // raises the feature level to the entry's format
	kindCheck                          // a check point
	kindLimit                          // the smallest member's limit on memory
	kindLeaseTick                      // a tick that also advances the leases' clock
	kindAssign                         // a group's number and the slot map
)

// Proposal is a log entry that a leader has yet to stamp.
type Proposal []byte

func newProposal(kind entryKind, room int, fields ...uint64) Proposal {
	p := make([]byte, 0, (2+len(fields))*binary.MaxVarintLen64+room+TrailerBytes)
	return wire.AppendUints(wire.AppendUints(p, Format, uint64(kind)), fields...)
}

// Tick proposes only to advance the clock.
func Tick() Proposal { return newProposal(kindTick, 0) }

// LeaseTick proposes a Tick that also lets the time since the last count against leases.
func LeaseTick() Proposal { return wire.AppendUints(nil, uint64(engine.Level2), uint64(kindLeaseTick)) }

// Open proposes a leader's first entry. The first ever sets the cluster's seed.
func Open(seed uint64) Proposal { return newProposal(kindOpen, 0, seed) }

// Drop proposes to release the watches, waits and subscriptions of a node.
func Drop(origin uint64) Proposal { return newProposal(kindDrop, 0, origin) }

// Recovered proposes to note that the cluster was rebuilt from one node, and may
// have lost its latest entries.
func Recovered() Proposal { return newProposal(kindRecovered, 0) }

// Raise proposes to put a feature level in force, from this entry on. Every member must support it.
func Raise(level uint64) Proposal { return wire.AppendUints(nil, level, uint64(kindRaise)) }

// CheckHere proposes a check point.
func CheckHere() Proposal { return wire.AppendUints(nil, uint64(engine.Level2), uint64(kindCheck)) }

// Format returns the log format of p.
func (p Proposal) Format() uint64 {
	r := wire.NewReader(p)
	return r.Uint()
}

// CheckEntry verifies a whole entry without applying it, and returns its stamp.
func CheckEntry(data []byte) (unixMillis int64, err error) {
	e, err := parseEntry(data)
	if err != nil {
		return 0, err
	}
	return e.stamp, new(opDecoder).check(e.ops)
}

// Stamp completes p with the leader's time. It takes over p's spare capacity.
func (p Proposal) Stamp(unixMillis int64) []byte {
	return wire.Seal(binary.BigEndian.AppendUint64(p, uint64(unixMillis)))
}

// CheckBatch reports whether p is a well-formed batch from origin. The leader
// checks, because a malformed entry would stop every replica.
func (p Proposal) CheckBatch(origin uint64) error {
	e, err := parseProposal(p)
	if err != nil {
		return err
	}
	if e.kind != kindBatch || e.origin != origin {
		return errors.New("not a batch of the node that sent it")
	}
	var d opDecoder
	return d.check(e.ops)
}

type entry struct {
	level        engine.Level // its format
	kind         entryKind
	stamp        int64
	origin, seed uint64
	memoryLimit  uint64
	layout       engine.Layout
	position     position
	ops          []byte
}

func parseEntry(data []byte) (entry, error) {
	body, ok := wire.Unseal(data)
	if !ok || len(body) < stampBytes {
		return entry{}, errors.New("wrong checksum")
	}
	split := len(body) - stampBytes
	e, err := parseProposal(body[:split])
	e.stamp = int64(binary.BigEndian.Uint64(body[split:]))
	return e, err
}

func parseProposal(p Proposal) (e entry, err error) {
	r := wire.NewReader(p)
	e.level = engine.Level(r.Uint())
	if e.level < engine.Level1 || e.level > engine.NewestLevel() {
		return e, fmt.Errorf("log format %d, but this version of Redoubt reads only up to %d", e.level, engine.NewestLevel())
	}
	switch e.kind = entryKind(r.Uint()); e.kind {
	case kindBatch:
		e.origin, e.position, e.ops = r.Uint(), position{r.Uint(), r.Uint()}, r.Rest()
	case kindOpen:
		e.seed = r.Uint()
	case kindDrop:
		e.origin = r.Uint()
	case kindTick, kindRecovered:
	case kindRaise, kindCheck, kindLeaseTick:
		if e.level < engine.Level2 {
			r.Fail()
		}
	case kindLimit:
		e.memoryLimit = r.Uint()
		if e.level < engine.Level2 || e.memoryLimit > MaxMemoryLimit {
			r.Fail()
		}
	case kindAssign:
		e.layout = readLayout(&r)
		if e.level < engine.Level2 {
			r.Fail()
		}
	default:
		r.Fail()
	}
	return e, r.Close()
}
