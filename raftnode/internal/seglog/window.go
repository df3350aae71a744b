package seglog

import (
	"bytes"
	"fmt"
	"os"
	"sync"

	"github.com/hashicorp/raft"

	"github.com/redoubt-kv/redoubt/raftnode/internal/vfs"
)

const windowBytes = 256 << 10

// window is the piece of a segment that was read last. Entries are read in order,
// and direct I/O does not read ahead.
type window struct {
	mu      sync.Mutex
	segment *segment
	at      int64
	data    []byte
}

// get reads the record between from and to, of a segment that is written up to end.
func (w *window) get(fs vfs.FS, s *segment, from, to, end int64, index uint64, e *raft.Log) error {
	w.mu.Lock()
	defer w.mu.Unlock()
	if s != w.segment || from < w.at || to > w.at+int64(len(w.data)) {
		at := from / blockBytes * blockBytes
		if err := w.fill(fs, s, at, max(to, min(at+windowBytes, end))); err != nil {
			return &Damage{s.path, err}
		}
	}
	if _, ok := decode(w.data[from-w.at:to-w.at], s.salt, e); !ok || e.Index != index {
		return wrongChecksum(s, index, from)
	}
	if cap(w.data) > windowBytes { // made for this entry alone
		w.segment, w.data = nil, nil
	} else {
		e.Data = bytes.Clone(e.Data)
	}
	return nil
}

func wrongChecksum(s *segment, index uint64, at int64) error {
	return &Damage{s.path, fmt.Errorf("entry %d, at byte %d, has a wrong checksum", index, at)}
}

func (w *window) fill(fs vfs.FS, s *segment, from, to int64) error {
	size := int(roundUp(to-from, blockBytes))
	if w.segment = nil; cap(w.data) < size {
		w.data = alignedBytes(max(size, min(2*size, windowBytes))) // a short log needs no whole window
	}
	file, err := fs.OpenDirect(s.path, os.O_RDONLY)
	if err != nil {
		return err
	}
	n, err := file.ReadAt(w.data[:size], from)
	if _ = file.Close(); int64(n) < to-from {
		return err
	}
	w.segment, w.at, w.data = s, from, w.data[:to-from]
	return nil
}
