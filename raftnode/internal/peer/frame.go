package peer

import (
	"bufio"
	"crypto/tls"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"net"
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
	// pieceBytes is the size of a stream's chunks.
	pieceBytes = 256 << 10
	// unprovenBytes is the most that a header alone makes a node allocate.
	unprovenBytes = 2 << 20
	// firstPieceBytes of a payload are copied, to go out with the header.
	firstPieceBytes = 16 << 10
	// A connection reads through a buffer of quietBufferBytes until a frame is larger. Most
	// carry only heartbeats and surveys, and each group has several to each member.
	quietBufferBytes = 2 << 10
	busyBufferBytes  = 32 << 10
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
	c.in = bufio.NewReaderSize(c.Conn, quietBufferBytes)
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

// writeLongFrame has the payload written twice, since its checksum goes first.
func (c *conn) writeLongFrame(kind byte, payload LongPayload) error {
	c.out = binary.BigEndian.AppendUint32(append(c.out[:0], kind), uint32(payload.Size))
	sum := crc32.New(crc32.MakeTable(crc32.Castagnoli))
	_, _ = sum.Write(c.out) // documented never to fail
	if err := payload.Write(sum); err != nil {
		return err
	}
	if _, err := c.Write(sum.Sum(c.out)); err != nil {
		return err
	}
	return payload.Write(c)
}

type frameHeader [headerBytes]byte

func (h *frameHeader) kind() byte   { return h[0] }
func (h *frameHeader) size() uint32 { return binary.BigEndian.Uint32(h[1:]) }

// readFrame returns a payload that belongs to the caller.
func (c *conn) readFrame() (kind byte, payload []byte, err error) {
	var h frameHeader
	if err := c.readHeader(&h); err != nil {
		return 0, nil, err
	}
	payload, err = c.readPayload(&h)
	return h.kind(), payload, err
}

func (c *conn) readHeader(h *frameHeader) error {
	if _, err := io.ReadFull(c.in, h[:]); err != nil {
		return err
	}
	if int64(h.size()) > int64(c.limit) {
		return fmt.Errorf("frame of %d bytes is over the limit; is the other side a Redoubt peer port?", h.size())
	}
	return nil
}

func (c *conn) readPayload(h *frameHeader) (payload []byte, err error) {
	size := int(h.size())
	// The length announced is believed only once a good part has arrived. Growing in
	// more steps would hold a large payload nearly twice.
	for _, upTo := range [...]int{min(size, unprovenBytes), size} {
		if have := len(payload); have < upTo {
			payload = append(make([]byte, 0, upTo+spareBytes), payload...)[:upTo]
			if _, err := io.ReadFull(c.in, payload[have:]); err != nil {
				return nil, err
			}
		}
	}
	if size > quietBufferBytes && c.in.Size() < busyBufferBytes && c.in.Buffered() == 0 {
		c.in = bufio.NewReaderSize(c.Conn, busyBufferBytes)
	}
	if wire.Checksum(h[:5], payload) != binary.BigEndian.Uint32(h[5:]) {
		return nil, errors.New("frame with a wrong checksum")
	}
	return payload, nil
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
