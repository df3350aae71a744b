package hll

import "github.com/redoubt-kv/redoubt/engine/internal/core"

const (
	// registersSteps is for one pass over all registers.
	registersSteps = 600
	// runBytesPerStep is how far a step gets through a sparse sketch.
	runBytesPerStep = 4
)

// mergeSteps returns the price of mergeInto, which gives up on runs that are too many.
func (s sketch) mergeSteps() int64 {
	if s.dense() {
		return registersSteps
	}
	return int64(min(len(s), maxSparseBytes)) / runBytesPerStep * 2
}

func (s sketch) toDenseSteps() int64 { return s.mergeSteps() + 2*registersSteps }

// payAndRaise is raise that visits the runs. A dense register is covered by the caller's loop.
func (s sketch) payAndRaise(c *core.Ctx, index int, rank uint8, sparseLimit int64) (sketch, bool, error) {
	if s.dense() {
		return s.raise(index, rank, sparseLimit)
	}
	c.Visit(int64(min(len(s), index*2+headerBytes)) / runBytesPerStep)
	raised, changed, err := s.raise(index, rank, sparseLimit)
	if err == nil && raised.dense() {
		c.Visit(s.toDenseSteps())
	}
	return raised, changed, err
}
