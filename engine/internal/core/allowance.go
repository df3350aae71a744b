package core

import (
	"errors"

	"github.com/redoubt-kv/redoubt/engine/internal/cost"
	"github.com/redoubt-kv/redoubt/engine/internal/quota"
	"github.com/redoubt-kv/redoubt/engine/rdb"
)

// ErrTooLarge fails a reader whose values would pass their allowance.
var ErrTooLarge = errors.New("the data does not fit")

// Prices of decoding.
const (
	decodedStringSteps    = 3 // or for a packed entry
	decodedBytesPerStep   = 16
	structureBytesPerStep = 2 // of what is accounted beyond the strings, such as a table's slots
)

// allowance stops the decoding of input that would take too much memory or time.
// A payload does not say how large its value is, so that is watched as it grows.
type allowance struct {
	c        *Ctx
	maxBytes int64 // accounted
	scratch  int64 // may be taken beyond, by a string that is yet to be copied into its value
	timed    bool  // running out of steps ends the command

	finished int64        // accounted to the values before this one
	size     func() int64 // of the value being decoded, or nil
	inPlace  bool         // that value is a string, which is not copied
	paidUpTo int64        // the size that the steps so far cover
}

func (c *Ctx) newAllowance(maxBytes int64) *allowance {
	return &allowance{c: c, maxBytes: maxBytes, scratch: min(c.WorkingMemoryLeft(), c.Shares().Data)}
}

func (a *allowance) valueBytes() int64 {
	if a.size == nil {
		return 0
	}
	return a.size()
}

// admit is for rdb.Reader.Admit.
func (a *allowance) admit(bytes int) error {
	size, next := a.valueBytes(), 2*int64(bytes)
	if a.inPlace {
		next = int64(bytes)
	}
	if held := a.finished + size; held > a.maxBytes || held+next > a.maxBytes+a.scratch {
		return ErrTooLarge
	}
	structure := max(size-a.paidUpTo, 0)
	a.paidUpTo += structure + cost.Allocated(bytes)
	a.visit(decodedStringSteps + int64(bytes)/decodedBytesPerStep + structure/structureBytesPerStep)
	a.c.announce(structure + next)
	return nil
}

func (a *allowance) visit(steps int64) {
	if a.timed {
		a.c.Visit(steps)
	} else {
		a.c.Charge(steps)
	}
}

// beginValue and endValue go around the decoding of a value. a may be nil.
func (a *allowance) beginValue(t rdb.Type) {
	if a != nil {
		a.inPlace, a.paidUpTo = t == rdb.TypeString, 0
	}
}

func (a *allowance) endValue() {
	if a != nil {
		a.inPlace, a.size = false, nil
	}
}

// Track has the decoding stop once the value that it builds is too large. size returns, in
// constant time, no more than the value's Size will be. A decoder calls it before its loops.
func (d Decoding) Track(size func() int64) {
	if d.allowance != nil {
		d.allowance.size = size
	}
}

// Visit is Ctx.Visit for a decoder's work beyond reading and storing each element once.
func (d Decoding) Visit(steps int64) {
	if d.allowance != nil {
		d.allowance.visit(steps)
	}
}

// ScratchLeft returns how much memory a decoder may use for a moment.
func (d Decoding) ScratchLeft() int64 {
	a := d.allowance
	if a == nil {
		return quota.Unlimited
	}
	return a.maxBytes + a.scratch - a.finished - a.valueBytes()
}

// DecodePayload reads the type and value of a DUMP payload, for a command that frees
// that many bytes by storing it. The reader fails with ErrTooLarge if there is no room.
// The caller still has to reserve the value's size.
func (c *Ctx) DecodePayload(r *rdb.Reader, note []byte, freed int64) Entry {
	d := Decoding{Reader: r, State: c.State, Type: rdb.Type(r.Byte()), Note: note}
	if c.Level() > Level1 {
		// Until it is replaced, the old value takes working memory.
		room := max(c.RoomLeft()+c.budget.reserved, 0)
		overlap := min(freed, c.WorkingMemoryLeft())
		d.allowance = c.newAllowance(room + overlap)
		d.allowance.scratch = min(d.allowance.scratch, c.WorkingMemoryLeft()-overlap)
		d.allowance.timed = c.Cmd.Flags&Admin == 0 // an upload may be of any size that fits
		r.Admit(d.allowance.admit)
	}
	return d.Entry()
}
