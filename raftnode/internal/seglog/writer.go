package seglog

import (
	"errors"
	"os"
	"sync"
	"syscall"

	"github.com/hashicorp/raft"

	"github.com/redoubt-kv/redoubt/raftnode/internal/vfs"
)

const (
	bufferBytes = 512 << 10
	// A sync that grows the file has to write the file system's own records too.
	// So a small append that does brings zeros along for the next ones to overwrite.
	smallAppendBytes = 32 << 10
)

// buffers are lent for the time of a write, so the logs of many groups need only a few.
var buffers = sync.Pool{New: func() any { return new(alignedBytes(bufferBytes)) }}

// writer appends to the newest segment, in whole blocks.
type writer struct {
	file     vfs.File
	salt     uint32
	size     int64  // of the file
	at       int64  // where buffered goes; a multiple of blockBytes
	buffered []byte // between appends, what the last block holds so far

	header [headerBytes]byte
	ends   []int64
}

func newWriter() *writer { return &writer{buffered: make([]byte, 0, blockBytes)} }

func (w *writer) create(fs vfs.FS, s *segment) (err error) {
	if err := w.close(); err != nil {
		return err
	}
	w.salt, w.size, w.at, w.buffered = s.salt, 0, 0, w.buffered[:0]
	w.file, err = fs.OpenDirect(s.path, os.O_WRONLY|os.O_CREATE)
	return err
}

func (w *writer) close() error {
	if w.file == nil {
		return nil
	}
	file := w.file
	w.file = nil
	return file.Close()
}

func (w *writer) end() int64 { return w.at + int64(len(w.buffered)) }

// append writes and syncs entries. It returns where each ends, good until the next call.
func (w *writer) append(entries []*raft.Log) ([]int64, error) {
	if err := w.writeEntries(entries); err != nil {
		return nil, err
	}
	if err := w.file.SyncData(); err != nil {
		return nil, err
	}
	return w.ends, nil
}

func (w *writer) writeEntries(entries []*raft.Log) error {
	lastBlock, buffer := w.buffered, buffers.Get().(*[]byte)
	w.buffered = append(*buffer, lastBlock...)
	defer func() {
		w.buffered = append(lastBlock[:0], w.buffered...)
		buffers.Put(buffer)
	}()
	var zeros [recordAlign]byte
	began := w.end()
	w.ends = w.ends[:0]
	for i, e := range entries {
		header(w.header[:]).encode(e, i == 0, w.salt)
		if err := errors.Join(w.add(w.header[:]), w.add(e.Data), w.add(zeros[:-len(e.Data)&(recordAlign-1)])); err != nil {
			return err
		}
		w.ends = append(w.ends, w.end())
	}
	blocks := roundUp(int64(len(w.buffered)), blockBytes)
	padded := blocks
	if w.at+blocks > w.size && w.end()-began <= smallAppendBytes {
		padded = min(blocks+max(w.size, smallAppendBytes), bufferBytes)
	}
	err := w.write(padded)
	if padded > blocks && (errors.Is(err, syscall.ENOSPC) || errors.Is(err, syscall.EDQUOT)) {
		err = w.write(blocks) // the zeros only save time
	}
	return err
}

func (w *writer) add(b []byte) error {
	for len(b) > 0 {
		if len(w.buffered) == bufferBytes {
			if err := w.write(bufferBytes); err != nil {
				return err
			}
		}
		n := min(len(b), bufferBytes-len(w.buffered))
		w.buffered, b = append(w.buffered, b[:n]...), b[n:]
	}
	return nil
}

// write writes what is buffered, with zeros up to size, and keeps the unfinished block.
func (w *writer) write(size int64) error {
	clear(w.buffered[len(w.buffered):size])
	if _, err := w.file.WriteAt(w.buffered[:size], w.at); err != nil {
		return err
	}
	whole := len(w.buffered) / blockBytes * blockBytes
	w.size = max(w.size, w.at+size)
	w.at, w.buffered = w.at+int64(whole), append(w.buffered[:0], w.buffered[whole:]...)
	return nil
}
