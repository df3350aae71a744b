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
	body(w)
	w.buf = binary.LittleEndian.AppendUint16(w.buf, Version)
	w.Checksum()
	return w.buf
}

// OpenDump checks a payload's version and checksum, and returns a Reader on
// the type byte and value. payload must not change while that is in use.
func OpenDump(payload []byte) (*Reader, error) {
	if len(payload) < dumpFooterBytes {
		return nil, fmt.Errorf("DUMP payload: %w", io.ErrUnexpectedEOF)
	}
	bodyEnd, checksumAt := len(payload)-dumpFooterBytes, len(payload)-checksumBytes
	if version := binary.LittleEndian.Uint16(payload[bodyEnd:]); version > MaxVersion {
		return nil, fmt.Errorf("DUMP payload: version %d is newer than %d", version, MaxVersion)
	}
	if binary.LittleEndian.Uint64(payload[checksumAt:]) != updateCRC(0, payload[:checksumAt]) {
		return nil, fmt.Errorf("DUMP payload: %w", ErrChecksum)
	}
	return &Reader{in: sliceInput(payload[:bodyEnd]), maxInflated: 2 * MaxStringBytes}, nil
}
