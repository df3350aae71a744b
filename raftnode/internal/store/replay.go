package store

import (
	"encoding/binary"
	"os"
	"path/filepath"

	"github.com/redoubt-kv/redoubt/fsm/wire"
	"github.com/redoubt-kv/redoubt/raftnode/internal/vfs"
)

const replayFile = "replaying"

// Replay notes which entry a starting node is about to apply, so that one which kills the
// process can be named afterwards. The note outlives a process without a sync. It is only
// a hint, so no failure to keep it stops the node.
//
// A write for each entry would slow every start. So the note stays empty, unless the start
// found one.
type Replay struct {
	// Unfinished says that a start died in its replay, and that none has got through since.
	Unfinished bool
	// Died is the entry that the last start was applying when its process ended, or 0
	// if it noted none.
	Died uint64

	fs    vfs.FS
	path  string
	until uint64 // the last entry that Open found
	note  mark
	over  bool
}

func openReplay(fs vfs.FS, group string, until uint64) *Replay {
	r := &Replay{fs: fs, path: filepath.Join(group, replayFile), until: until}
	sealed, err := vfs.ReadFile(fs, r.path)
	r.Unfinished = err == nil
	if number, ok := wire.Unseal(sealed); ok && len(sealed) == markBytes {
		r.Died = binary.BigEndian.Uint64(number)
	}
	return r
}

// Applying comes before each entry is applied, on the goroutine that does so.
func (r *Replay) Applying(index uint64) {
	if r.over {
		return
	}
	if index > r.until {
		r.end()
		return
	}
	if r.note.file == nil {
		file, err := r.fs.Open(r.path, os.O_WRONLY|os.O_CREATE)
		if err != nil {
			r.end()
			return
		}
		r.note.file = file
	}
	if r.Unfinished && r.note.raise(index) != nil {
		r.end() // an older note would blame the wrong entry
	}
}

func (r *Replay) end() {
	_ = r.note.close()
	_ = r.fs.RemoveAll(r.path)
	r.note, r.over = mark{}, true
}

// close is for an orderly stop, which blames no entry, and does not show that the one which
// killed an earlier start is harmless. A start that has applied nothing changes nothing.
func (r *Replay) close() {
	switch {
	case r.note.file == nil:
	case r.Unfinished && r.note.raise(0) == nil:
		_ = r.note.close()
		r.note, r.over = mark{}, true
	default:
		r.end()
	}
}
