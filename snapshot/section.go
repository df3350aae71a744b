package snapshot

import (
	"errors"
	"fmt"
	"io"

	"github.com/redoubt-kv/redoubt/engine/rdb"
)

// A section is a byte string of any length, stored as consecutive AUX records
// of one name. Each holds chunkBytes, except the last, which holds fewer.
const chunkBytes = 64 << 10

func writeAux(w *rdb.Writer, name string, value []byte) {
	w.Byte(rdb.OpAux)
	w.String(name)
	w.Bytes(value)
}

// writeChunks writes the whole chunks at the start of p and returns the rest.
func writeChunks(w *rdb.Writer, name string, p []byte) []byte {
	for ; len(p) >= chunkBytes; p = p[chunkBytes:] {
		writeAux(w, name, p[:chunkBytes])
	}
	return p
}

func writeSection(w *rdb.Writer, name string, p []byte) {
	writeAux(w, name, writeChunks(w, name, p))
}

// sectionWriter writes sections whose length is not known beforehand.
type sectionWriter struct {
	file    *rdb.Writer
	body    *rdb.Writer // writes to the sectionWriter
	name    string
	pending []byte
}

func newSectionWriter(file *rdb.Writer) *sectionWriter {
	s := &sectionWriter{file: file}
	s.body = rdb.NewWriter(s)
	return s
}

func (s *sectionWriter) Write(p []byte) (int, error) {
	s.pending = append(s.pending, p...)
	s.pending = append(s.pending[:0], writeChunks(s.file, s.name, s.pending)...)
	return len(p), s.file.Err()
}

// encode writes one section. Errors stay in s.body or s.file.
func (s *sectionWriter) encode(name string, body func(*rdb.Writer)) {
	s.name, s.pending = name, s.pending[:0]
	body(s.body)
	_ = s.body.Flush()
	writeAux(s.file, name, s.pending)
}

// sectionReader reads a section whose first name has just been read.
type sectionReader struct {
	file  *rdb.Reader
	name  string
	chunk []byte // what is left of it
	last  bool
}

func openSection(file *rdb.Reader, name string) sectionReader {
	s := sectionReader{file: file, name: name}
	s.readChunk()
	return s
}

func (s *sectionReader) readChunk() {
	s.chunk = s.file.Bytes()
	s.last = len(s.chunk) < chunkBytes
}

func (s *sectionReader) advance() {
	expectAux(s.file, s.name)
	s.readChunk()
}

func (s *sectionReader) Read(p []byte) (int, error) {
	if len(s.chunk) == 0 {
		if s.last {
			return 0, io.EOF
		}
		s.advance()
	}
	n := copy(p, s.chunk)
	s.chunk = s.chunk[n:]
	return n, s.file.Err()
}

func expectAux(file *rdb.Reader, name string) {
	if file.Byte() != rdb.OpAux || file.String() != name {
		file.Fail(fmt.Errorf("expected a %s record", name))
	}
}

func readSection(file *rdb.Reader, name string) []byte {
	s := openSection(file, name)
	all := s.chunk
	for !s.last {
		s.advance()
		all = append(all, s.chunk...)
	}
	return all
}

// decodeSection streams a section to body, which has to read all of it.
func decodeSection(file *rdb.Reader, name string, body func(*rdb.Reader)) {
	s := openSection(file, name)
	r := file.Within(&s)
	if body(r); !r.AtEOF() {
		r.Fail(errors.New("bytes left over"))
	}
	if err := r.Err(); err != nil {
		file.Fail(fmt.Errorf("in %s: %w", name, err))
	}
}
