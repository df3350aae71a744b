package replica

import (
	"bufio"
	"bytes"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"strconv"
	"strings"
	"time"

	"github.com/tidwall/redcon"

	"github.com/redoubt-kv/redoubt/cmd/internal/printable"
)

const (
	dialTimeout = 10 * time.Second
	// maxSilence is Redis's own repl-timeout. A master sends something every 10 s.
	maxSilence   = time.Minute
	bufferBytes  = 256 << 10 // also the longest line
	maxTextBytes = 16 << 20
	endMarkBytes = 40
)

// refusal is an error reply.
type refusal struct{ command, text string }

func (r refusal) Error() string { return r.command + " was refused: " + printable.Text(r.text) }

// link is one connection to the source. It ends with the context it was made with.
type link struct {
	conn     net.Conn
	in       *bufio.Reader
	password string
	release  func() bool
}

func (s Source) dial(ctx context.Context) (*link, error) {
	dial := (&net.Dialer{Timeout: dialTimeout}).DialContext
	if s.TLS != nil {
		dial = (&tls.Dialer{NetDialer: &net.Dialer{Timeout: dialTimeout}, Config: s.TLS}).DialContext
	}
	conn, err := dial(ctx, "tcp", s.Addr)
	if err != nil {
		return nil, err
	}
	l := &link{conn: conn, password: s.Password, release: context.AfterFunc(ctx, func() { _ = conn.Close() })}
	l.in = bufio.NewReaderSize(l, bufferBytes)
	if s.User != "" {
		_, err = l.do("AUTH", s.User, s.Password)
	} else if s.Password != "" {
		_, err = l.do("AUTH", s.Password)
	}
	if err != nil {
		l.close()
		return nil, err
	}
	return l, nil
}

func (l *link) close() {
	l.release()
	_ = l.conn.Close() // nothing that matters is left to send
}

// Read fails after maxSilence, and takes no end of the connection as orderly.
func (l *link) Read(p []byte) (int, error) {
	if err := l.conn.SetReadDeadline(time.Now().Add(maxSilence)); err != nil {
		return 0, err
	}
	n, err := l.conn.Read(p)
	if errors.Is(err, io.EOF) {
		err = errors.New("the source closed the connection")
	}
	return n, err
}

func (l *link) send(args ...string) error {
	if err := l.conn.SetWriteDeadline(time.Now().Add(maxSilence)); err != nil {
		return err
	}
	_, err := l.conn.Write(redcon.AppendAny(nil, args))
	return err
}

// do sends a command and returns the first line of its reply.
func (l *link) do(args ...string) (string, error) {
	if err := l.send(args...); err != nil {
		return "", err
	}
	return l.reply(args[0])
}

// text sends a command whose reply is a string, and returns that.
func (l *link) text(args ...string) (string, error) {
	if err := l.send(args...); err != nil {
		return "", err
	}
	command := strings.Join(args, " ")
	header, err := l.reply(command)
	if err != nil {
		return "", err
	}
	size, err := strconv.ParseUint(header[1:], 10, 31)
	if header[0] != '$' || err != nil || size > maxTextBytes {
		return "", fmt.Errorf("unexpected reply to %s: %.60q", command, header)
	}
	text := make([]byte, int(size)+len("\r\n"))
	_, err = io.ReadFull(l.in, text)
	return string(text[:size]), err
}

func (l *link) reply(to string) (line string, _ error) {
	for line == "" { // empty lines show that a snapshot is being made
		raw, err := l.in.ReadSlice('\n')
		if line = strings.TrimSpace(string(raw)); err != nil {
			return "", err
		}
	}
	text, refused := strings.CutPrefix(line, "-")
	if !refused {
		return line, nil
	}
	if to == "AUTH" { // "unknown command" goes on to quote the arguments
		text, _, _ = strings.Cut(text, ", with args")
		text = strings.ReplaceAll(text, l.password, "***")
	}
	return "", refusal{to, text}
}

// position is a place in a master's history.
type position struct {
	id     string
	offset int64
}

