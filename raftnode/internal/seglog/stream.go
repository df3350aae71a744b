package seglog

import (
	"fmt"
	"hash/crc32"
	"io"
	"os"

	"github.com/hashicorp/raft"
)

// WriteData writes the data of the entry with that index and term to w, a window at a
// time. It finds a wrong checksum only after the last.
func (l *Log) WriteData(index, term uint64, w io.Writer) error {
	s, from, to, _ := l.locate(index)
	if s == nil {
		return raft.ErrLogNotFound
	}
	file, err := l.fs.OpenDirect(s.path, os.O_RDONLY)
	if err != nil {
		return err
	}
	defer func() { _ = file.Close() }() // only read
	record := &directReader{file: file, at: from, end: to, buffer: alignedBytes(windowBytes)}
	h := make(header, headerBytes)
	if _, err := io.ReadFull(record, h); err != nil {
		return err
	}
	if !h.valid(s.salt) || h.index() != index || h.term() != term {
		return fmt.Errorf("byte %d of %s is not the start of entry %d of term %d", from, s.path, index, term)
	}
	sum := crc32.New(castagnoli)
	if _, err := io.CopyN(io.MultiWriter(sum, w), record, h.size()); err != nil {
		return err
	}
	if sum.Sum32() != h.dataSum() {
		return wrongChecksum(s, index, from)
	}
	return nil
}

// directReader reads the bytes from at to end of a file that takes only whole blocks.
type directReader struct {
	file    io.ReaderAt
	at, end int64
	buffer  []byte
	unread  []byte
}

func (r *directReader) Read(p []byte) (int, error) {
	if len(r.unread) == 0 {
		if r.at == r.end {
			return 0, io.EOF
		}
		start := r.at / blockBytes * blockBytes
		wanted := min(r.end-start, int64(cap(r.buffer)))
		n, err := r.file.ReadAt(r.buffer[:roundUp(wanted, blockBytes)], start)
		if int64(n) < wanted {
			return 0, err
		}
		r.unread, r.at = r.buffer[r.at-start:wanted], start+wanted
	}
	n := copy(p, r.unread)
	r.unread = r.unread[n:]
	return n, nil
}
