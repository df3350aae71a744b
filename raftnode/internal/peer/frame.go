package peer

import (
	"bufio"
	"crypto/tls"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net"
	"slices"
	"time"

	"github.com/redoubt-kv/redoubt/fsm/wire"
	"github.com/redoubt-kv/redoubt/raftnode/socket"
)

// A frame is a kind, the payload's length and a CRC-32C of all three, then the
// payload. A request's kind is its Method.
const (
	kindHello byte = 0xf0 + iota
	kindReply
	kindRefusal // the payload is the reason
	kindWorking // the reply is still to come
	kindChunk   // of a stream; an empty one ends it

	headerBytes = 9
)

const (
	// maxFrameBytes leaves room around the largest request a node can allow.
	maxFrameBytes = 1 << 30
	// maxStrangerBytes applies until the other side has shown its cluster ID.
	maxStrangerBytes = 16 << 10
	// pieceBytes is the size of a stream's chunks, and the step in which a payload is read.
	pieceBytes = 256 << 10
	// firstPieceBytes of a payload are copied, to go out with the header.
	firstPieceBytes = 16 << 10
	// spareBytes of capacity let a payload grow a trailer without being copied.
	spareBytes = 16
)

// conn exchanges frames.
type conn struct {
	net.Conn
	socket  net.Conn     // as it was dialed or accepted
	patient *patientConn // below any TLS
	in      *bufio.Reader
	out     []byte
	limit   int
}

// newConn returns the caller's end of a connection, or the other. config may be nil.
func newConn(raw net.Conn, calling bool, config *tls.Config, silence time.Duration) *conn {
	patient := &patientConn{Conn: socket.Wrap(raw), silence: silence, calling: calling}
	c := &conn{Conn: patient, socket: raw, patient: patient, limit: maxStrangerBytes}
	switch {
	case config == nil:
	case calling:
		c.Conn = tls.Client(patient, config)
	default:
		c.Conn = tls.Server(patient, config)
	}
	c.in = bufio.NewReaderSize(c.Conn, 32<<10)
	return c
}

// Close does not wait to say goodbye, as TLS would.
func (c *conn) Close() error { return c.socket.Close() }

func (c *conn) writeFrame(kind byte, payload []byte) error {
	c.out = binary.BigEndian.AppendUint32(append(c.out[:0], kind), uint32(len(payload)))
	c.out = binary.BigEndian.AppendUint32(c.out, wire.Checksum(c.out, payload))
	n := min(len(payload), firstPieceBytes)
	c.out = append(c.out, payload[:n]...)
	_, err := c.Write(c.out)
	if err == nil && n < len(payload) {
		_, err = c.Write(payload[n:])
	}
	return err
}

// readFrame returns a payload that belongs to the caller.
func (c *conn) readFrame() (kind byte, payload []byte, err error) {
	var header [headerBytes]byte
	if _, err := io.ReadFull(c.in, header[:]); err != nil {
		return 0, nil, err
	}
	size := int64(binary.BigEndian.Uint32(header[1:]))
	if size > int64(c.limit) {
		return 0, nil, fmt.Errorf("frame of %d bytes is over the limit; is the other side a Redoubt peer port?", size)
	}
	// Memory follows the bytes received, not the length announced.
	for have := 0; have < int(size); have = len(payload) {
		n := min(int(size)-have, pieceBytes)
		if cap(payload)-have < n {
			payload = slices.Grow(payload, min(int(size)-have, max(4*have, 8*pieceBytes))+spareBytes)
		}
		payload = payload[:have+n]
		if _, err := io.ReadFull(c.in, payload[have:]); err != nil {
			return 0, nil, err
		}
	}
	if wire.Checksum(header[:5], payload) != binary.BigEndian.Uint32(header[5:]) {
		return 0, nil, errors.New("frame with a wrong checksum")
	}
	return header[0], payload, nil
}

func (c *conn) writeStream(stream io.Reader) error {
	buf := make([]byte, pieceBytes)
	for {
		n, err := io.ReadFull(stream, buf)
		if err != nil && !errors.Is(err, io.EOF) && !errors.Is(err, io.ErrUnexpectedEOF) {
			return err
		}
		if err := c.writeFrame(kindChunk, buf[:n]); err != nil || n == 0 {
			return err
		}
	}
}

// streamReader reads the chunks that follow a request.
type streamReader struct {
	conn  *conn
	chunk []byte
	err   error
}

func (s *streamReader) Read(p []byte) (int, error) {
	for len(s.chunk) == 0 && s.err == nil {
		var kind byte
		switch kind, s.chunk, s.err = s.conn.readFrame(); {
		case s.err != nil:
			s.err = fmt.Errorf("stream broke off: %w", s.err) // never a bare EOF
		case kind != kindChunk:
			s.chunk, s.err = nil, wire.ErrMalformed
		case len(s.chunk) == 0:
			s.err = io.EOF
		}
	}
	if len(s.chunk) == 0 {
		return 0, s.err
	}
	n := copy(p, s.chunk)
	s.chunk = s.chunk[n:]
	return n, nil
}
