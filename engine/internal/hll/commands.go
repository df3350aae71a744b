package hll

import (
	"github.com/redoubt-kv/redoubt/engine/internal/core"
	"github.com/redoubt-kv/redoubt/engine/internal/cost"
	"github.com/redoubt-kv/redoubt/engine/internal/nocopy"
)

// sketchOf turns the result of looking up a string into a sketch, for reading.
// A missing key gives the empty one.
func sketchOf(s []byte, found bool, err error) (sketch, bool, error) {
	switch {
	case err != nil:
		return nil, false, err
	case !found:
		return nocopy.Bytes(emptySketch), false, nil
	}
	s, err = asSketch(s)
	return s, true, err
}

// save copies s to key, keeping any deadline.
func save(c *core.Ctx, key []byte, s sketch) error {
	buf, err := c.EditStringTo(key, len(s))
	if err == nil {
		buf.Bytes = append(buf.Bytes[:0], s...)
	}
	return err
}

func add(c *core.Ctx, args [][]byte) error {
	key, elements := args[1], args[2:]
	s, found, err := sketchOf(c.GetString(key))
	if err != nil {
		return err
	}
	c.Visit(int64(max(len(elements)-1, 0)) * cost.PackedSteps)
	var changed bool
	if s.dense() {
		changed, err = addDense(c, key, s, elements)
	} else {
		changed, err = addSparse(c, key, s, elements, !found)
	}
	if err != nil {
		return err
	}
	if changed {
		c.Changed(key, core.EventString, "pfadd")
	}
	c.Out.Flag(changed)
	return nil
}

// addDense writes in place, and only from the first element that is news: most
// are not, and a sketch shared with a snapshot then need not be copied.
func addDense(c *core.Ctx, key []byte, s sketch, elements [][]byte) (changed bool, err error) {
	for _, element := range elements {
		index, rank := place(element)
		if s.rank(index) >= rank {
			continue
		}
		if !changed {
			buf, err := c.EditStringTo(key, len(s))
			if err != nil {
				return false, err
			}
			s, changed = buf.Bytes, true
			s.markStale()
		}
		s.setRank(index, rank)
	}
	return changed, nil
}

// addSparse works on a copy, because any element may be the one to find the
// runs corrupt.
func addSparse(c *core.Ctx, key []byte, s sketch, elements [][]byte, create bool) (changed bool, err error) {
	if len(s) > maxSparseBytes {
		return false, errCorrupt
	}
	var (
		scratch [4 << 10]byte
		offered registers // spares repeated elements the walk through the runs
	)
	c.VisitBytes(len(s) + registerCount/8)
	s, changed = append(scratch[:0], s...), create
	limit := c.Setting(sparseMaxBytes)
	for _, element := range elements {
		index, rank := place(element)
		if offered[index] >= rank {
			continue
		}
		offered[index] = rank
		var raised bool
		if s, raised, err = s.payAndRaise(c, index, rank, limit); err != nil {
			return false, err
		}
		changed = changed || raised
	}
	if !changed {
		return false, nil
	}
	s.markStale()
	return true, save(c, key, s)
}

// mergedKeyBytes is what union holds for a key, beside its name.
const mergedKeyBytes = 64

// union merges the sketches at keys into regs, and reports whether any is dense.
func union(c *core.Ctx, keys [][]byte, regs *registers) (anyDense bool, err error) {
	merged := map[string]bool{} // a key named again costs the client a few bytes, and us 12 KiB
	c.VisitLookups(len(keys))
	for _, key := range keys {
		s, found, err := sketchOf(c.ReadString(key))
		if err == nil && found && !merged[string(key)] {
			c.Visit(s.mergeSteps())
			c.Borrow(mergedKeyBytes + int64(len(key)))
			merged[string(key)], anyDense = true, anyDense || s.dense()
			err = s.mergeInto(regs)
		}
		if err != nil {
			return false, err
		}
	}
	return anyDense, nil
}

func count(c *core.Ctx, args [][]byte) error {
	if len(args) == 2 {
		return countOne(c, args[1])
	}
	c.Visit(registersSteps)
	var regs registers
	_, err := union(c, args[1:], &regs)
	if err == nil {
		c.Out.Int(regs.estimate())
	}
	return err
}

func countOne(c *core.Ctx, key []byte) error {
	s, _, err := sketchOf(c.GetString(key))
	if err != nil {
		return err
	}
	n, fresh := s.cached()
	if !fresh {
		if c.ReadOnly {
			return core.ErrNeedsLog // GET can see the cache, so every replica must fill it
		}
		if n, err = refresh(c, key, s); err != nil {
			return err
		}
	}
	c.Out.Int(n)
	return nil
}

// refresh caches and returns the estimate of s, the sketch at key.
func refresh(c *core.Ctx, key []byte, s sketch) (int64, error) {
	c.Visit(s.mergeSteps() + registersSteps)
	var regs registers
	if err := s.mergeInto(&regs); err != nil {
		return 0, err
	}
	n := regs.estimate()
	if e, _ := c.Peek(key); !c.CanEditString(e) { // a count works at the ceiling too
		return n, nil
	}
	buf, err := c.EditStringTo(key, len(s))
	if err != nil {
		return 0, err
	}
	sketch(buf.Bytes).cache(n)
	c.ChangedQuietly(key)
	return n, nil
}

func merge(c *core.Ctx, args [][]byte) error {
	key := args[1]
	var regs registers
	anyDense, err := union(c, args[1:], &regs)
	if err != nil {
		return err
	}
	s, _, err := sketchOf(c.GetString(key))
	if err != nil {
		return err
	}
	if s, err = s.withRanks(c, &regs, anyDense, c.Setting(sparseMaxBytes)); err != nil {
		return err
	}
	if err := save(c, key, s); err != nil {
		return err
	}
	c.Changed(key, core.EventString, "pfadd")
	c.Out.OK()
	return nil
}
