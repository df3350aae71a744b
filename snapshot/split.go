package snapshot

import (
	"cmp"
	"io"

	"github.com/redoubt-kv/redoubt/engine"
	"github.com/redoubt-kv/redoubt/engine/slot"
)

// Split cuts a backup into one file for each group of a sharded cluster, which it writes to
// groups[number]. The control group's has the settings, users, scripts and functions, and a
// shard's has the keys of its slots. It holds one value at a time. After an error, which is
// engine.ErrNotWhole for one group's snapshot, the files are incomplete.
func Split(backup io.Reader, table *engine.Table, slots *slot.Map, groups []io.Writer) error {
	s := &splitter{slots: slots, groups: groups}
	state, _, err := read(backup, table, new(engine.Host), s)
	if err != nil {
		return err
	}
	if state.Layout().Slots != nil {
		return engine.ErrNotWhole
	}
	view := state.Freeze()
	for number, file := range s.files {
		file.parts(view.PartsFor(engine.Layout{Group: number, Slots: slots}))
		if err := file.end(); err != nil {
			return err
		}
	}
	return nil
}

// splitter takes the keys of a file that is being read.
type splitter struct {
	slots  *slot.Map
	groups []io.Writer
	files  []*fileWriter
}

// begin is given the file's state before any Part or key.
func (s *splitter) begin(head *engine.View, meta []byte) {
	for _, w := range s.groups {
		s.files = append(s.files, beginFile(w, head, meta))
	}
}

func (s *splitter) key(db int, key []byte, e engine.Entry) error {
	file := s.files[s.slots.Owner(slot.Of(key))]
	if file.db != db {
		file.selectDB(db)
	}
	file.key(string(key), e)
	return cmp.Or(file.Err(), file.sections.body.Err())
}
