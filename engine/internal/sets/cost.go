package sets

import (
	"math/bits"

	"github.com/redoubt-kv/redoubt/engine/internal/core"
	"github.com/redoubt-kv/redoubt/engine/internal/cost"
	"github.com/redoubt-kv/redoubt/engine/internal/num"
)

// Prices in steps, beside those for bytes.
const (
	memberSteps = 6                    // passing a member, and writing it to a reply
	insertSteps = 3 * cost.LookupSteps // adding one to a table, or removing it

	scannedPerStep   = 4                     // members of a listpack that a search passes
	packBytesPerStep = 4 * cost.BytesPerStep // bytes of an intset that are shifted, or of a listpack that are searched
)

func byteSteps(n int) int64 { return int64(n / cost.BytesPerStep) }

// visitMember pays for passing one member.
func visitMember(c *core.Ctx, member []byte) { c.Visit(memberSteps + byteSteps(len(member))) }

// walkSteps is the price of passing all members.
func (s *Set) walkSteps() int64 { return memberSteps*int64(s.Len()) + 2*s.Size()/cost.BytesPerStep }

// probeSteps is the price of Has.
func (s *Set) probeSteps(member []byte) int64 {
	switch s.encoding {
	case asIntset:
		return int64(1 + bits.Len(uint(s.Len()))/2)
	case asListpack:
		return int64(1+s.packed.Len()/scannedPerStep) + int64(s.packed.End()/packBytesPerStep)
	}
	return cost.LookupSteps + byteSteps(len(member))
}

// Probe is Has at c's expense.
func (s *Set) Probe(c *core.Ctx, member []byte) bool {
	c.Visit(s.probeSteps(member))
	return s.Has(member)
}

// editSteps is the price of adding or removing a member within the present encoding.
func (s *Set) editSteps(member []byte) int64 {
	if s.encoding == asHashtable {
		return insertSteps + 3*byteSteps(len(member))
	}
	const worthFinding = 4 << 10
	moved := len(s.ints.buf)
	if moved > worthFinding { // a large intset is cheap to change near its end
		if n, ok := num.ParseInt(member); ok {
			i, _ := s.ints.find(n)
			moved -= i << s.ints.shift
		}
	}
	return 1 + s.probeSteps(member) + int64(moved/packBytesPerStep)
}

// visitEdits pays for adding or removing members within the present encoding.
func (s *Set) visitEdits(c *core.Ctx, members [][]byte) {
	for _, member := range members {
		c.Visit(s.editSteps(member))
	}
}

// batch describes members that are about to be added.
type batch struct {
	n, bytes, longest int64
	text              bool  // some are not integers
	shift             uint8 // of the widest integer
}

func (b *batch) include(member []byte, to encoding) {
	b.n, b.bytes, b.longest = b.n+1, b.bytes+int64(len(member)), max(b.longest, int64(len(member)))
	if to == asListpack {
		b.text = true
	} else if n, ok := num.ParseInt(member); ok {
		b.shift = max(b.shift, shiftFor(n))
	} else {
		b.text = true
	}
}

// maxIntBytes is the most that an integer takes in a listpack.
const maxIntBytes = 22

// crowdingSteps is what b costs beyond visitEdits, because a compact set gets longer
// with each member, and an intset may become a listpack.
func (s *Set) crowdingSteps(b batch, lim limits) int64 {
	if !b.text {
		return b.n * (b.n << max(b.shift, s.ints.shift)) / (2 * packBytesPerStep)
	}
	packed := min(b.n, lim.packEntries)
	converted := min(int64(s.ints.len()), lim.packEntries)
	bytes := min(b.bytes, packed*min(b.longest, lim.packValue))
	return packed * ((converted+packed/2)/scannedPerStep + (converted*maxIntBytes+bytes/2)/packBytesPerStep)
}

// keepsEncoding reports whether a compact set can take b as it is, though an intset may have to widen.
func (s *Set) keepsEncoding(b batch, lim limits) bool {
	total := int64(s.Len()) + b.n
	if s.encoding == asIntset {
		return !b.text && total <= lim.intsetEntries
	}
	return total <= lim.packEntries && b.longest <= lim.packValue && int64(s.packed.End())+2*b.bytes <= maxPackBytes
}

// visitAdding pays for the time to add members. It returns how much those already in the
// set may grow by a change of encoding, which the caller has to find room for.
func (s *Set) visitAdding(c *core.Ctx, members [][]byte, lim limits) (growth int64) {
	if s.encoding == asHashtable {
		s.visitEdits(c, members)
		return 0
	}
	if s.tooMany(len(members), lim) {
		return s.visitConversion(c, len(members))
	}
	var all, fresh batch
	for _, member := range members {
		all.include(member, s.encoding)
	}
	s.visitEdits(c, members)
	c.Visit(s.crowdingSteps(all, lim))
	if s.keepsEncoding(all, lim) && (all.shift <= s.ints.shift || s.Len() == 0) {
		return 0
	}
	for _, member := range members {
		if !s.Probe(c, member) {
			fresh.include(member, s.encoding)
		}
	}
	switch {
	case fresh.n == 0:
	case !s.keepsEncoding(fresh, lim):
		return s.visitConversion(c, len(members))
	case fresh.shift > s.ints.shift:
		c.Visit(2 * cost.PackedSteps * int64(s.Len())) // and for narrowing again
		return cost.Allocated(s.Len()<<fresh.shift) - cost.Allocated(len(s.ints.buf))
	}
	return 0
}

// visitConversion is visitAdding for a set that may end as a table, the largest encoding.
func (s *Set) visitConversion(c *core.Ctx, added int) (growth int64) {
	c.Visit(insertSteps*int64(s.Len()+added) + s.Size()/cost.BytesPerStep)
	each := int64(slotBytes + 8) // for rounding up
	if s.encoding == asIntset {
		each = slotBytes + cost.Allocated(maxIntBytes)
	}
	return tableBytes + each*int64(s.Len())
}

// memberGrowth is the most that a new member adds, in any encoding.
func memberGrowth(member []byte) int64 { return slotBytes + cost.Allocated(len(member)) }

// saddGrowth counts only the members that are new.
func saddGrowth(c *core.Ctx, args [][]byte) (bytes int64) {
	e, _ := c.Peek(args[1])
	s, ok := e.Value().(*Set)
	if !ok {
		return core.ArgumentGrowth(args)
	}
	for _, member := range args[2:] {
		if !s.Probe(c, member) {
			bytes += memberGrowth(member)
		}
	}
	return bytes
}
