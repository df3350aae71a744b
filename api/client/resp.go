package client

import (
	"bufio"
	"fmt"
	"io"
	"strconv"
	"sync/atomic"
)

// go-redis reads one reply for each command, and knows only Redis's own pushes. So a
// stream speaks RESP2 itself.

const (
	// These are above what a config store can send.
	maxBulkBytes = 512 << 20
	maxDepth     = 8
)

// serverError is an error reply. It is a [redis.Error].
type serverError string

func (e serverError) Error() string { return string(e) }
func (serverError) RedisError()     {}

// appendCommand encodes a command whose arguments are strings and integers.
func appendCommand(out []byte, args []any) []byte {
	out = fmt.Appendf(out, "*%d\r\n", len(args))
	for _, arg := range args {
		text := fmt.Sprint(arg)
		out = fmt.Appendf(out, "$%d\r\n%s\r\n", len(text), text)
	}
	return out
}

// heardReader sets a flag whenever bytes arrive.
type heardReader struct {
	io.Reader
	heard *atomic.Bool
}

func (r heardReader) Read(b []byte) (int, error) {
	n, err := r.Reader.Read(b)
	if n > 0 {
		r.heard.Store(true)
	}
	return n, err
}

// replyReader reads replies as go-redis's Do gives them.
type replyReader struct {
	*bufio.Reader
	bytes int64
}

// next returns a reply and its size. An error reply is a value.
func (r *replyReader) next() (reply any, bytes int64, err error) {
	r.bytes = 0
	reply, err = r.value(0)
	return reply, r.bytes, err
}

func (r *replyReader) value(depth int) (any, error) {
	line, err := r.ReadSlice('\n')
	if err != nil {
		return nil, err
	}
	if len(line) < len("+\r\n") {
		return nil, unexpected(string(line))
	}
	r.bytes += int64(len(line))
	kind, text := line[0], string(line[1:len(line)-2])
	switch kind {
	case '+':
		return text, nil
	case '-':
		return serverError(text), nil
	}
	n, err := strconv.ParseInt(text, 10, 64)
	switch {
	case err != nil:
	case kind == ':':
		return n, nil
	case n < 0:
		return nil, nil
	case kind == '$' && n <= maxBulkBytes:
		return r.bulk(n)
	case kind == '*' && depth < maxDepth:
		return r.array(n, depth+1)
	}
	return nil, unexpected(string(line))
}

func (r *replyReader) bulk(length int64) (any, error) {
	text := make([]byte, length+2)
	_, err := io.ReadFull(r, text)
	r.bytes += length
	return string(text[:length]), err
}

func (r *replyReader) array(length int64, depth int) (any, error) {
	elements := make([]any, 0, min(length, pageSize))
	for range length {
		element, err := r.value(depth)
		if err != nil {
			return nil, err
		}
		elements = append(elements, element)
	}
	return elements, nil
}
