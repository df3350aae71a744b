//go:build !race

package socket

import (
	"syscall"
	"unsafe"
)

// maxCallBytes keeps one call short: the collector cannot interrupt it.
const maxCallBytes = 1 << 20

func read(fd uintptr, b []byte) (int, error)  { return call(syscall.SYS_READ, fd, b) }
func write(fd uintptr, b []byte) (int, error) { return call(syscall.SYS_WRITE, fd, b) }

func call(trap, fd uintptr, b []byte) (int, error) {
	n, _, errno := syscall.RawSyscall(trap, fd, uintptr(unsafe.Pointer(&b[0])), uintptr(min(len(b), maxCallBytes)))
	if errno != 0 {
		return 0, errno
	}
	return int(n), nil
}
