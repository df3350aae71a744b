package store

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/redoubt-kv/redoubt/raftnode/internal/vfs"
)

const (
	asideDir    = "diverged"
	asideSuffix = ".rdb"
	// maxAside bounds the room that these files take, and so how often a node heals unattended.
	maxAside = 3
)

// ErrNoRoomAside says that a state kept aside would take the room of the next snapshot.
var ErrNoRoomAside = errors.New("the disk has no room for it beside a snapshot")

// KeepAside stores the state that write gives as the one that went wrong at index, unless
// it has that already. Nothing reads the file, and a failure does not stop the node.
func (g *Group) KeepAside(index uint64, write func(io.Writer) error) (path string, err error) {
	dir, name := filepath.Join(g.home, asideDir), fmt.Sprint(index, asideSuffix)
	if err := g.disk.fs.MkdirAll(dir); err != nil {
		return "", err
	}
	names, err := g.disk.fs.List(dir)
	kept := slices.DeleteFunc(names, func(name string) bool { return !strings.HasSuffix(name, asideSuffix) })
	path = filepath.Join(dir, name)
	switch {
	case err != nil || slices.Contains(kept, name):
		return path, err
	case len(kept) >= maxAside:
		return "", fmt.Errorf("this node has diverged %d times before, so suspect its hardware. To let it heal again, move the files out of %s", len(kept), dir)
	}
	unfinished := filepath.Join(dir, "state"+tmpSuffix)
	err = g.writeAside(unfinished, write)
	if err == nil {
		err = g.disk.fs.Rename(unfinished, path)
	}
	if err != nil {
		return "", fmt.Errorf("keeping the diverged data in %s: %w", dir, errors.Join(err, g.disk.fs.RemoveAll(unfinished)))
	}
	return path, errors.Join(vfs.Sync(g.disk.fs, dir), vfs.Sync(g.disk.fs, g.home))
}

func (g *Group) writeAside(path string, write func(io.Writer) error) error {
	file, err := g.disk.fs.Open(path, os.O_WRONLY|os.O_CREATE|os.O_TRUNC)
	if err != nil {
		return err
	}
	w := &asideWriter{file: file, room: g.disk.room}
	defer func() { w.room.endLoan(w.size) }()
	buffered := bufio.NewWriterSize(w, sinkBufferBytes)
	err = write(buffered)
	if err == nil {
		err = errors.Join(buffered.Flush(), file.Sync())
	}
	return errors.Join(err, file.Close())
}

// asideWriter leaves the disk's reserve, and as much again as it writes. It syncs as often
// as a snapshot does.
type asideWriter struct {
	file         vfs.File
	room         *gauge
	size, synced int64
}

func (w *asideWriter) Write(p []byte) (int, error) {
	if room := w.room.read(); room.Free-w.size-2*int64(len(p)) < room.Reserve {
		return 0, ErrNoRoomAside
	}
	n, err := w.file.Write(p)
	w.room.lend(int64(n))
	w.size += int64(n)
	if err == nil && w.size-w.synced >= syncEveryBytes {
		w.synced, err = w.size, w.file.Sync()
	}
	return n, err
}
