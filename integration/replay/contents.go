package replay

import (
	"crypto/sha256"

	"github.com/redoubt-kv/redoubt/engine"
	"github.com/redoubt-kv/redoubt/engine/rdb"
)

// Contents tells whether a command had an effect. A digest cannot: it also covers when
// each key was last used, which even a refused command changes.
type Contents struct {
	Hash    [sha256.Size]byte
	Waiting int // blocked commands
}

// ContentsOf summarizes the settings, parts, keys, values and deadlines of a state.
func ContentsOf(s *engine.State) Contents {
	view, hash := s.Freeze(), sha256.New()
	w := rdb.NewWriter(hash)
	for name, text := range view.ChangedSettings() {
		w.String(name)
		w.String(text)
	}
	for _, part := range view.Parts {
		part.Encode(w)
		if part.Export != nil {
			part.Export(w)
		}
	}
	for _, db := range view.DBs {
		w.Len(uint64(db.Keys))
		for key, e := range db.All() {
			note, _ := e.Note()
			w.String(key)
			w.Raw(note)
			w.Millis(e.Deadline)
			e.Encode(w)
		}
	}
	_ = w.Flush() // a hash takes everything
	return Contents{[sha256.Size]byte(hash.Sum(nil)), s.Waiting()}
}

// ChangedSince reports whether there is more of a difference than a command that blocked.
func (c Contents) ChangedSince(before Contents) bool {
	return c.Hash != before.Hash && c.Waiting <= before.Waiting
}
