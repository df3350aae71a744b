package core

import (
	"fmt"
	"io"
	"slices"

	"github.com/redoubt-kv/redoubt/engine/internal/keyspace"
	"github.com/redoubt-kv/redoubt/engine/internal/nocopy"
	"github.com/redoubt-kv/redoubt/engine/rdb"
)

// Loader rebuilds a State from what its view held: settings first, then Parts
// and keys, then Finish. It tells the Observer nothing. Bad input fails the reader it came
// from, and the State is then to be dropped.
type Loader struct {
	state  *State
	loaded map[string]bool // Parts
	dbs    [keyspace.Databases]*keyspace.Builder

	allowance *allowance // nil unless it loads a Backup
}

// Backup is the input of Host.Load when a client has sent it, and its data may not fit.
type Backup struct {
	io.Reader
	size      int64
	allowance *allowance
}

// NewBackup returns a Backup for a reader outside the log that keeps no keys. maxBytes then bounds each value.
func NewBackup(r io.Reader, size, maxBytes int64) *Backup {
	unmetered := &Ctx{State: &State{Host: new(Host)}}
	return &Backup{r, size, &allowance{c: unmetered, maxBytes: maxBytes, scratch: maxBytes}}
}

// Open returns a reader that fails with ErrTooLarge once the data does not fit.
// What it reads must go to a Loader that was told to Bound it.
func (b *Backup) Open() *rdb.Reader {
	r := rdb.NewSizedReader(b.Reader, b.size)
	r.Admit(b.allowance.admit)
	r.ForbidCompression() // we never compress
	return r
}

// LoadBackup is Host.Load for size bytes that may become maxBytes of data. As at the
// ceiling, deadlines do not count. Beyond that it fails with ErrTooLarge.
func (c *Ctx) LoadBackup(r io.Reader, size, maxBytes int64) (*State, error) {
	if c.Level() == Level1 {
		return c.Host.Load(r)
	}
	return c.Host.Load(&Backup{r, size, c.newAllowance(maxBytes)})
}

// Bound makes the Loader count its keys towards b's limit.
func (l *Loader) Bound(b *Backup) { l.allowance = b.allowance }

// NewLoader returns a Loader with an empty State.
func NewLoader(table *Table, host *Host, seed uint64, clock int64) *Loader {
	s := NewState(table, host, seed)
	s.clock = clock
	l := &Loader{state: s, loaded: map[string]bool{}}
	for db := range l.dbs {
		l.dbs[db] = keyspace.NewBuilder(s.dbs[db])
	}
	return l
}

// Setting restores a setting.
func (l *Loader) Setting(name, text string) error {
	setting, v, err := l.state.Table.parseStoredSetting(name, text)
	if err == nil {
		l.state.Set(setting, v)
	}
	return err
}

func (t *Table) parseStoredSetting(name, text string) (*Setting, SettingValue, error) {
	setting := t.SettingNamed(name)
	if setting == nil {
		return nil, SettingValue{}, fmt.Errorf("unknown setting %q", Clip(nocopy.Bytes(name)))
	}
	v, err := t.ParseSetting(setting, text)
	if err != nil {
		return nil, v, fmt.Errorf("setting %q: %w", name, err)
	}
	return setting, v, nil
}

// Part reads the Part with that name.
func (l *Loader) Part(name string, r *rdb.Reader) {
	switch part := l.state.parts[name]; {
	case !slices.ContainsFunc(l.state.Table.Parts, func(kind PartKind) bool { return kind.Name == name }):
		r.Fail(fmt.Errorf("unknown part %q", Clip(nocopy.Bytes(name))))
	case l.loaded[name]:
		r.Fail(fmt.Errorf("part %q is stored twice", name))
	default:
		l.loaded[name] = true
		if _, ignored := part.(Unrestored); ignored && l.allowance != nil {
			r.SkipRest()
		} else {
			part.Load(l.state, r)
		}
	}
}

// Value reads a value of type t, exactly as it was.
func (l *Loader) Value(r *rdb.Reader, t rdb.Type, note []byte) Entry {
	return Decoding{Reader: r, State: l.state, Type: t, Note: note, Exact: true, allowance: l.allowance}.Entry()
}

// Key stores an entry in database db, even if it has expired. It copies key, and is
// fastest in the order of a view.
func (l *Loader) Key(db int, key []byte, e Entry) error {
	size, added := l.dbs[db].Add(key, keyspace.Entry(e), l.state.generation)
	if !added {
		return fmt.Errorf("key %q is stored twice", Clip(key))
	}
	if a := l.allowance; a != nil {
		a.finished += size
		a.c.announce(keyspace.EntryBytes)
		if a.finished > a.maxBytes {
			return ErrTooLarge
		}
	}
	return nil
}

// Head returns a view of the settings, before any Part or key is loaded.
func (l *Loader) Head() *Frozen {
	s := l.state
	return &Frozen{Level: s.Level(), Seed: s.seed, Clock: s.clock, table: s.Table, settings: s.settings}
}

// Finish returns the State, ready for use.
func (l *Loader) Finish() *State {
	for _, db := range l.dbs {
		db.Finish()
	}
	return l.state
}
