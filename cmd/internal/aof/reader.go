// Package aof reads Redis's log of commands, which is the same in an append-only
// file and in a replication stream, and the manifest that lists such files.
//
// It allocates in proportion to the bytes read, never to a length they announce.
// What it returns belongs to the caller.
package aof

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"math"
	"slices"
	"strconv"

	"github.com/redoubt-kv/redoubt/engine"
	"github.com/redoubt-kv/redoubt/engine/rdb"
)

const (
	bufferBytes = 64 << 10 // also the longest annotation
	maxArgs     = math.MaxInt32
)

// ErrTorn means that the input ends within a command or a transaction.
var ErrTorn = errors.New("the last command or transaction is incomplete")

// Command is a command's name and arguments.
type Command struct {
	Args   [][]byte
	Offset int64 // where it begins
}

// Reader reads commands.
type Reader struct {
	in     *bufio.Reader
	offset int64
}

// NewReader returns a Reader on src, whose first byte is at offset.
func NewReader(src io.Reader, offset int64) *Reader {
	return &Reader{in: bufio.NewReaderSize(src, bufferBytes), offset: offset}
}

// Offset returns where the bytes consumed end.
func (r *Reader) Offset() int64 { return r.offset }

// Next returns one command, or those between MULTI and EXEC. At the end it
// returns io.EOF, or ErrTorn.
func (r *Reader) Next() (commands []Command, _ error) {
	for open := false; ; {
		c, err := r.command()
		switch {
		case errors.Is(err, io.EOF) && !open && r.offset == c.Offset:
			return nil, io.EOF
		case errors.Is(err, io.EOF):
			return nil, ErrTorn
		case err != nil:
			return nil, fmt.Errorf("at offset %d: %w", c.Offset, err)
		case engine.Is(c.Args[0], "multi") && !open:
			open = true
		case engine.Is(c.Args[0], "exec") && open:
			return commands, nil
		case engine.Is(c.Args[0], "multi"), engine.Is(c.Args[0], "exec"):
			return nil, fmt.Errorf("at offset %d: MULTI and EXEC do not pair up", c.Offset)
		case open:
			commands = append(commands, c)
		default:
			return []Command{c}, nil
		}
	}
}

func (r *Reader) command() (c Command, err error) {
	var line []byte
	for ignored(line) {
		c.Offset = r.offset
		if line, err = r.line('*'); err != nil {
			return c, err
		}
	}
	count, err := number(line, 1, maxArgs)
	for ; count > 0 && err == nil; count-- {
		var arg []byte
		arg, err = r.argument()
		c.Args = append(c.Args, arg)
	}
	return c, err
}

// ignored reports whether a line between commands is blank, or an annotation such as #TS:1700000000.
func ignored(line []byte) bool { return len(bytes.TrimSpace(line)) == 0 || line[0] == '#' }

// line looks at the first byte on its own, so that garbage at the end of the
// input is not taken for a torn command.
func (r *Reader) line(first byte) ([]byte, error) {
	line, err := r.in.ReadSlice('\n')
	r.offset += int64(len(line))
	sound := len(line) == 0 || line[0] == first || first == '*' && ignored(line)
	if !sound || errors.Is(err, bufio.ErrBufferFull) {
		return nil, fmt.Errorf("found %.24q where a line with %q should begin", line, first)
	}
	return line, err
}

func number(line []byte, least, most int) (int, error) {
	digits, ended := bytes.CutSuffix(line[1:], []byte("\r\n"))
	if !ended {
		return 0, fmt.Errorf("the line %.24q does not end in CR LF", line)
	}
	n, err := strconv.Atoi(string(digits))
	if err != nil || n < least || n > most {
		return 0, fmt.Errorf("%.24q is not a length from %d to %d", digits, least, most)
	}
	return n, nil
}

func (r *Reader) argument() (arg []byte, _ error) {
	line, err := r.line('$')
	if err != nil {
		return nil, err
	}
	size, err := number(line, 0, rdb.MaxStringBytes)
	for err == nil && len(arg) < size+2 {
		var n int
		room := min(size+2-len(arg), max(len(arg), bufferBytes))
		arg = slices.Grow(arg, room)
		n, err = r.in.Read(arg[len(arg) : len(arg)+room])
		arg, r.offset = arg[:len(arg)+n], r.offset+int64(n)
	}
	switch {
	case len(arg) < size+2:
		return nil, err
	case string(arg[size:]) != "\r\n":
		return nil, fmt.Errorf("an argument does not end after its %d bytes", size)
	}
	return arg[:size:size], nil
}
