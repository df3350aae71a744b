package zsets

import (
	"github.com/redoubt-kv/redoubt/engine/internal/core"
	"github.com/redoubt-kv/redoubt/engine/internal/cost"
	"github.com/redoubt-kv/redoubt/engine/internal/pack"
)

// MemberBytes is the working memory of a Member in a slice.
const MemberBytes = 32

// Prices in steps, beside those for bytes.
const (
	memberSteps = 3                    // passing a member, and writing its name
	scoreSteps  = 8                    // spelling a score
	mapSteps    = cost.LookupSteps     // finding or adding a name in a temporary map
	pushSteps   = 6 * cost.LookupSteps // adding a member after all others

	scannedPerStep   = 6   // members of a pack that a search passes
	packBytesPerStep = 256 // that such a search may compare, or that a write moves
)

func byteSteps(name []byte) int64 { return int64(len(name) / cost.BytesPerStep) }

func passSteps(name []byte) int64 { return memberSteps + byteSteps(name) }

func scanSteps(members int, bytes int64) int64 {
	return int64(1+members/scannedPerStep) + bytes/packBytesPerStep
}

// The methods that return a price take a nil Set too.

// scanSteps is the price of going once through a pack.
func (s *Set) scanSteps() int64 {
	if s == nil {
		return 1
	}
	return scanSteps(s.small.Len(), int64(s.small.End()))
}

func (s *Set) isLarge() bool { return s != nil && s.large != nil }

// seekSteps is the price of going to a rank.
func (s *Set) seekSteps() int64 {
	if s.isLarge() {
		return cost.DescentSteps(s.Len()) / 2
	}
	return scanSteps(s.Len(), 0)
}

// searchSteps is the price of finding the place of a name, or of a score.
func (s *Set) searchSteps(name []byte) int64 {
	if s.isLarge() {
		return cost.SearchSteps(s.Len(), len(name))
	}
	return s.scanSteps()
}

func largeEditSteps(members, nameBytes int) int64 {
	return cost.LookupSteps + int64(2*nameBytes/cost.BytesPerStep) + cost.SearchSteps(members, nameBytes)
}

// editSteps is the price of adding or removing a member.
func (s *Set) editSteps(name []byte) int64 {
	if s.isLarge() {
		return cost.LookupSteps + largeEditSteps(s.Len(), len(name))
	}
	return 2*s.scanSteps() + byteSteps(name)
}

// Probe is Score at c's expense.
func (s *Set) Probe(c *core.Ctx, name []byte) (score float64, found bool) {
	if s.isLarge() {
		c.Visit(cost.LookupSteps + byteSteps(name))
	} else {
		c.Visit(s.scanSteps())
	}
	return s.Score(name)
}

// batch describes members that are about to be added.
type batch struct {
	n, longest int
	bytes      int64
}

func (b *batch) include(name []byte) {
	b.n, b.longest, b.bytes = b.n+1, max(b.longest, len(name)), b.bytes+int64(len(name))
}

func batchOf(members []Member) (b batch) {
	for _, m := range members {
		b.include(m.Name)
	}
	return b
}

// roundingBytes is the most by which cost.Allocated rounds up.
const roundingBytes = 8

// growth bounds what b adds to s within its representation.
func (s *Set) growth(b batch) int64 {
	each := int64(pack.Cost(scoreBytes+b.longest)-b.longest) + 1
	if s.large != nil {
		each = indexedMemberBytes + roundingBytes
	}
	return each*int64(b.n) + cost.Allocated(int(b.bytes)) + roundingBytes
}

// memberGrowth is the most that a new member adds, in either representation.
func memberGrowth(name []byte) int64 { return indexedMemberBytes + cost.Allocated(len(name)) }

// visitUnpacking pays for the time to unpack s, and returns how much that may add to it.
func (s *Set) visitUnpacking(c *core.Ctx) (growth int64) {
	c.Visit(pushSteps*int64(s.Len()) + s.scanSteps())
	return indexedBytes + indexedMemberBytes*int64(s.Len())
}

// affordAdding draws the time to add members or change their scores, and the room that
// those already in s take once it is unpacked. s may be nil. lim matters unless s is large.
func (s *Set) affordAdding(c *core.Ctx, members []Member, o AddOptions, lim limits) {
	all := batchOf(members)
	n := int64(all.n)
	largeSteps := func() int64 {
		// A new score takes a member out of the tree and puts it back.
		return 2 * n * largeEditSteps(s.Len()+all.n, int(all.bytes/n))
	}
	if s.isLarge() {
		c.Visit(largeSteps())
		return
	}
	unpacks := !o.incr && !lim.staysPacked(all.n, 0)
	if !unpacks {
		const passes = 3 // to find the score, to remove the member, and to find its place
		packedBytes := min(all.bytes, n*min(int64(all.longest), lim.nameBytes))
		c.Visit(passes * n * (s.scanSteps() + scanSteps(all.n/2, packedBytes/2)))
		unpacks = !lim.staysPacked(s.Len()+all.n, all.longest) && s.outgrownBy(members, o, lim)
	}
	if unpacks {
		c.Visit(largeSteps())
	}
	if unpacks && s != nil { // a new key's arguments cover all of it
		c.Reserve(s.visitUnpacking(c))
	}
}

// outgrownBy reports whether those of members that are new may not fit in the pack.
func (s *Set) outgrownBy(members []Member, o AddOptions, lim limits) bool {
	var fresh batch
	for _, m := range members {
		if _, found := s.Score(m.Name); !found && !o.xx {
			fresh.include(m.Name)
		}
	}
	return fresh.n > 0 && !lim.staysPacked(s.Len()+fresh.n, fresh.longest)
}

func zaddGrowth(c *core.Ctx, args [][]byte) int64 {
	var o AddOptions
	pairs := o.takeAll(args[2:])
	return AddGrowth(c, args, pairs, 2, o)
}

// AddGrowth is the Command.Growth of a command that adds to the set at args[1]. It counts
// only new members, whose names end each group of width arguments in groups.
func AddGrowth(c *core.Ctx, args, groups [][]byte, width int, o AddOptions) (bytes int64) {
	if o.xx {
		return 0
	}
	e, _ := c.Peek(args[1])
	s, ok := e.Value().(*Set)
	if !ok {
		return core.ArgumentGrowth(args)
	}
	for ; len(groups) >= width; groups = groups[width:] {
		if _, found := s.Probe(c, groups[width-1]); !found {
			bytes += memberGrowth(groups[width-1])
		}
	}
	return bytes
}
