// Package faultdisk stands between an unchanged program and its data directory.
// It sees the program's real write and sync calls, keeps a copy of what they have
// made durable, and can fail them, stall them, or lose all else as a power cut
// would. It needs Linux 5.8 or later, and no privileges.
//
// The model: a sync makes one file's contents durable, or one directory's list of
// names, and nothing more. A 512-byte sector is written whole or not at all.
//
// A Disk is safe for concurrent use.
package faultdisk

import (
	"os"
	"strings"
	"sync"
	"syscall"
	"time"
)

// syncTime is how long a sync takes, so that a crash can fall inside one.
const syncTime = 500 * time.Microsecond

// Fault is a way for the disk to misbehave. The zero value is none.
type Fault struct {
	// Suffix limits it to the files and directories whose path ends so.
	Suffix string
	// Spare lets that many syncs through first.
	Spare int

	Full     bool // writes and syncs fail with ENOSPC
	FailSync bool // the next sync fails with EIO; later ones succeed
	Stall    bool // syncs wait until the fault is replaced

	// Delay is added to every sync, whatever Suffix and Spare say.
	Delay time.Duration
}

// Disk is one data directory, across the runs of its program.
type Disk struct {
	dir string

	mu       sync.Mutex
	inodes   map[uint64]*inode
	fault    Fault
	hits     int
	replaced chan struct{}
}

// New returns the disk that holds dir, an absolute path without symbolic links.
func New(dir string) *Disk {
	return &Disk{dir: dir, inodes: map[uint64]*inode{}, replaced: make(chan struct{})}
}

// Set replaces the disk's fault.
func (d *Disk) Set(f Fault) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.fault, d.hits = f, 0
	close(d.replaced)
	d.replaced = make(chan struct{})
}

// Fault returns the disk's present fault.
func (d *Disk) Fault() Fault {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.fault
}

// Hit reports whether a call has met the present fault.
func (d *Disk) Hit() bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.hits > 0
}

// Close releases the disk's files.
func (d *Disk) Close() {
	d.Set(Fault{})
	d.mu.Lock()
	defer d.mu.Unlock()
	d.forget()
}

// resolve returns the path behind a /proc link, if it is on this disk.
func (d *Disk) resolve(link string) (path string, ours bool) {
	path, err := os.Readlink(link)
	return path, err == nil && strings.HasPrefix(path+"/", d.dir+"/")
}

// write notes a positioned write that is about to happen, or refuses it.
func (d *Disk) write(link string, at span) syscall.Errno {
	path, ours := d.resolve(link)
	if !ours {
		return 0
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.fault.Full && strings.HasSuffix(path, d.fault.Suffix) {
		d.hits++
		return syscall.ENOSPC
	}
	if in := d.track(link); in != nil {
		in.dirty, in.positioned = append(in.dirty, at), true
	}
	return 0
}

// awaitDelay waits out the fault's delay, or until the fault is replaced.
func (d *Disk) awaitDelay() {
	d.mu.Lock()
	delay, replaced := d.fault.Delay, d.replaced
	d.mu.Unlock()
	if delay > 0 {
		select {
		case <-time.After(delay):
		case <-replaced:
		}
	}
}

// sync does the work of a sync. waiting reports whether the caller still waits
// for it: one that was killed meanwhile has made nothing durable.
func (d *Disk) sync(link string, waiting func() bool) syscall.Errno {
	path, ours := d.resolve(link)
	if !ours {
		return 0
	}
	time.Sleep(syncTime)
	d.awaitDelay()
	d.mu.Lock()
	defer d.mu.Unlock()
	for waiting() {
		switch f := &d.fault; {
		case !strings.HasSuffix(path, f.Suffix):
		case f.Spare > 0:
			f.Spare--
		case f.Full:
			d.hits++
			return syscall.ENOSPC
		case f.FailSync && d.hits == 0:
			// As on Linux, what could not be written counts as clean from now on.
			if in := d.track(link); in != nil {
				in.dirty = nil
			}
			d.hits++
			return syscall.EIO
		case f.Stall:
			d.hits++
			replaced := d.replaced
			d.mu.Unlock()
			<-replaced
			d.mu.Lock()
			continue
		}
		if in := d.track(link); in != nil {
			d.persist(in)
		}
		return 0
	}
	return syscall.EINTR
}
