package hll

import "slices"

// run is a stretch of registers with one rank. The sparse form spells it in one
// of three ways, each number stored less one:
//
//	00nnnnnn           up to 64 zeros
//	01nnnnnn nnnnnnnn  up to 16,384 zeros
//	1rrrrrnn           up to 4 registers of a rank up to 32
type run struct {
	rank   uint8
	length int
}

const (
	longZeros = 0x40
	ranked    = 0x80

	maxShortZeros = 64
	maxRunLength  = 4
	maxRunRank    = 32
	// maxSparseBytes is a two-byte run for every register. Anything longer is corrupt.
	maxSparseBytes = headerBytes + 2*registerCount
)

// runAt returns the run at byte at, and where the next begins. For a run that
// is cut short, that is beyond the end.
func (s sketch) runAt(at int) (r run, next int) {
	b := s[at]
	switch {
	case b >= ranked:
		return run{b>>2&(maxRunRank-1) + 1, int(b%maxRunLength) + 1}, at + 1
	case b < longZeros:
		return run{0, int(b) + 1}, at + 1
	case at+1 == len(s):
		return run{}, at + 2
	}
	return run{0, int(b-longZeros)<<8 + int(s[at+1]) + 1}, at + 2
}

// appendRun appends the shortest spelling of r, which is none if r is empty.
func appendRun(dst []byte, r run) []byte {
	switch n := r.length - 1; {
	case r.length == 0:
		return dst
	case r.rank != 0:
		return append(dst, ranked|(r.rank-1)<<2|byte(n))
	case r.length <= maxShortZeros:
		return append(dst, byte(n))
	default:
		return append(dst, longZeros|byte(n>>8), byte(n))
	}
}

// mergeRunsInto is mergeInto for a sparse sketch. Its runs must cover exactly
// all registers.
func (s sketch) mergeRunsInto(regs *registers) error {
	at, index := headerBytes, 0
	for at < len(s) {
		var r run
		if r, at = s.runAt(at); r.length > registerCount-index {
			return errCorrupt
		}
		for i := 0; r.rank != 0 && i < r.length; i++ {
			regs[index+i] = max(regs[index+i], r.rank)
		}
		index += r.length
	}
	if at != len(s) || index != registerCount {
		return errCorrupt
	}
	return nil
}

// raiseRun is raise for a sparse sketch. If the change does not fit that form
// or the limit, it changes nothing.
func (s sketch) raiseRun(index int, rank uint8, limit int64) (_ sketch, changed, fits bool, err error) {
	if rank > maxRunRank {
		return s, false, false, nil
	}
	var r run
	previous, at, next, before := headerBytes, headerBytes, headerBytes, index
	for ; before >= r.length; r, next = s.runAt(at) {
		if previous, at, before = at, next, before-r.length; at >= len(s) {
			return nil, false, false, errCorrupt
		}
	}
	if r.rank >= rank {
		return s, false, true, nil
	}
	var scratch [5]byte
	split := appendRun(scratch[:0], run{r.rank, before})
	split = appendRun(split, run{rank, 1})
	split = appendRun(split, run{r.rank, r.length - before - 1})
	if growth := len(split) - (next - at); growth > 0 && int64(len(s)+growth) > limit {
		return s, false, false, nil
	}
	return slices.Replace(s, at, next, split...).joinRuns(previous), true, true, nil
}

// joinRuns joins neighbours of one rank, from byte at on. It stops after as
// many steps as Redis takes, since more would sometimes give other bytes.
func (s sketch) joinRuns(at int) sketch {
	const steps = 5
	for range steps {
		if at+1 >= len(s) {
			break
		}
		r, next := s.runAt(at)
		if r.rank != 0 {
			if after, _ := s.runAt(next); after.rank == r.rank && r.length+after.length <= maxRunLength {
				s[at] += byte(after.length)
				s, next = slices.Delete(s, next, next+1), at
			}
		}
		at = next
	}
	return s
}
