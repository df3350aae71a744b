// Package socket reads and writes TCP connections without telling Go's scheduler.
//
// A socket never blocks, yet the runtime treats each call as if it might: it wakes
// its monitor thread, which polls every 20 µs and hands the processor to another
// thread. On a busy node that is half of all context switches, and on an idle one
// most of its work.
//
// A Conn is safe for concurrent use, and starts no goroutine. Reads take turns under one
// lock and writes under another, and no call takes both.
package socket

import (
	"errors"
	"io"
	"net"
	"os"
	"sync"
	"syscall"
)

// Conn is a TCP connection with the cheaper Read and Write.
type Conn struct {
	*net.TCPConn
	raw         syscall.RawConn
	read, write transfer
}

// transfer holds a call's arguments and results, which would otherwise be allocated.
type transfer struct {
	mu   sync.Mutex
	step func(fd uintptr) (finished bool)
	rest []byte
	err  error
	once bool // do not wait
}

// Wrap returns c as a *Conn, or unchanged if it is no TCP connection.
func Wrap(c net.Conn) net.Conn {
	tcp, ok := c.(*net.TCPConn)
	if !ok {
		return c
	}
	raw, err := tcp.SyscallConn()
	if err != nil {
		return c
	}
	s := &Conn{TCPConn: tcp, raw: raw}
	s.read.step, s.write.step = s.read.receive, s.write.send
	return s
}

// Silent reports whether c is open with nothing to read, without waiting. It is for a
// connection on which nothing should arrive: if a byte has, that byte is lost.
func Silent(c net.Conn) bool {
	tcp, ok := c.(*net.TCPConn)
	if !ok {
		return true
	}
	raw, err := tcp.SyscallConn()
	if err != nil {
		return false
	}
	// Not raw.Read, which the last call's deadline would fail.
	var readErr error
	err = raw.Control(func(fd uintptr) { _, readErr = read(fd, make([]byte, 1)) })
	return err == nil && errors.Is(readErr, syscall.EAGAIN)
}

func (t *transfer) receive(fd uintptr) bool {
	n, err := read(fd, t.rest)
	switch {
	case errors.Is(err, syscall.EAGAIN):
		return false
	case err != nil:
		t.err = os.NewSyscallError("read", err)
	case n == 0:
		t.err = io.EOF
	default:
		t.rest = t.rest[n:]
	}
	return true
}

func (t *transfer) send(fd uintptr) bool {
	for len(t.rest) > 0 {
		n, err := write(fd, t.rest)
		if errors.Is(err, syscall.EAGAIN) {
			return t.once
		} else if err != nil {
			t.err = os.NewSyscallError("write", err)
			break
		}
		t.rest = t.rest[n:]
	}
	return true
}

func (t *transfer) run(b []byte, once bool, poll func(func(uintptr) bool) error) (n int, err error) {
	if len(b) == 0 {
		return 0, nil
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	t.rest, t.err, t.once = b, nil, once
	if err = poll(t.step); err == nil {
		err = t.err
	}
	n, t.rest = len(b)-len(t.rest), nil
	return n, err
}

func (c *Conn) Read(b []byte) (int, error)  { return c.read.run(b, false, c.raw.Read) }
func (c *Conn) Write(b []byte) (int, error) { return c.write.run(b, false, c.raw.Write) }

// TryWrite writes as much as the socket takes without waiting.
func (c *Conn) TryWrite(b []byte) (int, error) { return c.write.run(b, true, c.raw.Write) }
