package seglog

import (
	"errors"
	"os"
	"syscall"
	"unsafe"
)

// blockBytes is the unit of direct I/O, for offsets, sizes and addresses.
const blockBytes = 4096

// openDirect bypasses the page cache where the file system allows it. The log is
// rarely read, and a sync is cheaper with no pages to write back.
func openDirect(path string, flag int) (*os.File, error) {
	file, err := os.OpenFile(path, flag|directFlag, 0o600)
	if errors.Is(err, syscall.EINVAL) {
		return os.OpenFile(path, flag, 0o600)
	}
	return file, err
}

// alignedBytes returns an empty slice with that capacity, at the start of a block.
func alignedBytes(capacity int) []byte {
	b := make([]byte, capacity+blockBytes)
	skip := int(-uintptr(unsafe.Pointer(&b[0])) & (blockBytes - 1))
	return b[skip : skip : skip+capacity]
}
