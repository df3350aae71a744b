// Package nocopy converts between strings and byte slices without copying. The result shares
// its memory with the argument, so the caller must keep both unchanged while it uses either.
package nocopy

import "unsafe"

// Bytes returns s as bytes, which must not be written to.
func Bytes(s string) []byte { return unsafe.Slice(unsafe.StringData(s), len(s)) }

// String returns b as a string, which is good only while b does not change.
func String(b []byte) string { return unsafe.String(unsafe.SliceData(b), len(b)) }
