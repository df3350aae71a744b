//go:build !linux

package faultdisk

import "errors"

// TrapThread fails: it takes Linux's seccomp.
func (*Disk) TrapThread() error { return errors.ErrUnsupported }
