package hll

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"math"

	"github.com/redoubt-kv/redoubt/engine/internal/core"
	"github.com/redoubt-kv/redoubt/engine/internal/cost"
	"github.com/redoubt-kv/redoubt/engine/internal/keyword"
)

func debug(c *core.Ctx, args [][]byte) error {
	key := args[2]
	s, found, err := sketchOf(c.GetString(key))
	if err != nil {
		return err
	}
	if !found {
		return core.Errorf("The specified key does not exist")
	}
	switch keyword.Lower(args[1]) {
	case "encoding":
		c.Out.Status([...]string{formDense: "dense", formSparse: "sparse"}[s[formAt]])
	case "decode":
		return describeRuns(c, s)
	case "todense":
		c.Out.Flag(!s.dense())
		_, err = makeDense(c, key, s)
	case "getreg":
		c.Visit(registerCount * 4 * cost.PackedSteps)
		if s, err = makeDense(c, key, s); err == nil {
			c.Out.Array(registerCount)
			for i := range registerCount {
				c.Out.Int(int64(s.rank(i)))
			}
		}
	default:
		return core.Errorf("Unknown PFDEBUG subcommand '%s'", core.Clip(args[1]))
	}
	return err
}

// makeDense converts s, the sketch at key, and returns it for reading.
func makeDense(c *core.Ctx, key []byte, s sketch) (sketch, error) {
	if s.dense() {
		return s, nil
	}
	c.Visit(s.toDenseSteps())
	s, err := s.toDense()
	if err == nil {
		err = save(c, key, s)
		c.ChangedQuietly(key)
	}
	return s, err
}

func describeRuns(c *core.Ctx, s sketch) error {
	switch {
	case s.dense():
		return core.Errorf("HLL encoding is not sparse")
	case len(s) > maxSparseBytes:
		return errCorrupt
	}
	const formatSteps = 24
	c.Visit(int64(len(s)) * formatSteps)
	var text []byte
	for at := headerBytes; at < len(s); {
		r, next := s.runAt(at)
		switch {
		case r.rank != 0:
			text = fmt.Appendf(text, "v:%d,%d ", r.rank, r.length)
		case next == at+1:
			text = fmt.Appendf(text, "z:%d ", r.length)
		default:
			text = fmt.Appendf(text, "Z:%d ", r.length)
		}
		at = next
	}
	c.Out.Bulk(bytes.TrimSpace(text))
	return nil
}

// selfTestElements keeps PFSELFTEST to milliseconds, as it holds up writes.
const (
	selfTestElements = 100_000
	selfTestSteps    = 4 * selfTestElements
)

// selfTest feeds random elements to a sketch, through its change of form, and to
// plain registers. At every power of ten the two must agree, and be near the truth.
func selfTest(c *core.Ctx, _ [][]byte) error {
	const (
		sparseLimit = 3000
		tolerance   = 8 * 1.04 / 128 // standard errors of 16,384 registers
		collisions  = 5              // which the standard error understates among few elements
	)
	var (
		want    registers
		element [8]byte
		err     error
	)
	c.Visit(selfTestSteps)
	s, first := sketch(emptySketch), c.Rand().Uint64()
	for n, checkAt := 1, 1; n <= selfTestElements; n++ {
		binary.LittleEndian.PutUint64(element[:], first+uint64(n))
		index, rank := place(element[:])
		want[index] = max(want[index], rank)
		if s, _, err = s.raise(index, rank, sparseLimit); err != nil {
			return err
		}
		if n < checkAt {
			continue
		}
		checkAt *= 10
		var got registers
		if s.mergeInto(&got) != nil || got != want {
			return core.Error(fmt.Sprintf("TESTFAILED wrong registers after %d elements", n))
		}
		if estimate := got.estimate(); math.Abs(float64(estimate-int64(n)))-collisions > tolerance*float64(n) {
			return core.Error(fmt.Sprintf("TESTFAILED %d elements were counted as %d", n, estimate))
		}
	}
	c.Out.OK()
	return nil
}
