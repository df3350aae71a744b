package core

import (
	"iter"

	"github.com/redoubt-kv/redoubt/engine/internal/keyspace"
	"github.com/redoubt-kv/redoubt/engine/internal/nocopy"
	"github.com/redoubt-kv/redoubt/engine/rdb"
)

// BeginReplay is for a State that is no replica, but retraces another server's
// history. Keys and fields then keep their deadlines and never expire, as in a
// Redis that loads or replicates: a later command of that history may have
// found them alive.
func (s *State) BeginReplay() { s.replaying = true }

// Decode reads a value of another server's file. The result is good only if r.Err is nil.
func (s *State) Decode(r *rdb.Reader, t rdb.Type, note []byte) Entry {
	return Decoding{Reader: r, State: s, Type: t, Note: note, Imported: true}.Entry()
}

// Insert stores a decoded entry, and tells nobody. It reports whether the key is new.
func (s *State) Insert(db int, key []byte, e Entry) bool {
	_, added := s.dbs[db].Put(key, keyspace.Entry(e), s.generation)
	return added
}

// Stored returns the entry at key, even if it has expired.
func (s *State) Stored(db int, key string) (Entry, bool) {
	e, found := s.dbs[db].Get(nocopy.Bytes(key))
	return Entry(e), found
}

// AllStored iterates over database db, which must not change meanwhile.
func (s *State) AllStored(db int) iter.Seq2[string, Entry] { return entriesOf(s.dbs[db]).All() }