// psync asks to go on from a position, or for everything if that is zero. full
// says that a snapshot as of the position returned comes first.
func (l *link) psync(from position, options ...[2]string) (at position, full bool, err error) {
	// Valkey 9 sends field deadlines only to a replica of its own version.
	for _, option := range append(options, [2]string{"capa", "eof"}, [2]string{"capa", "psync2"}, [2]string{"version", "9.0.0"}) {
		if _, err := l.do("REPLCONF", option[0], option[1]); err != nil && !errors.As(err, new(refusal)) {
			return at, false, err
		}
	}
	id, next := from.id, from.offset+1
	if id == "" {
		id, next = "?", -1
	}
	reply, err := l.do("PSYNC", id, strconv.FormatInt(next, 10))
	switch words := strings.Fields(reply); {
	case err != nil:
		return at, false, err
	case words[0] == "+CONTINUE" && from.id != "":
		if len(words) > 1 { // after a failover, the same history has a new name
			from.id = words[1]
		}
		return from, false, nil
	case words[0] == "+FULLRESYNC" && len(words) == 3:
		if offset, err := strconv.ParseInt(words[2], 10, 64); err == nil {
			return position{words[1], offset}, true, nil
		}
	}
	return at, false, fmt.Errorf("unexpected reply to PSYNC: %.60q", reply)
}

// Progress is told how many bytes of a snapshot have come. total is 0 if unknown.
type Progress func(done, total int64)

// download saves the snapshot, which comes after its size, or between two random marks.
func (l *link) download(progress Progress) (*os.File, error) {
	progress(0, 0)
	header, err := l.reply("PSYNC")
	if err != nil {
		return nil, err
	}
	mark, marked := strings.CutPrefix(header, "$EOF:")
	size, err := strconv.ParseInt(header[1:], 10, 63)
	if marked && len(mark) != endMarkBytes || !marked && (header[0] != '$' || err != nil || size <= 0) {
		return nil, fmt.Errorf("unexpected start of a snapshot: %.60q", header)
	}
	f, err := TempFile()
	if err != nil {
		return nil, err
	}
	for done, last := int64(0), false; !last; progress(done, size) {
		var piece []byte
		if marked {
			piece, last, err = l.pieceBefore([]byte(mark))
		} else {
			piece, err = l.piece(size - done)
			last = done+int64(len(piece)) == size
		}
		if err == nil {
			_, err = f.Write(piece)
		}
		if done += int64(len(piece)); err != nil {
			return nil, errors.Join(fmt.Errorf("after %d bytes of the snapshot: %w", done, err), f.Close())
		}
	}
	return f, nil
}

// piece returns from one to most bytes, good until the next read.
func (l *link) piece(most int64) ([]byte, error) {
	if _, err := l.in.Peek(1); err != nil {
		return nil, err
	}
	piece, _ := l.in.Peek(int(min(most, int64(l.in.Buffered()))))
	_, err := l.in.Discard(len(piece))
	return piece, err
}

// pieceBefore is piece for the bytes up to mark, which the last call consumes.
func (l *link) pieceBefore(mark []byte) (piece []byte, last bool, err error) {
	if _, err := l.in.Peek(len(mark)); err != nil {
		return nil, false, err
	}
	ahead, _ := l.in.Peek(l.in.Buffered())
	if piece, _, last = bytes.Cut(ahead, mark); last {
		_, err = l.in.Discard(len(piece) + len(mark))
		return piece, true, err
	}
	piece, err = l.piece(int64(len(ahead) - len(mark) + 1))
	return piece, false, err
}

// Snapshot returns an RDB file of the source's data as they are now.
func (s Source) Snapshot(ctx context.Context, progress Progress) (*os.File, error) {
	l, err := s.dial(ctx)
	if err != nil {
		return nil, err
	}
	defer l.close()
	if _, _, err := l.psync(position{}, [2]string{"rdb-only", "1"}); err != nil {
		return nil, err
	}
	return l.download(progress)
}

// head returns where the source's history ends now.
func (s Source) head(ctx context.Context) (at position, _ error) {
	l, err := s.dial(ctx)
	if err != nil {
		return at, err
	}
	defer l.close()
	info, err := l.text("INFO", "replication")
	if err != nil {
		return at, err
	}
	fields := map[string]string{}
	for line := range strings.FieldsSeq(info) {
		name, value, _ := strings.Cut(line, ":")
		fields[name] = value
	}
	at.id = fields["master_replid"] // from Redis 4 on
	if at.offset, err = strconv.ParseInt(fields["master_repl_offset"], 10, 64); err != nil {
		return at, errors.New("INFO gives no master_repl_offset")
	}
	return at, nil
}
