package barrier

import (
	"crypto/rand"
	"io"
	"time"

	"github.com/redoubt-kv/redoubt/api/internal/backend"
	"github.com/redoubt-kv/redoubt/engine"
	"github.com/redoubt-kv/redoubt/engine/slot"
	"github.com/redoubt-kv/redoubt/fsm"
	"github.com/redoubt-kv/redoubt/snapshot"
)

const (
	// pieceBytes of a staged file go into one log entry.
	pieceBytes = 256 << 10
	// A file is left staged for stagePatience, and as long again as it takes at stageBytesPerSecond.
	stagePatience       = time.Minute
	stageBytesPerSecond = 512 << 10
)

// Restore replaces the data of all groups with the upload that has that id and size. Once every
// group has been found to have a quorum, the upload is gone, whatever the outcome.
func (c *Coordinator) Restore(l *backend.Layout, table *engine.Table, id, size []byte, arrival time.Time) error {
	g := groups(l.Groups)
	if err := g.catchUp(arrival); err != nil {
		return err
	}
	file, err := g.upload(id, size)
	if err != nil {
		return err
	}
	// From here on no node holds the file twice: this one frees each piece that it has passed on.
	if _, err := direct(g.control(), arrival, engine.TakeUpload(id, size)); err != nil {
		return notApplied(err)
	}
	stage := engine.Stage{ID: rand.Text(), PatienceMillis: stagePatience.Milliseconds() + 1000*(file.size/stageBytesPerSecond)}
	defer func() {
		for _, group := range g {
			group.Post(fsm.Directive(stage.Drop()...))
		}
	}()
	if err := g.stageParts(stage, file, table, l.Slots); err != nil {
		return notApplied(err)
	}
	return c.change(g, engine.Barrier{Action: engine.RestoreAction, Stage: stage.ID}, time.Now(), nil) // no deadline, as the upload would be lost
}

// stageParts brings each group's part of a backup into its log, and has it verified.
func (g groups) stageParts(stage engine.Stage, file *pieces, table *engine.Table, slots *slot.Map) error {
	var maxValueBytes int64
	for _, shard := range g.shards() {
		shard.Inspect(func(s *engine.State) { maxValueBytes = max(maxValueBytes, s.Shares().Data) })
	}
	stagers, writers := make([]stager, len(g)), make([]io.Writer, len(g))
	for i, group := range g {
		stagers[i], writers[i] = stager{group: group, stage: stage}, &stagers[i]
	}
	err := snapshot.Split(engine.NewBackup(file, file.size, maxValueBytes), table, slots, writers)
	for _, s := range stagers {
		if s.err != nil {
			return s.err
		}
	}
	if err != nil {
		return engine.ExplainRestore(err, maxValueBytes)
	}
	return g.each(func(i int, group backend.Backend) error {
		if err := stagers[i].flush(); err != nil {
			return err
		}
		_, err := direct(group, time.Now(), stage.Verify(stagers[i].sent))
		return err
	})
}

// notApplied is for the error of a step before the one that changes data.
func notApplied(err error) error {
	if backend.Uncertain(err) {
		return backend.ErrUnavailable
	}
	return err
}

// upload returns the one in the local replica of the control group.
func (g groups) upload(id, size []byte) (file *pieces, err error) {
	file = new(pieces)
	g.control().Inspect(func(s *engine.State) { file.rest, err = engine.Uploaded(s, id, size) })
	for _, piece := range file.rest {
		file.size += int64(len(piece))
	}
	return file, err
}

// pieces is a file that lets go of what has been read.
type pieces struct {
	rest [][]byte
	size int64 // of the whole
}

func (f *pieces) Read(p []byte) (int, error) {
	if len(f.rest) == 0 {
		return 0, io.EOF
	}
	n := copy(p, f.rest[0])
	f.rest[0] = f.rest[0][n:]
	if len(f.rest[0]) == 0 {
		f.rest[0], f.rest = nil, f.rest[1:]
	}
	return n, nil
}

// stager writes a file into a group's log. After an error it sends nothing more.
type stager struct {
	group   backend.Backend
	stage   engine.Stage
	pending []byte
	sent    int64
	err     error
}

func (s *stager) Write(p []byte) (int, error) {
	for rest := p; len(rest) > 0 && s.err == nil; {
		n := min(len(rest), pieceBytes-len(s.pending))
		s.pending, rest = append(s.pending, rest[:n]...), rest[n:]
		if len(s.pending) == pieceBytes {
			_ = s.flush() // it stays in s.err
		}
	}
	return len(p), s.err
}

func (s *stager) flush() error {
	if s.err == nil {
		s.err, _ = s.group.CheckRoom()
	}
	if s.err == nil && len(s.pending) > 0 {
		_, s.err = direct(s.group, time.Now(), s.stage.Piece(s.sent, s.pending))
		s.sent, s.pending = s.sent+int64(len(s.pending)), s.pending[:0]
	}
	return s.err
}
