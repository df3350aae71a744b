package simdisk

import (
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"

	"github.com/redoubt-kv/redoubt/raftnode"
)

// recordBytes is the room that a record's file takes from its creation on.
const recordBytes = 4096

// mount is a Disk as one run of a process sees it. Relative paths start at the root.
type mount struct {
	disk  *Disk
	kills int // of the disk, before this run
}

var _ raftnode.RecordFS = mount{}

// call runs one operation under the disk's lock, if the process still lives.
func (m mount) call(op, path string, run func() error) error {
	m.disk.mu.Lock()
	defer m.disk.mu.Unlock()
	err := errKilled
	if m.kills == m.disk.kills {
		err = run()
	}
	if err != nil {
		return &fs.PathError{Op: op, Path: path, Err: err}
	}
	return nil
}

func split(path string) []string {
	return strings.FieldsFunc(filepath.Clean("/"+path), func(r rune) bool { return r == '/' })
}

func (m mount) find(path string) (*inode, error) {
	in := m.disk.root
	for _, name := range split(path) {
		in = in.names[name]
		if in == nil {
			return nil, syscall.ENOENT
		}
	}
	return in, nil
}

func (m mount) findDir(path string) (*inode, error) {
	in, err := m.find(path)
	if err == nil && !in.isDir() {
		return nil, syscall.ENOTDIR
	}
	return in, err
}

func (m mount) findOrCreate(path string) (*inode, error) {
	dir, err := m.findDir(filepath.Dir(path))
	if err != nil {
		return nil, err
	}
	name := filepath.Base(path)
	if dir.names[name] == nil {
		dir.change(change{add: name, added: new(inode)})
	}
	if dir.names[name].isDir() {
		return nil, syscall.EISDIR
	}
	return dir.names[name], nil
}

func (m mount) Open(path string, flag int) (raftnode.File, error) {
	find := m.find
	if flag&os.O_CREATE != 0 {
		find = m.findOrCreate
	}
	f := &file{mount: m, path: path}
	err := m.call("open", path, func() (err error) {
		f.inode, err = find(path)
		if err != nil {
			return err
		}
		if flag&os.O_TRUNC != 0 {
			m.disk.used -= f.inode.data.size
			f.inode.truncate()
		}
		f.inode.opens++
		return nil
	})
	if err != nil {
		return nil, err
	}
	return f, nil
}

func (m mount) OpenDirect(path string, flag int) (raftnode.File, error) { return m.Open(path, flag) }

func (m mount) OpenRecord(path string) (raftnode.Record, error) {
	f := &file{mount: m, path: path}
	err := m.call("open", path, func() (err error) {
		f.inode, err = m.findOrCreate(path)
		if err != nil {
			return err
		}
		created := f.inode.data.size == 0
		m.disk.used += recordBytes - f.inode.data.size
		f.inode.data.size = recordBytes
		if created { // bolt syncs a new file
			err = f.sync()
		}
		if err == nil {
			f.inode.opens++
		}
		return err
	})
	if err != nil {
		return nil, err
	}
	return record{f}, nil
}

func (m mount) Stat(path string) (size int64, isDir bool, err error) {
	err = m.call("stat", path, func() error {
		in, err := m.find(path)
		if err == nil {
			size, isDir = in.data.size, in.isDir()
		}
		return err
	})
	return size, isDir, err
}

func (m mount) List(path string) (names []string, err error) {
	err = m.call("readdir", path, func() error {
		dir, err := m.findDir(path)
		if err == nil {
			names = slices.Sorted(maps.Keys(dir.names))
		}
		return err
	})
	return names, err
}

// MkdirAll makes only the last two directories of path unsynced. A node syncs the
// names of its data directory and its group's, and expects those above to exist.
func (m mount) MkdirAll(path string) error {
	return m.call("mkdir", path, func() error {
		dir, names := m.disk.root, split(path)
		for i, name := range names {
			if dir.names[name] == nil {
				dir.change(change{add: name, added: newDir()})
				if i < len(names)-2 {
					dir.durableNames[name] = dir.names[name]
				}
			}
			dir = dir.names[name]
			if !dir.isDir() {
				return syscall.ENOTDIR
			}
		}
		return nil
	})
}

func (m mount) Rename(from, to string) error {
	return m.call("rename", from, func() error {
		dir, err := m.findDir(filepath.Dir(from))
		if err != nil {
			return err
		}
		moved, replaced := dir.names[filepath.Base(from)], dir.names[filepath.Base(to)]
		switch {
		case filepath.Dir(from) != filepath.Dir(to):
			return syscall.EXDEV
		case moved == nil:
			return syscall.ENOENT
		case replaced != nil && replaced.isDir():
			return syscall.EEXIST
		case replaced != nil && replaced != moved:
			replaced.removed = true
			m.disk.release(replaced)
		}
		dir.change(change{remove: filepath.Base(from), add: filepath.Base(to), added: moved})
		return nil
	})
}

func (m mount) RemoveAll(path string) error {
	return m.call("remove", path, func() error {
		if dir, err := m.findDir(filepath.Dir(path)); err == nil {
			m.remove(dir, filepath.Base(path))
		}
		return nil
	})
}

// remove goes name by name, so that a power cut can leave a part of a tree.
func (m mount) remove(dir *inode, name string) {
	in := dir.names[name]
	if in == nil {
		return
	}
	for _, child := range slices.Sorted(maps.Keys(in.names)) {
		m.remove(in, child)
	}
	dir.change(change{remove: name})
	in.removed = true
	m.disk.release(in)
}

func (m mount) Space(path string) (free, total int64, err error) {
	err = m.call("statfs", path, func() error {
		free, total = max(0, m.disk.capacity-m.disk.used), m.disk.capacity+m.disk.foreign
		return nil
	})
	return free, total, err
}
