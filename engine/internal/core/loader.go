package core

import (
	"fmt"

	"github.com/redoubt-kv/redoubt/engine/rdb"
)

// Loader rebuilds a State from what its view held: settings first, then Parts
// and keys. It tells the Observer nothing. Bad input fails the reader it came
// from, and the State is then to be dropped.
type Loader struct {
	State  *State
	loaded map[string]bool // Parts
}

// NewLoader returns a Loader with an empty State.
func NewLoader(table *Table, host *Host, seed uint64, clock int64) *Loader {
	s := NewState(table, host, seed)
	s.clock = clock
	return &Loader{State: s, loaded: map[string]bool{}}
}

// Setting restores a setting.
func (l *Loader) Setting(name, text string) error {
	setting := l.State.Table.SettingNamed(name)
	if setting == nil {
		return fmt.Errorf("unknown setting %q", Clip(View(name)))
	}
	v, err := setting.Parse(text)
	if err != nil {
		return fmt.Errorf("setting %q: %w", name, err)
	}
	l.State.Set(setting, v)
	return nil
}

// Part reads the Part with that name.
func (l *Loader) Part(name string, r *rdb.Reader) {
	switch part := l.State.parts[name]; {
	case part == nil:
		r.Fail(fmt.Errorf("unknown part %q", Clip(View(name))))
	case l.loaded[name]:
		r.Fail(fmt.Errorf("part %q is stored twice", name))
	default:
		l.loaded[name] = true
		part.Load(l.State, r)
	}
}

// Value reads a value of type t, exactly as it was.
func (l *Loader) Value(r *rdb.Reader, t rdb.Type, note []byte) Entry {
	return Decoding{Reader: r, State: l.State, Type: t, Note: note, Exact: true}.Entry()
}

// Key stores an entry in database db, even if it has expired.
func (l *Loader) Key(db int, key []byte, e Entry) error {
	if _, added := l.State.dbs[db].put(key, e, l.State.generation); !added {
		return fmt.Errorf("key %q is stored twice", Clip(key))
	}
	return nil
}
