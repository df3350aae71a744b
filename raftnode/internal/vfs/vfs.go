// Package vfs is the file system under a node's stores: the operating system's,
// or one that a test can slow down, fill and crash.
//
// Errors are those of package os: errors.Is finds fs.ErrNotExist, syscall.ENOSPC
// and the like in them. The package starts no goroutine and takes no lock.
package vfs

import (
	"errors"
	"io"
	"os"
)

// FS is safe for concurrent use. What it creates is private to the user. A change
// to a directory is durable once that directory has been opened and synced.
type FS interface {
	// Open takes the flags of os.OpenFile. It opens directories too, for Sync.
	Open(path string, flag int) (File, error)
	// OpenDirect is Open without the page cache, where that is possible. Offsets,
	// sizes and the addresses of buffers must then be multiples of 4096.
	OpenDirect(path string, flag int) (File, error)
	Stat(path string) (size int64, isDir bool, err error)
	// List returns the names in a directory, sorted.
	List(dir string) ([]string, error)
	MkdirAll(dir string) error
	// Rename is atomic. Both paths are in one directory.
	Rename(from, to string) error
	// RemoveAll is content with a path that does not exist. Open files stay readable.
	RemoveAll(path string) error
	// Space returns the bytes that this user can still write under dir, and the
	// size of the disk.
	Space(dir string) (free, total int64, err error)
}

// File is an open file or directory.
type File interface {
	io.ReaderAt
	io.Writer
	io.WriterAt
	io.Closer
	Sync() error
	// SyncData is Sync without the file's times.
	SyncData() error
}

// RecordFS is an FS that keeps the stable store's record itself. On any other the
// record is in bolt, which needs real files.
type RecordFS interface {
	FS
	// OpenRecord creates a file at path, not empty, if there is none.
	OpenRecord(path string) (Record, error)
}

// Record is one value that is replaced as a whole.
type Record interface {
	// Load returns nil if nothing was ever stored.
	Load() ([]byte, error)
	// Store is atomic, and durable when it returns.
	Store(value []byte) error
	io.Closer
}

// ReadFile returns the contents of a file that nobody is writing.
func ReadFile(fs FS, path string) ([]byte, error) {
	size, _, err := fs.Stat(path)
	if err != nil {
		return nil, err
	}
	file, err := fs.Open(path, os.O_RDONLY)
	if err != nil {
		return nil, err
	}
	data := make([]byte, size)
	_, err = io.ReadFull(io.NewSectionReader(file, 0, size), data)
	return data, errors.Join(err, file.Close())
}

// WriteFile fills the file at path and syncs it, but not its directory.
func WriteFile(fs FS, path string, data []byte) error {
	file, err := fs.Open(path, os.O_WRONLY|os.O_CREATE|os.O_TRUNC)
	if err != nil {
		return err
	}
	_, err = file.Write(data)
	return errors.Join(err, file.Sync(), file.Close())
}

// Sync makes the file or directory at path durable.
func Sync(fs FS, path string) error {
	file, err := fs.Open(path, os.O_RDONLY)
	if err != nil {
		return err
	}
	return errors.Join(file.Sync(), file.Close())
}
