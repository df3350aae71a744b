package core

import (
	"fmt"
	"io"
	"slices"

	"github.com/redoubt-kv/redoubt/engine/internal/dict"
	"github.com/redoubt-kv/redoubt/engine/rdb"
)

// Loader rebuilds a State from what its view held: settings first, then Parts
// and keys, then Finish. It tells the Observer nothing. Bad input fails the reader it came
// from, and the State is then to be dropped.
type Loader struct {
	state  *State
	loaded map[string]bool // Parts
	keys   [Databases]*dict.Builder[Entry]
	timers [Databases][]timer

	allowance *allowance // nil unless it loads a Backup
}

// Backup is the input of Host.Load when a client has sent it, and its data may not fit.
type Backup struct {
	io.Reader
	size      int64
	allowance *allowance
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
	for db := range l.keys {
		l.keys[db] = dict.NewBuilder(s.dbs[db].keys)
	}
	return l
}

// Setting restores a setting.
func (l *Loader) Setting(name, text string) error {
	setting := l.state.Table.SettingNamed(name)
	if setting == nil {
		return fmt.Errorf("unknown setting %q", Clip(View(name)))
	}
	v, err := l.state.Table.ParseSetting(setting, text)
	if err != nil {
		return fmt.Errorf("setting %q: %w", name, err)
	}
	l.state.Set(setting, v)
	return nil
}

// Part reads the Part with that name.
func (l *Loader) Part(name string, r *rdb.Reader) {
	switch part := l.state.parts[name]; {
	case !slices.ContainsFunc(l.state.Table.Parts, func(kind PartKind) bool { return kind.Name == name }):
		r.Fail(fmt.Errorf("unknown part %q", Clip(View(name))))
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
	into, deadline := l.state.dbs[db], int64(0)
	if _, pinned := e.Value().(Numbered); !pinned {
		deadline, e.Deadline = e.Deadline, 0 // keeps it out of the index until Finish
	}
	stored, slot, added := l.keys[db].Upsert(key)
	if !added {
		return fmt.Errorf("key %q is stored twice", Clip(key))
	}
	e.unborrow()
	into.store(stored, slot, added, e, l.state.generation)
	if slot.pinned() {
		into.leases.addValue(stored, slot.Value())
	}
	if a := l.allowance; a != nil {
		a.finished += slot.Size(len(key))
		a.c.announce(EntryBytes)
		if a.finished > a.maxBytes {
			return ErrTooLarge
		}
	}
	if deadline != 0 {
		slot.Deadline = deadline
		into.size += DeadlineBytes
		l.timers[db] = append(l.timers[db], timer{deadline, stored})
	}
	return nil
}

// Finish returns the State, ready for use. It indexes the deadlines in order,
// which is several times faster than as they come.
func (l *Loader) Finish() *State {
	for db, timers := range l.timers {
		l.keys[db].Table()
		slices.SortFunc(timers, compareTimers)
		for _, t := range timers {
			l.state.dbs[db].expiring.Load(t)
		}
		l.timers[db] = nil
		l.state.dbs[db].leases.finishLoading()
	}
	return l.state
}
