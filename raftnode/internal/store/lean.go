package store

import (
	"io"

	"github.com/hashicorp/raft"
)

// pieceBytes is how much of a cached entry WriteData holds at a time.
const pieceBytes = 256 << 10

// Lean is the log as Raft is given it: GetLog leaves out the data of commands.
//
// Raft bounds what it reads by count. It takes 64 entries for each follower, and queues
// up to 8,192 for the state machine, which can be the whole log. It never looks into a
// command, so the transport and the state machine fetch each one as they get to it.
type Lean struct{ *Log }

// GetLog implements raft.LogStore.
func (l Lean) GetLog(index uint64, e *raft.Log) error {
	head, _, ok := l.outlined(index)
	if !ok || head.Type != raft.LogCommand {
		return l.Log.GetLog(index, e)
	}
	*e = head
	return nil
}

// outlined returns an entry without its data, and the size of that, if the log holds it.
func (l *Log) outlined(index uint64) (e raft.Log, size int, ok bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.first == 0 || index < l.first || index > l.last {
		return e, 0, false
	}
	e, size = l.outline.entry(index)
	return e, size, true
}

func lacksData(e *raft.Log) bool { return e.Type == raft.LogCommand && e.Data == nil }

// DataSize returns the length of Data(e), or 0 if that would fail.
func (l *Log) DataSize(e *raft.Log) int {
	if !lacksData(e) {
		return len(e.Data)
	}
	if held, size, ok := l.outlined(e.Index); ok && held.Term == e.Term {
		return size
	}
	return 0
}

// Data returns the data of an entry that Raft has passed on, whether Lean left it out or
// not. The error is raft.ErrLogNotFound if the entry has since been removed or replaced.
func (l *Log) Data(e *raft.Log) ([]byte, error) {
	if !lacksData(e) {
		return e.Data, nil
	}
	var whole raft.Log
	if err := l.GetLog(e.Index, &whole); err != nil {
		return nil, err
	}
	if whole.Term != e.Term {
		return nil, raft.ErrLogNotFound
	}
	return whole.Data, nil
}

// WriteData writes Data(e) to w a piece at a time, so that a slow w keeps no entry in
// memory. After an error, what was written may be damaged.
func (l *Log) WriteData(e *raft.Log, w io.Writer) error {
	if !lacksData(e) {
		_, err := w.Write(e.Data)
		return err
	}
	out := resumingWriter{w: w}
	piece := make([]byte, pieceBytes)
	for {
		n, cached := l.copyCached(e, out.written, piece)
		if !cached {
			break
		}
		if n == 0 {
			return nil
		}
		if _, err := out.Write(piece[:n]); err != nil {
			return err
		}
	}
	out.rewind()
	err := l.backend.WriteData(e.Index, e.Term, &out)
	if err == nil || out.failed {
		return err
	}
	if _, cause := l.Data(e); cause != nil { // it tells damage from an entry that was just removed
		return cause
	}
	return err
}

func (l *Log) copyCached(e *raft.Log, offset int, to []byte) (n int, cached bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	var whole raft.Log
	if !l.cache.get(e.Index, &whole) || whole.Term != e.Term {
		return 0, false
	}
	return copy(to, whole.Data[offset:]), true
}

// resumingWriter lets its source start over, and passes each byte on once.
type resumingWriter struct {
	w             io.Writer
	written, skip int
	failed        bool
}

func (r *resumingWriter) rewind() { r.skip = r.written }

func (r *resumingWriter) Write(p []byte) (int, error) {
	skipped := min(r.skip, len(p))
	r.skip -= skipped
	if skipped == len(p) {
		return skipped, nil
	}
	n, err := r.w.Write(p[skipped:])
	r.written, r.failed = r.written+n, err != nil
	return skipped + n, err
}
