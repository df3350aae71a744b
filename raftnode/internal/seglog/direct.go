package seglog

import "unsafe"

// blockBytes is the unit of direct I/O, for offsets, sizes and addresses. The log
// bypasses the page cache: it is rarely read, and a sync is cheaper with no pages
// to write back.
const blockBytes = 4096

// alignedBytes returns an empty slice with that capacity, at the start of a block.
func alignedBytes(capacity int) []byte {
	b := make([]byte, capacity+blockBytes)
	skip := int(-uintptr(unsafe.Pointer(&b[0])) & (blockBytes - 1))
	return b[skip : skip : skip+capacity]
}
