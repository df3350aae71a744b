package vfs

import (
	"cmp"
	"errors"
	"os"
	"syscall"
)

const directFlag = syscall.O_DIRECT

// SyncData calls fdatasync. Opening the log with O_DSYNC instead is no faster.
func (f osFile) SyncData() error {
	for {
		err := syscall.Fdatasync(int(f.Fd()))
		if err == nil {
			return nil
		}
		if !errors.Is(err, syscall.EINTR) {
			return &os.PathError{Op: "sync", Path: f.Name(), Err: err}
		}
	}
}

// blockUnit returns the size of the blocks that statfs counts.
func blockUnit(stat *syscall.Statfs_t) int64 {
	return int64(cmp.Or(stat.Frsize, stat.Bsize)) //nolint:unconvert // narrower on 32-bit systems
}
