package rdb

import (
	"encoding/binary"
	"fmt"
	"io"
)

const (
	// A DUMP payload ends with the format version and a CRC of all before it.
	dumpFooterBytes = 2 + checksumBytes
	// smallDumpBytes is room for a short value to need a single buffer.
	smallDumpBytes = 64
)

// Dump returns the payload of a DUMP reply. body writes the type byte and the
// value, to a Writer that cannot fail.
func Dump(body func(w *Writer)) []byte {
	w := &Writer{buf: make([]byte, 0, smallDumpBytes)}
	w.dump(body)
	return w.buf
}

// DumpTo is Dump that passes the payload on in pieces.
func DumpTo(dst io.Writer, body func(w *Writer)) error {
	w := NewWriter(dst)
	w.dump(body)
	return w.Flush()
}

func (w *Writer) dump(body func(w *Writer)) {
	body(w)
	w.buf = binary.LittleEndian.AppendUint16(w.buf, Version)
	w.Checksum()
}

// OpenDump checks a payload's version and checksum, and returns a Reader on
// the type byte and value. payload must not change while that is in use.
func OpenDump(payload []byte) (*Reader, error) {
	return OpenDumpPieces([][]byte{payload})
}

// OpenDumpPieces is OpenDump for a payload that is not in one piece.
func OpenDumpPieces(pieces [][]byte) (*Reader, error) {
	size := 0
	for _, piece := range pieces {
		size += len(piece)
	}
	if size < dumpFooterBytes {
		return nil, fmt.Errorf("DUMP payload: %w", io.ErrUnexpectedEOF)
	}
	var crc uint64
	bodyBytes, footer := size-dumpFooterBytes, make([]byte, 0, dumpFooterBytes)
	left := bodyBytes
	for _, piece := range pieces {
		n := min(left, len(piece))
		crc, footer, left = updateCRC(crc, piece[:n]), append(footer, piece[n:]...), left-n
	}
	if version := binary.LittleEndian.Uint16(footer); version > MaxVersion {
		return nil, fmt.Errorf("DUMP payload: version %d is newer than %d", version, MaxVersion)
	}
	if binary.LittleEndian.Uint64(footer[2:]) != updateCRC(crc, footer[:2]) {
		return nil, fmt.Errorf("DUMP payload: %w", ErrChecksum)
	}
	r := &Reader{maxInflated: 2 * MaxStringBytes}
	if len(pieces) == 1 {
		r.in = sliceInput(pieces[0][:bodyBytes])
	} else {
		r.in = input{src: io.LimitReader(Concat(pieces), int64(bodyBytes)), size: int64(bodyBytes)}
	}
	return r, nil
}

// Concat returns a reader of the pieces, one after the other.
func Concat(pieces [][]byte) io.Reader { return &concatenation{rest: pieces} }

type concatenation struct {
	piece []byte
	rest  [][]byte
}

func (c *concatenation) Read(p []byte) (int, error) {
	for len(c.piece) == 0 {
		if len(c.rest) == 0 {
			return 0, io.EOF
		}
		c.piece, c.rest = c.rest[0], c.rest[1:]
	}
	n := copy(p, c.piece)
	c.piece = c.piece[n:]
	return n, nil
}
