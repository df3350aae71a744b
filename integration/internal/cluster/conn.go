package cluster

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"net"
	"strconv"
	"strings"
	"time"
)

// Reply is one RESP2 or RESP3 reply.
type Reply struct {
	Kind  byte // the type byte, such as '+', '-' or '*'
	Null  bool
	Text  string  // of everything but aggregates
	Elems []Reply // a map's keys and values alternate
}

// ReplyError is an error reply.
type ReplyError string

func (e ReplyError) Error() string { return string(e) }

// Err returns an error reply as a ReplyError, and nil for any other.
func (r Reply) Err() error {
	if r.Kind == '-' {
		return ReplyError(r.Text)
	}
	return nil
}

// Is reports whether r is an error reply with that code, such as "UNCERTAIN".
func (r Reply) Is(code string) bool { return r.Kind == '-' && strings.HasPrefix(r.Text, code+" ") }

// Int returns Text as an integer, or 0.
func (r Reply) Int() int64 {
	n, _ := strconv.ParseInt(r.Text, 10, 64)
	return n
}

// Strings returns the String of each element.
func (r Reply) Strings() []string {
	texts := make([]string, len(r.Elems))
	for i, e := range r.Elems {
		texts[i] = e.String()
	}
	return texts
}

// String returns "(nil)", "-" and an error's text, "[a b]", or else Text.
func (r Reply) String() string {
	switch {
	case r.Null:
		return "(nil)"
	case r.Kind == '-':
		return "-" + r.Text
	case r.Elems != nil:
		return "[" + strings.Join(r.Strings(), " ") + "]"
	}
	return r.Text
}

// Conn is a client connection for one goroutine. It never retries or reconnects.
// Its errors are those of the connection; an error reply is a Reply.
type Conn struct {
	// Timeout bounds each Send and Receive. It starts as Patience.
	Timeout time.Duration

	socket net.Conn
	in     *bufio.Reader
}

// Dial connects to a node.
func Dial(addr string) (*Conn, error) {
	socket, err := net.DialTimeout("tcp", addr, Patience)
	if err != nil {
		return nil, err
	}
	return NewConn(socket), nil
}

// NewConn takes over a connection to a node.
func NewConn(socket net.Conn) *Conn {
	return &Conn{Timeout: Patience, socket: socket, in: bufio.NewReader(socket)}
}

// Close closes the connection. Any goroutine may call it.
func (c *Conn) Close() { _ = c.socket.Close() }

// Do sends one command and returns its reply.
func (c *Conn) Do(args ...string) (Reply, error) {
	if err := c.Send(args); err != nil {
		return Reply{}, err
	}
	return c.Receive()
}

// Pipeline sends commands in one write, and returns the replies that arrived.
func (c *Conn) Pipeline(commands ...[]string) (replies []Reply, err error) {
	for err = c.Send(commands...); err == nil && len(replies) < len(commands); {
		var r Reply
		if r, err = c.Receive(); err == nil {
			replies = append(replies, r)
		}
	}
	return replies, err
}

// Send sends commands in one write.
func (c *Conn) Send(commands ...[]string) error {
	var out []byte
	for _, args := range commands {
		out = fmt.Appendf(out, "*%d\r\n", len(args))
		for _, arg := range args {
			out = fmt.Appendf(out, "$%d\r\n%s\r\n", len(arg), arg)
		}
	}
	if err := c.socket.SetWriteDeadline(time.Now().Add(c.Timeout)); err != nil {
		return err
	}
	_, err := c.socket.Write(out)
	return err
}

// Receive returns the next reply or push.
func (c *Conn) Receive() (Reply, error) {
	if err := c.socket.SetReadDeadline(time.Now().Add(c.Timeout)); err != nil {
		return Reply{}, err
	}
	return c.read()
}

// ErrMalformed marks bytes from a node that are not RESP.
var ErrMalformed = errors.New("malformed reply")

func (c *Conn) read() (Reply, error) {
	line, err := c.in.ReadString('\n')
	if err != nil {
		return Reply{}, err
	}
	text, ended := strings.CutSuffix(line[1:], "\r\n")
	r := Reply{Kind: line[0]}
	n, notCounted := strconv.Atoi(text)
	switch {
	case ended && strings.ContainsAny(line[:1], "+-:,(#_"):
		r.Text, r.Null = text, r.Kind == '_'
	case !ended || notCounted != nil || n < -1 || !strings.ContainsAny(line[:1], "$=*%~>"):
		err = fmt.Errorf("%w: %.100q", ErrMalformed, line)
	case n == -1:
		r.Null = true
	case r.Kind == '$' || r.Kind == '=':
		body := make([]byte, n+2)
		_, err = io.ReadFull(c.in, body)
		r.Text = string(body[:n])
	default:
		if r.Kind == '%' {
			n *= 2
		}
		r.Elems = make([]Reply, n)
		for i := 0; i < n && err == nil; i++ {
			r.Elems[i], err = c.read()
		}
	}
	return r, err
}
