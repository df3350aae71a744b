//go:build !linux

package vfs

import "syscall"

const directFlag = 0

func (f osFile) SyncData() error { return f.Sync() }

// blockUnit returns the size of the blocks that statfs counts.
func blockUnit(stat *syscall.Statfs_t) int64 { return int64(stat.Bsize) }
