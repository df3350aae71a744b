package rdb

import (
	"errors"
	"slices"
)

// LZF data is a series of items, told apart by the top three bits of their
// first byte:
//
//	000LLLLL                    L+1 literal bytes follow
//	LLLDDDDD DDDDDDDD           repeat L+2 bytes from D+1 bytes back
//	111DDDDD LLLLLLLL DDDDDDDD  repeat L+9 bytes from D+1 bytes back
const (
	lzfLongRepeat = 7
	// lzfMaxRatio is the most that one byte can yield: 264 bytes from three.
	lzfMaxRatio = 88
)

var errLZF = errors.New("corrupt LZF data")

// appendLZF appends the expansion of src, which must be size bytes long.
func appendLZF(dst, src []byte, size int) ([]byte, error) {
	if int64(size) > lzfMaxRatio*int64(len(src)) {
		return nil, errLZF
	}
	start := len(dst)
	dst = slices.Grow(dst, size)[:start+size]
	out, done := dst[start:], 0
	for in := (cursor{rest: src}); len(in.rest) > 0; {
		first := int(in.uint(1))
		n := first >> 5
		if n == 0 {
			literal := in.bytes(uint64(first) + 1)
			if in.short || len(literal) > size-done {
				return nil, errLZF
			}
			done += copy(out[done:], literal)
			continue
		}
		if n == lzfLongRepeat {
			n += int(in.uint(1))
		}
		from, end := done-(first&0x1F<<8|int(in.uint(1)))-1, done+n+2
		if in.short || from < 0 || end > size {
			return nil, errLZF
		}
		for done < end { // a repeat may overlap its own output
			done += copy(out[done:end], out[from:done])
		}
	}
	if done != size {
		return nil, errLZF
	}
	return dst, nil
}
