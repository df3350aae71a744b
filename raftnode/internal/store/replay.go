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
// A write for each entry would slow every start. So a start leaves the note empty, unless
// it finds one: the start before has then died in its replay.
type Replay struct {
	// Died is the entry that the last start was applying when its process ended, or 0
	// if it noted none.
	Died uint64

	fs    vfs.FS
	path  string
	until uint64 // the last entry that Open found
	exact bool   // whether to note each entry
	note  mark
	over  bool
}

func openReplay(fs vfs.FS, group string, until uint64) *Replay {
	r := &Replay{fs: fs, path: filepath.Join(group, replayFile), until: until}
	sealed, err := vfs.ReadFile(fs, r.path)
	r.exact = err == nil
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
	if r.exact && r.note.raise(index) != nil {
		r.end() // an older note would blame the wrong entry
	}
}

func (r *Replay) end() {
	_ = r.note.close()
	_ = r.fs.RemoveAll(r.path)
	r.note, r.over = mark{}, true
}

// close keeps the note of an earlier start if this one has applied nothing.
func (r *Replay) close() {
	if r.note.file != nil {
		r.end()
	}
}
