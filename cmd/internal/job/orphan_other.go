//go:build !linux

package job

import "syscall"

func dieWithParent(*syscall.SysProcAttr) {}
