package simdisk

import (
	"bytes"
	"io"
	"io/fs"
	"syscall"
)

// file is an open file or directory.
type file struct {
	mount  mount
	path   string
	inode  *inode
	offset int64 // of the next Write
	closed bool
}

func (f *file) call(op string, run func() error) error {
	return f.mount.call(op, f.path, func() error {
		if f.closed {
			return fs.ErrClosed
		}
		return run()
	})
}

func (f *file) ReadAt(p []byte, at int64) (n int, err error) {
	err = f.call("read", func() error {
		n = f.inode.data.read(p, at)
		return nil
	})
	if err == nil && n < len(p) {
		err = io.EOF
	}
	return n, err
}

func (f *file) Write(p []byte) (int, error) {
	n, err := f.WriteAt(p, f.offset)
	f.offset += int64(n)
	return n, err
}

// WriteAt writes all of p or nothing.
func (f *file) WriteAt(p []byte, at int64) (n int, err error) {
	err = f.call("write", func() error {
		d, growth := f.mount.disk, max(0, at+int64(len(p))-f.inode.data.size)
		if growth > 0 && d.used+growth > d.capacity {
			return syscall.ENOSPC
		}
		d.used += growth
		f.inode.write(p, at)
		n = len(p)
		return nil
	})
	return n, err
}

func (f *file) Sync() error     { return f.call("sync", f.sync) }
func (f *file) SyncData() error { return f.Sync() }

func (f *file) sync() error {
	err := f.mount.disk.awaitSync(f.mount.kills)
	if err == nil {
		f.inode.sync()
	}
	return err
}

func (f *file) Close() error {
	return f.call("close", func() error {
		f.closed = true
		f.inode.opens--
		f.mount.disk.release(f.inode)
		return nil
	})
}

// record stands in for bolt.
type record struct{ *file }

func (r record) Load() (value []byte, err error) {
	err = r.call("read", func() error {
		value = bytes.Clone(r.inode.record)
		return nil
	})
	return value, err
}

// Store syncs twice, as bolt does: the new pages, and then the one that points to them.
func (r record) Store(value []byte) error {
	return r.call("write", func() error {
		if err := r.sync(); err != nil {
			return err
		}
		r.inode.record = bytes.Clone(value)
		return r.sync()
	})
}
