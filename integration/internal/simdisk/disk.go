// Package simdisk is a disk in memory, for whole nodes under testing/synctest. It
// can be slow, fill up, fail and lose power.
//
// The model: a sync makes one file's contents durable, or one directory's names,
// and nothing more. A 512-byte sector is written whole or not at all. Only the
// bytes of files take room.
//
// A Disk is safe for concurrent use. Only syncs wait, and they hold no lock meanwhile.
package simdisk

import (
	"errors"
	"math/rand/v2"
	"sync"
	"syscall"
	"time"

	"github.com/redoubt-kv/redoubt/raftnode"
)

var errKilled = errors.New("the process was killed")

// Disk is one node's disk, across the runs of its process.
type Disk struct {
	mu             sync.Mutex
	root           *inode
	capacity, used int64
	foreign        int64 // held by other programs
	kills          int
	syncTime       time.Duration
	failSyncs      bool
	changed        chan struct{} // closed to wake the waiting syncs; nil if none has waited
}

// New returns an empty disk with room for capacity bytes.
func New(capacity int64) *Disk { return &Disk{root: newDir(), capacity: capacity} }

// Mount returns the file system for one run of a process.
func (d *Disk) Mount() raftnode.FS {
	d.mu.Lock()
	defer d.mu.Unlock()
	return mount{d, d.kills}
}

// Kill is kill -9: all calls through earlier mounts fail from now on, waiting syncs
// included. What was not synced stays visible, and unsynced.
func (d *Disk) Kill() {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.kill()
}

func (d *Disk) kill() {
	d.kills++
	d.used = d.root.recount()
	d.wakeSyncs()
}

// LosePower is Kill, after which each unsynced sector, file size and change to a
// directory survives with the chance survival.
func (d *Disk) LosePower(dice *rand.Rand, survival float64) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.root = d.root.salvage(func() bool { return dice.Float64() < survival })
	d.kill()
}

// Clone returns a disk without faults, on which all that is visible here is durable.
func (d *Disk) Clone() *Disk {
	d.mu.Lock()
	defer d.mu.Unlock()
	root := d.root.salvage(func() bool { return true })
	return &Disk{root: root, capacity: d.capacity, used: root.recount()}
}

// SetSyncTime sets how long each sync takes, also those that are waiting.
func (d *Disk) SetSyncTime(each time.Duration) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.syncTime = each
	d.wakeSyncs()
}

// FailSyncs sets whether syncs end in EIO, with nothing made durable.
func (d *Disk) FailSyncs(fail bool) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.failSyncs = fail
}

// SetCapacity sets the room for files. Writes that grow a file beyond it get ENOSPC.
// The disk is larger by foreign bytes, which other programs hold.
func (d *Disk) SetCapacity(bytes, foreign int64) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.capacity, d.foreign = bytes, foreign
}

// Used returns the size of all files, with those that are removed but still open.
func (d *Disk) Used() int64 {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.used
}

func (d *Disk) wakeSyncs() {
	if d.changed != nil {
		close(d.changed)
		d.changed = nil
	}
}

// awaitSync takes the time of one sync, for a mount made after that many kills.
// The caller holds mu, which is released during the wait.
func (d *Disk) awaitSync(kills int) error {
	began := time.Now()
	for d.kills == kills {
		left := d.syncTime - time.Since(began)
		switch {
		case left > 0:
			d.sleep(left)
		case d.failSyncs:
			return syscall.EIO
		default:
			return nil
		}
	}
	return errKilled
}

func (d *Disk) sleep(most time.Duration) {
	if d.changed == nil {
		d.changed = make(chan struct{})
	}
	changed, timer := d.changed, time.NewTimer(most)
	defer timer.Stop()
	d.mu.Unlock()
	defer d.mu.Lock()
	select {
	case <-timer.C:
	case <-changed:
	}
}

// release gives a file's room back once it has neither a name nor a user.
func (d *Disk) release(in *inode) {
	if in.removed && in.opens == 0 {
		d.used -= in.data.size
	}
}
