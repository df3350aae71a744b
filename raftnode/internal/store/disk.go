package store

import (
	"errors"
	"fmt"
	"path/filepath"
	"sync/atomic"
	"time"

	"github.com/redoubt-kv/redoubt/raftnode/internal/seglog"
	"github.com/redoubt-kv/redoubt/raftnode/internal/vfs"
)

// A write counts as stalled after stallAfter, plus its size at stallBytesPerSecond.
const (
	stallAfter          = 2 * time.Second
	stallBytesPerSecond = 4 << 20
)

// disk is what the stores of one group share. The room and the count of stuck writes
// are those of the whole directory.
type disk struct {
	fs        vfs.FS
	readOnly  bool
	onFailure func(error)
	room      *gauge
	stalls    *atomic.Int32
	secondary bool // it serves a group other than 0
}

func newDisk(fs vfs.FS, dir string, readOnly bool) *disk {
	return &disk{fs: fs, readOnly: readOnly, room: &gauge{fs: fs, dir: dir}, stalls: new(atomic.Int32)}
}

// share returns the same disk for another group, which reports its own failures.
func (d *disk) share() *disk {
	return &disk{fs: d.fs, readOnly: d.readOnly, room: d.room, stalls: d.stalls, secondary: true}
}

func (d *disk) fail(err error) error {
	if d.onFailure != nil {
		d.onFailure(err)
	}
	return err
}

// wrote reports the outcome of a write to path.
func (d *disk) wrote(path string, err error) error {
	if err == nil {
		return nil
	}
	return d.fail(fmt.Errorf("cannot write %s: %w. Free some space or repair the disk, then start the node again", path, err))
}

// transferTime is how long a sound disk may need for size bytes, beyond the sync.
func transferTime(size int) time.Duration {
	return time.Duration(size) * time.Second / stallBytesPerSecond
}

// write runs a write to path, which counts as stalled while it takes over limit.
func (d *disk) write(path string, limit time.Duration, write func() error) error {
	timer := time.AfterFunc(limit, func() { d.stalls.Add(1) })
	err := guard(write)
	if !timer.Stop() {
		d.stalls.Add(-1)
	}
	return d.wrote(path, err)
}

func damaged(path string, cause error) error {
	if found := (*seglog.Damage)(nil); errors.As(cause, &found) {
		path, cause = found.Path, found.Cause
	}
	return fmt.Errorf("%s is damaged: %w. Move this node's data directory away and start it again with the same flags, "+
		"adding --join if they name no other node: it rejoins as a new member and copies the data from the others. A one-node cluster needs a backup", path, cause)
}

var (
	errChecksum = errors.New("wrong checksum")
	errBroken   = errors.New("an earlier write failed")
)

// publish replaces the file at path, whole and durably.
func publish(fs vfs.FS, path string, data []byte) error {
	tmp := path + tmpSuffix
	if err := vfs.WriteFile(fs, tmp, data); err != nil {
		return err
	}
	if err := fs.Rename(tmp, path); err != nil {
		return err
	}
	return vfs.Sync(fs, filepath.Dir(path))
}
