//go:build !linux

package job

import (
	"errors"
	"syscall"
)

func dieWithParent(*syscall.SysProcAttr) {}

func canSupervise() bool { return false }

func adoptOrphans() error { return errors.ErrUnsupported }

func hasChildren() bool { return true }
