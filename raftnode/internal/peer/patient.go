package peer

import (
	"errors"
	"net"
	"os"
	"time"
)

// maxHeardBytes bounds what a caller keeps of the other side's signs of life.
const maxHeardBytes = 1 << 20

// patientConn fails a read or a write only once no byte has moved for a while, so
// that no message is too large or too slow to get through. It lies below TLS, whose
// records arrive whole or not at all, and which cannot resume a write.
type patientConn struct {
	net.Conn
	silence time.Duration
	// idle lets reads wait without a limit. Only the reader uses it.
	idle bool
	// calling marks the caller's end, where one goroutine both writes and reads.
	calling bool
	heard   []byte // received during a write, and not read yet
}

func (c *patientConn) Read(p []byte) (int, error) {
	if len(c.heard) > 0 {
		n := copy(p, c.heard)
		c.heard = c.heard[n:]
		return n, nil
	}
	var deadline time.Time
	if !c.idle {
		deadline = time.Now().Add(c.silence)
	}
	if err := c.SetReadDeadline(deadline); err != nil {
		return 0, err
	}
	return c.Conn.Read(p)
}

// Write tries again at intervals, since the system wakes a writer only once a good
// part of its buffer is free.
func (c *patientConn) Write(p []byte) (written int, err error) {
	const attempts = 8
	for fruitless := 0; fruitless < attempts; {
		if err := c.SetWriteDeadline(time.Now().Add(c.silence / attempts)); err != nil {
			return written, err
		}
		var n int
		n, err = c.Conn.Write(p[written:])
		written += n
		switch {
		case !errors.Is(err, os.ErrDeadlineExceeded):
			return written, err
		case n > 0 || c.calling && c.listen():
			fruitless = 0
		default:
			fruitless++
		}
	}
	return written, err
}

// listen reports whether the other side has sent anything. It may be too busy to
// read, and hangs up by itself if it tries and gets nothing.
func (c *patientConn) listen() bool {
	if len(c.heard) >= maxHeardBytes || c.SetReadDeadline(time.Now().Add(time.Millisecond)) != nil {
		return false
	}
	var buf [512]byte
	n, _ := c.Conn.Read(buf[:]) // the next write or read meets the same error
	c.heard = append(c.heard, buf[:n]...)
	return n > 0
}
