package faultdisk

import (
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"syscall"
)

const sectorBytes = 512

type span struct{ offset, size int64 }

// inode is a file or a directory, and what of it is durable.
type inode struct {
	file  *os.File // open, so that it can be read under any name and its number is not reused
	isDir bool

	names map[string]*inode
	data  []byte
	// Of a file that is written by position, a sync copies only what changed.
	positioned bool
	dirty      []span
}

// track returns the inode at path, or nil if there is none any more.
func (d *Disk) track(path string) *inode {
	if info, err := os.Stat(path); err == nil && d.inodes[stat(info).Ino] != nil {
		return d.inodes[stat(info).Ino]
	}
	file, err := os.Open(path)
	if err != nil {
		return nil
	}
	info, err := file.Stat()
	if err != nil || d.inodes[stat(info).Ino] != nil {
		_ = file.Close()
		return d.track(path) // renamed over meanwhile
	}
	in := &inode{file: file, isDir: info.IsDir()}
	d.inodes[stat(info).Ino] = in
	return in
}

func stat(info os.FileInfo) *syscall.Stat_t { return info.Sys().(*syscall.Stat_t) }

func (in *inode) size() int64 {
	info, err := in.file.Stat()
	if err != nil {
		return 0
	}
	return info.Size()
}

// cachedData returns a file as the program sees it. Of one that was deleted and
// released, only the durable part is left.
func (in *inode) cachedData() []byte {
	if in.file == nil {
		return in.data
	}
	data := make([]byte, in.size())
	n, _ := in.file.ReadAt(data, 0) // short if it has just shrunk
	return data[:n]
}

func (d *Disk) cachedNames(in *inode) map[string]*inode {
	if in.file == nil {
		return in.names
	}
	dir, names := fmt.Sprint("/proc/self/fd/", in.file.Fd()), map[string]*inode{}
	entries, _ := os.ReadDir(dir) // none if it was deleted
	for _, entry := range entries {
		if child := d.track(dir + "/" + entry.Name()); child != nil {
			names[entry.Name()] = child
		}
	}
	return names
}

func (d *Disk) persist(in *inode) {
	switch {
	case in.isDir:
		in.names = d.cachedNames(in)
		d.releaseDeleted()
	case in.positioned:
		size := in.size()
		in.data = resized(in.data, int(size))
		for _, s := range in.dirty {
			_, _ = in.file.ReadAt(in.data[min(s.offset, size):min(s.offset+s.size, size)], s.offset) // within the file
		}
		in.dirty = nil
	default:
		in.data = in.cachedData()
	}
}

func resized(data []byte, size int) []byte {
	return append(data[:min(len(data), size)], make([]byte, max(0, size-len(data)))...)
}

func (d *Disk) releaseDeleted() {
	for number, in := range d.inodes {
		if info, err := in.file.Stat(); err == nil && stat(info).Nlink == 0 {
			_ = in.file.Close()
			in.file = nil
			delete(d.inodes, number)
		}
	}
}

func (d *Disk) forget() {
	for _, in := range d.inodes {
		_ = in.file.Close()
	}
	clear(d.inodes)
}

// Settle makes the directory durable as it stands, after the caller has changed
// it. The program must not be running.
func (d *Disk) Settle() {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.forget()
	if root := d.track(d.dir); root != nil {
		d.persistTree(root)
	}
}

func (d *Disk) persistTree(in *inode) {
	d.persist(in)
	for _, child := range in.names {
		d.persistTree(child)
	}
}

// LosePower rewrites the directory as a power cut would leave it. Each sector,
// file size and list of names that was not synced survives with the chance
// survival. The program must not be running.
func (d *Disk) LosePower(rng *rand.Rand, survival float64) error {
	defer d.Settle()
	d.mu.Lock()
	defer d.mu.Unlock()
	root, aside := d.track(d.dir), d.dir+".survivor"
	if root == nil {
		return nil
	}
	if err := d.salvage(root, aside, func() bool { return rng.Float64() < survival }); err != nil {
		return err
	}
	return errors.Join(os.RemoveAll(d.dir), os.Rename(aside, d.dir))
}

func (d *Disk) salvage(in *inode, path string, survives func() bool) error {
	if !in.isDir {
		cached, data := in.cachedData(), slices.Clone(in.data)
		if survives() {
			data = resized(data, len(cached))
		}
		for at := 0; at < min(len(data), len(cached)); at += sectorBytes {
			if survives() {
				copy(data[at:], cached[at:min(at+sectorBytes, len(cached))])
			}
		}
		return os.WriteFile(path, data, 0o600)
	}
	names := in.names
	if survives() {
		names = d.cachedNames(in)
	}
	err := os.Mkdir(path, 0o700)
	for _, name := range slices.Sorted(maps.Keys(names)) {
		err = errors.Join(err, d.salvage(names[name], filepath.Join(path, name), survives))
	}
	return err
}
