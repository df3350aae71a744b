//go:build !linux || race

package socket

import "syscall"

// The race detector has to see the calls, and macOS has no raw ones.

func read(fd uintptr, b []byte) (int, error)  { return syscall.Read(int(fd), b) }
func write(fd uintptr, b []byte) (int, error) { return syscall.Write(int(fd), b) }
