package rdb

import (
	"errors"
	"io"
)

const (
	// firstBufferBytes keeps a Reader on a short input cheap.
	firstBufferBytes = 512
	// maxEmptyReads is how often in a row a source may return no bytes and no error.
	maxEmptyReads = 100
)

// input is the buffer under a Reader. Unlike bufio.Reader it can checksum the
// consumed bytes a whole buffer at a time, and can stand on a slice without
// copying it.
type input struct {
	src    io.Reader
	srcErr error // why src has no more to give
	size   int64 // of the whole input, or 0 if that is unknown

	buf    []byte
	pos    int   // buf[:pos] is consumed
	before int64 // bytes consumed before buf[0]

	crc    uint64
	summed int // crc covers everything before buf[summed]

	spare [32]byte
}

func sliceInput(p []byte) input { return input{buf: p, srcErr: io.EOF, size: int64(len(p))} }

func (in *input) offset() int64 { return in.before + int64(in.pos) }

// holds reports whether n more bytes are known to come.
func (in *input) holds(n int) bool { return int64(n) <= in.size-in.offset() }

func (in *input) buffered() int { return len(in.buf) - in.pos }

// scratch returns an empty slice that holds a short value without allocating.
// Every call returns the same space.
func (in *input) scratch() []byte { return in.spare[:0] }

// stop makes the input end where it stands.
func (in *input) stop() {
	in.buf, in.srcErr = in.buf[:in.pos], io.EOF
}

// take consumes n buffered bytes.
func (in *input) take(n int) []byte {
	in.pos += n
	return in.buf[in.pos-n : in.pos : in.pos]
}

// checksum returns the CRC of all consumed bytes.
func (in *input) checksum() uint64 {
	in.crc = updateCRC(in.crc, in.buf[in.summed:in.pos])
	in.summed = in.pos
	return in.crc
}

// fill ensures that at least one byte is buffered, or says why not.
func (in *input) fill() error {
	for tries := 0; in.buffered() == 0; tries++ {
		if in.srcErr != nil {
			return in.srcErr
		}
		if tries == maxEmptyReads {
			return io.ErrNoProgress
		}
		in.checksum()
		in.before += int64(in.pos)
		in.pos, in.summed = 0, 0
		if size := cap(in.buf); len(in.buf) == size && size < bufferBytes {
			in.buf = make([]byte, max(firstBufferBytes, 2*size))
		}
		var n int
		n, in.srcErr = in.src.Read(in.buf[:cap(in.buf)])
		in.buf = in.buf[:n]
	}
	return nil
}

// appendTo moves n bytes to dst. It grows dst only for bytes that are sure to come, and never
// beyond the final size, since callers keep the result for long.
func (in *input) appendTo(dst []byte, n int) ([]byte, error) {
	if n > cap(dst)-len(dst) && in.holds(n) {
		dst = append(make([]byte, 0, len(dst)+n), dst...)
	}
	for final := len(dst) + n; len(dst) < final; {
		if err := in.fill(); errors.Is(err, io.EOF) {
			return nil, io.ErrUnexpectedEOF
		} else if err != nil {
			return nil, err
		}
		piece := in.take(min(final-len(dst), in.buffered()))
		if need := len(dst) + len(piece); need > cap(dst) {
			dst = append(make([]byte, 0, min(final, 2*need)), dst...)
		}
		dst = append(dst, piece...)
	}
	return dst, nil
}
