package core

import (
	"iter"
	"maps"

	"github.com/redoubt-kv/redoubt/engine/internal/counter"
	"github.com/redoubt-kv/redoubt/engine/internal/keyspace"
	"github.com/redoubt-kv/redoubt/engine/rdb"
)

// Frozen is a view of a State at one moment. Any number of goroutines may read
// it while the State is written. It needs no release.
type Frozen struct {
	Level Level
	Seed  uint64
	Clock int64
	DBs   [keyspace.Databases]FrozenDB
	Parts []FrozenPart // in the order of their declaration

	table    *Table
	settings map[*Setting]SettingValue
	// The Parts of which each shard has its own; see Join.
	counter *counter.Counter
	leases  *frozenLeases
}

// FrozenDB is one database of a view.
type FrozenDB struct {
	Keys, Expiring int
	Size           int64 // accounted bytes

	entries keyspace.Frozen
}

// FrozenPart is one Part of a view.
type FrozenPart struct {
	Name   string
	Encode func(w *rdb.Writer)
	Export func(w *rdb.Writer) // nil unless the Part is an Exporter

	unrestored bool
}

// Exporter is a Part that stock Redis can use too.
type Exporter interface {
	// Export is like Part.Freeze, but its function writes whole standard RDB
	// records; so far only rdb.OpFunction2 is allowed. Loading skips them, so
	// Freeze still has to write everything.
	Export() func(w *rdb.Writer)
}

// Freeze returns a view of the State. It counts as a write, and must not be
// called during an operation. It copies the directories of the key tables;
// pages and values are copied later, when they are first written.
func (s *State) Freeze() *Frozen {
	s.generation++
	f := &Frozen{Level: s.Level(), Seed: s.seed, Clock: s.clock, table: s.Table, settings: maps.Clone(s.settings)}
	f.counter, f.leases = s.counter.Clone(), s.leases.frozen()
	for i, db := range s.dbs {
		keys, expiring := s.KeyCount(i)
		f.DBs[i] = FrozenDB{Keys: keys, Expiring: expiring, Size: db.Size(), entries: db.Freeze()}
	}
	for _, kind := range s.Table.Parts {
		part := FrozenPart{Name: kind.Name, Encode: s.parts[kind.Name].Freeze()}
		if x, ok := s.parts[kind.Name].(Exporter); ok {
			part.Export = x.Export()
		}
		_, part.unrestored = s.parts[kind.Name].(Unrestored)
		f.Parts = append(f.Parts, part)
	}
	return f
}

// All iterates over the keys in hash order, expired ones included.
func (db FrozenDB) All() iter.Seq2[string, Entry] {
	return func(yield func(string, Entry) bool) {
		for key, e := range db.entries.All() {
			if !yield(key, Entry(e)) {
				return
			}
		}
	}
}

// ChangedSettings iterates, by name, over the settings that are not at their
// defaults, and their texts.
func (f *Frozen) ChangedSettings() iter.Seq2[string, string] {
	return func(yield func(string, string) bool) {
		for _, setting := range f.table.Settings {
			if v := f.settings[setting]; v != setting.defaultValue() && !yield(setting.Name, v.Text) {
				return
			}
		}
	}
}
