package hll

import (
	"encoding/binary"
	"math/bits"
	"slices"

	"github.com/redoubt-kv/redoubt/engine/internal/core"
)

// A sketch is a header and 16,384 registers. An element's hash picks a register,
// which keeps the highest rank it was offered: the place of the first one in the
// rest of the hash.
//
//	bytes 0-3   "HYLL"
//	byte  4     the form: 0 dense, 1 sparse
//	bytes 8-15  the cached estimate, little-endian; its top bit marks it stale
//
// The dense form packs the registers into six bits each, low bits first. The
// sparse form is a sequence of runs.
type sketch []byte

const (
	indexBits     = 14
	registerCount = 1 << indexBits
	rankBits      = 6
	rankMask      = 1<<rankBits - 1
	maxRank       = 64 - indexBits + 1

	magic       = "HYLL"
	formAt      = 4
	cacheAt     = 8
	headerBytes = 16
	denseBytes  = headerBytes + registerCount*rankBits/8

	formDense  = 0
	formSparse = 1

	// emptySketch is one run of zeros, with a cached estimate of zero.
	emptySketch = magic + "\x01\x00\x00\x00" + "\x00\x00\x00\x00\x00\x00\x00\x00" + "\x7f\xff"

	errNotSketch core.Error = "WRONGTYPE Key is not a valid HyperLogLog string value."
	errCorrupt   core.Error = "INVALIDOBJ Corrupted HLL object detected"
)

// registers are the ranks of a sketch, unpacked.
type registers [registerCount]uint8

// asSketch checks the header. Sparse runs are checked as they are read.
func asSketch(s []byte) (sketch, error) {
	if len(s) < headerBytes || string(s[:len(magic)]) != magic || s[formAt] > formSparse ||
		s[formAt] == formDense && len(s) != denseBytes {
		return nil, errNotSketch
	}
	return s, nil
}

func (s sketch) dense() bool { return s[formAt] == formDense }

func (s sketch) cached() (estimate int64, fresh bool) {
	estimate = int64(binary.LittleEndian.Uint64(s[cacheAt:]))
	return estimate, estimate >= 0
}

func (s sketch) cache(estimate int64) { binary.LittleEndian.PutUint64(s[cacheAt:], uint64(estimate)) }

func (s sketch) markStale() { s[headerBytes-1] |= 0x80 }

// group returns the three bytes of a dense sketch that hold a register and its
// three neighbours, as a slice and as a number.
func (s sketch) group(index int) ([]byte, uint32) {
	g := s[headerBytes+index/4*3:][:3]
	return g, uint32(g[0]) | uint32(g[1])<<8 | uint32(g[2])<<16
}

// rank returns a register of a dense sketch.
func (s sketch) rank(index int) uint8 {
	_, four := s.group(index)
	return uint8(four >> (index % 4 * rankBits) & rankMask)
}

// setRank writes a register of a dense sketch.
func (s sketch) setRank(index int, rank uint8) {
	g, four := s.group(index)
	shift := index % 4 * rankBits
	four = four&^(rankMask<<shift) | uint32(rank)<<shift
	g[0], g[1], g[2] = byte(four), byte(four>>8), byte(four>>16)
}

// mergeInto raises each of regs to the sketch's rank.
func (s sketch) mergeInto(regs *registers) error {
	if !s.dense() {
		return s.mergeRunsInto(regs)
	}
	for i := 0; i < registerCount; i += 4 {
		_, four := s.group(i)
		r := regs[i : i+4]
		r[0] = max(r[0], uint8(four&rankMask))
		r[1] = max(r[1], uint8(four>>rankBits&rankMask))
		r[2] = max(r[2], uint8(four>>(2*rankBits)&rankMask))
		r[3] = max(r[3], uint8(four>>(3*rankBits)))
	}
	return nil
}

// toDense returns a new dense sketch with the same header and registers.
func (s sketch) toDense() (sketch, error) {
	var regs registers
	if err := s.mergeInto(&regs); err != nil {
		return nil, err
	}
	dense := make(sketch, denseBytes)
	copy(dense, s[:headerBytes])
	dense[formAt] = formDense
	for i, rank := range regs {
		if rank != 0 {
			dense.setRank(i, rank)
		}
	}
	return dense, nil
}

// raise lifts a register to rank, in place if it can, and returns the sketch. A
// sparse one turns dense rather than grow past sparseLimit bytes.
func (s sketch) raise(index int, rank uint8, sparseLimit int64) (_ sketch, changed bool, err error) {
	if !s.dense() {
		var fits bool
		if s, changed, fits, err = s.raiseRun(index, rank, sparseLimit); fits || err != nil {
			return s, changed, err
		}
		if s, err = s.toDense(); err != nil {
			return nil, false, err
		}
	}
	if changed = s.rank(index) < rank; changed {
		s.setRank(index, rank)
	}
	return s, changed, nil
}

// withRanks returns a stale copy of s, made dense if asked, with every register
// raised to that of regs.
func (s sketch) withRanks(c *core.Ctx, regs *registers, dense bool, sparseLimit int64) (_ sketch, err error) {
	c.Visit(8 * registersSteps)
	if dense && !s.dense() {
		c.Visit(s.toDenseSteps())
		s, err = s.toDense()
	} else {
		s = slices.Clone(s)
	}
	for index := 0; index < registerCount && err == nil; index++ {
		if regs[index] != 0 {
			s, _, err = s.payAndRaise(c, index, regs[index], sparseLimit)
		}
	}
	if err == nil {
		s.markStale()
	}
	return s, err
}

// place returns the register that an element belongs to, and its rank.
func place(element []byte) (index int, rank uint8) {
	h := murmur64A(element)
	return int(h % registerCount), uint8(min(bits.TrailingZeros64(h>>indexBits)+1, maxRank))
}

// murmur64A is Austin Appleby's MurmurHash64A with the seed that Redis uses.
func murmur64A(data []byte) uint64 {
	const seed, multiplier, shift = 0xadc83b19, 0xc6a4a7935bd1e995, 47
	h := seed ^ uint64(len(data))*multiplier
	for ; len(data) >= 8; data = data[8:] {
		k := binary.LittleEndian.Uint64(data) * multiplier
		h = (h ^ (k^k>>shift)*multiplier) * multiplier
	}
	if len(data) > 0 {
		var tail [8]byte
		copy(tail[:], data)
		h = (h ^ binary.LittleEndian.Uint64(tail[:])) * multiplier
	}
	h = (h ^ h>>shift) * multiplier
	return h ^ h>>shift
}
