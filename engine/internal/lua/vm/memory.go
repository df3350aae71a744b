package vm

import "fmt"

// A run's memory is what the last measurement found alive, plus all that it has
// allocated since. Go frees the garbage; a measurement only stops counting it.
// Without a Lender nothing is ever measured, which is the rule of feature level 1.

// Lender is where a run's memory comes from, once it needs more than a little.
type Lender interface {
	// Borrow reports whether the run got the bytes.
	Borrow(bytes int64) bool
	Repay(bytes int64)
	// Left returns how much more the run may Borrow.
	Left() int64
}

const (
	// loanBytes is what a run has without borrowing, and how far it borrows ahead.
	loanBytes = 64 << 10
	// leastGarbage is how much a run with few live values allocates between measurements.
	leastGarbage = 4 << 20
)

// Bytes allocated per step.
const (
	allocatedStep = 16
	textStep      = 48 // without pointers, which Go's collector need not read
)

// heap is a run's account of its memory.
type heap struct {
	granted  int64 // what it may use before it has to measure or borrow
	left     int64 // of that
	borrowed int64
	live     int64 // at the last measurement
	lasting  int64 // counts until the run ends

	// Roots beside the stacks.
	held     []holding
	retained []Value

	countAnew bool // see Collect
	registers int  // of the main thread, that are paid for
}

// holding is a value or some bytes that only a Go variable refers to.
type holding struct {
	value Value
	bytes int
}

func newHeap(limits Limits) heap {
	granted := limits.Memory
	if limits.Lender != nil {
		granted = min(granted, loanBytes)
	}
	return heap{granted: granted, left: granted, registers: freeRegisters}
}

// measures reports whether garbage stops counting in this run.
func (s *State) measures() bool { return s.limits.Lender != nil }

// Allocate charges for so many bytes of new memory, before they are allocated. It
// may measure, so whatever the caller still needs must be on the stack, or held.
func (s *State) Allocate(bytes int) {
	s.Claim(bytes)
	s.Charge(bytes / allocatedStep)
}

// AllocateText is Allocate for the bytes of a string.
func (s *State) AllocateText(bytes int) {
	if !s.measures() {
		s.Allocate(bytes)
		return
	}
	s.Claim(bytes)
	s.Charge(bytes / textStep)
}

// Claim is Allocate without the steps.
func (s *State) Claim(bytes int) {
	s.left -= int64(bytes)
	if s.left < 0 {
		s.makeRoom(int64(bytes))
	}
}

// Refund undoes the Claim of bytes that were held and are no longer in use.
func (s *State) Refund(bytes int) { s.left += int64(bytes) }

// claimLasting is Claim for what a measurement cannot see.
func (s *State) claimLasting(bytes int) {
	s.Claim(bytes)
	s.lasting += int64(bytes)
}

// Hold keeps v alive until the matching Release, or until an error is caught.
// No coroutine may yield in between.
func (s *State) Hold(v Value) { s.held = append(s.held, holding{value: v}) }

// HoldBytes is Hold for memory that is paid for, and is not a value.
func (s *State) HoldBytes(bytes int) { s.held = append(s.held, holding{bytes: bytes}) }

// Release ends the latest Hold or HoldBytes.
func (s *State) Release() {
	last := len(s.held) - 1
	s.held[last] = holding{}
	s.held = s.held[:last]
}

// releaseTo ends all but the first n holds.
func (s *State) releaseTo(n int) {
	for len(s.held) > n {
		s.Release()
	}
}

// Retain keeps v alive until the run ends.
func (s *State) Retain(v Value) { s.retained = append(s.retained, v) }

// Allocated returns the bytes that count as the run's memory.
func (s *State) Allocated() int64 { return s.granted - s.left }

// Collect makes the next Count leave out the garbage.
func (s *State) Collect() { s.countAnew = s.measures() }

// Count is Allocated as scripts see it.
func (s *State) Count() int64 {
	if s.countAnew {
		s.live = min(s.measure(), s.Allocated())
		s.left = s.granted - s.live
		s.makeRoom(0) // to repay
	}
	return s.Allocated()
}

// MemoryLimit returns how much the run may have alive.
func (s *State) MemoryLimit() int64 {
	if !s.measures() {
		return s.limits.Memory
	}
	return min(s.limits.Memory, s.borrowed+s.limits.Lender.Left())
}

// OutOfMemory ends the run for needing more than MemoryLimit.
func (s *State) OutOfMemory() {
	cause := OutOfMemory
	if s.MemoryLimit() < s.limits.Memory {
		cause = OutOfLoan
	}
	s.abort(cause, fmt.Sprintf("Script exceeded its budget of %d bytes of memory", s.MemoryLimit()))
}

// makeRoom covers the run's memory, of which the latest bytes are not allocated yet.
func (s *State) makeRoom(latest int64) {
	limit, used := s.MemoryLimit(), s.Allocated()
	if !s.measures() || latest > limit {
		s.OutOfMemory()
	}
	if used > s.nextMeasurement(limit) {
		// A measurement counts a short string once for each reference, and so can be too high.
		used = min(s.measure()+latest, used)
		s.live = used
	}
	if used > limit {
		s.OutOfMemory()
	}
	granted := min(used+loanBytes, s.nextMeasurement(limit))
	if granted < s.borrowed {
		s.limits.Lender.Repay(s.borrowed - granted)
	} else if !s.limits.Lender.Borrow(granted - s.borrowed) {
		s.abort(OutOfLoan, "Script needs more memory than is free")
	}
	s.borrowed, s.granted, s.left = granted, granted, granted-used
}

// nextMeasurement lets memory double, so that measuring costs a fixed share of
// allocating. But garbage gets only a part of what is free, since the host's
// commands and other runs draw on the same Lender.
func (s *State) nextMeasurement(limit int64) int64 {
	share := min(max((limit-s.live)/2, limit/16), limit/4)
	return min(s.live+min(max(s.live, leastGarbage), share), limit)
}

// payForRegisters charges for the main thread's growth, which gopher-lua does not announce.
func (s *State) payForRegisters() {
	registers := s.stacks.registers
	registers.growBy = max(registerGrowth, len(registers.array)) // it grows by addition, and copies
	if added := registers.top - s.registers; added > 0 && s.measures() {
		s.registers = registers.top
		s.claimLasting(added * registerBytes)
		s.Charge(added)
	}
}
