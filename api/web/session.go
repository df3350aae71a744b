package web

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"net"
	"strconv"
	"strings"

	"github.com/redoubt-kv/redoubt/engine/resp"
)

// What is kept of replies. The rest is read and dropped.
const (
	maxTextBytes   = 1 << 10 // of a key or value
	maxReportBytes = 1 << 20 // of INFO or REDOUBT STATUS
	maxElements    = 2 * scanStep
	maxReplyBytes  = 8 << 20
	elementBytes   = 80 // what an element counts for, beside its text
)

var errTooLarge = errors.New("the answer is too large to show")

// refusal is an error reply.
type refusal string

func (r refusal) Error() string { return string(r) }

// refused reports whether err is an error reply with that code.
func refused(err error, code string) bool {
	var r refusal
	return errors.As(err, &r) && strings.HasPrefix(string(r), code+" ")
}

// reply is the beginning of a RESP2 reply.
type reply struct {
	text  string
	elems []reply
	size  int // of the whole string or array
	null  bool
}

// at returns an element, or null if there is none.
func (r reply) at(i int) reply {
	if i < len(r.elems) {
		return r.elems[i]
	}
	return reply{null: true}
}

// field returns a value of a map, or null if there is none.
func (r reply) field(name string) reply {
	for i := 0; i < len(r.elems); i += 2 {
		if r.elems[i].text == name {
			return r.at(i + 1)
		}
	}
	return reply{null: true}
}

func (r reply) int() int64 {
	n, _ := strconv.ParseInt(r.text, 10, 64)
	return n
}

func (r reply) clipped() bool { return len(r.text) < r.size }

// session is one request's client connection. After any error but a refusal it is
// broken, and returns that error from then on.
type session struct {
	conn   net.Conn
	in     *bufio.Reader
	db     int
	kept   int // of the reply at hand
	broken error
}

// do runs a command whose reply is made of keys and values.
func (s *session) do(args ...string) (reply, error) { return s.exchange(maxTextBytes, args) }

// report runs a command whose reply is one long text.
func (s *session) report(args ...string) (string, error) {
	r, err := s.exchange(maxReportBytes, args)
	return r.text, err
}

func (s *session) use(db int) (err error) {
	if db != s.db {
		if _, err = s.do("SELECT", strconv.Itoa(db)); err == nil {
			s.db = db
		}
	}
	return err
}

func (s *session) exchange(keep int, args []string) (r reply, err error) {
	if s.kept = 0; s.broken != nil {
		return r, s.broken
	}
	var w resp.Writer
	w.Array(len(args))
	for _, arg := range args {
		w.BulkString(arg)
	}
	if _, err = s.conn.Write(w.Bytes()); err == nil {
		r, err = s.read(keep)
	}
	if !errors.As(err, new(refusal)) {
		s.broken = err
	}
	return r, err
}

// read reads a reply, keeping that many bytes of each string: with 0, nothing at all.
func (s *session) read(keep int) (r reply, err error) {
	line, err := s.in.ReadString('\n')
	if err != nil {
		return r, fmt.Errorf("the node did not answer: %w", err)
	}
	kind, text := line[0], strings.TrimSuffix(line[1:], "\r\n")
	if kind == '-' {
		return r, refusal(text)
	} else if kind != '$' && kind != '*' {
		r.text = text
	} else if r.size, err = strconv.Atoi(text); err != nil || r.size < 0 {
		return reply{null: true}, err
	} else if kind == '$' {
		r.text, err = s.readString(r.size, keep)
	} else {
		r.elems, err = s.readArray(r.size, keep)
	}
	if keep > 0 {
		s.kept += elementBytes + len(r.text)
	}
	if s.kept > maxReplyBytes {
		return r, errTooLarge
	}
	return r, err
}

func (s *session) readString(size, keep int) (string, error) {
	text := make([]byte, min(size, keep))
	_, err := io.ReadFull(s.in, text)
	if err == nil {
		_, err = s.in.Discard(size - len(text) + len("\r\n"))
	}
	return string(text), err
}

func (s *session) readArray(size, keep int) (elems []reply, _ error) {
	for i := range size {
		if i == maxElements {
			keep = 0
		}
		elem, err := s.read(keep)
		if err != nil {
			return nil, errors.New(err.Error()) // not a refusal: the rest is unread
		}
		if keep > 0 {
			elems = append(elems, elem)
		}
	}
	return elems, nil
}
