package fsm

import (
	"fmt"
	"io"
	"maps"
	"slices"

	"github.com/redoubt-kv/redoubt/engine"
	"github.com/redoubt-kv/redoubt/fsm/wire"
	"github.com/redoubt-kv/redoubt/snapshot"
)

// meta is the FSM's own replicated state, beside the engine's.
type meta struct {
	index     uint64
	seeded    bool
	nextCheck int64 // by the log's clock; only feature level 1 uses it
	origins   map[uint64]position
}

func (m *meta) encode() []byte {
	b := wire.AppendUints(nil, Format, m.index, wire.Bit(m.seeded), uint64(m.nextCheck), uint64(len(m.origins)))
	for _, origin := range slices.Sorted(maps.Keys(m.origins)) {
		b = wire.AppendUints(b, origin, m.origins[origin].epoch, m.origins[origin].sequence)
	}
	return b
}

func decodeMeta(b []byte) (meta, error) {
	r := wire.NewReader(b)
	if format := r.Uint(); format != Format {
		return meta{}, fmt.Errorf("format %d, but this version of Redoubt reads only %d", format, Format)
	}
	m := meta{index: r.Uint(), seeded: r.Uint() != 0, nextCheck: int64(r.Uint()), origins: map[uint64]position{}}
	for range r.Count() {
		origin := r.Uint()
		m.origins[origin] = position{r.Uint(), r.Uint()}
	}
	return m, r.Close()
}

// View is the state at one index. It stays so while later entries are applied.
type View struct {
	Index uint64
	state *engine.View
	meta  []byte
	views []*views // of the state machines that it is from
}

// Freeze returns a view of the current state, without copying the data.
func (f *FSM) Freeze() *View {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.freeze()
}

func (f *FSM) freeze() *View {
	return &View{f.meta.index, f.state.Freeze(), f.meta.encode(), []*views{&f.views}}
}

// Write writes the view as an RDB file.
func (v *View) Write(w io.Writer) (err error) {
	v.read(func() { err = snapshot.Write(w, v.state, v.meta) })
	return err
}

// Digest returns a hash of the whole view.
func (v *View) Digest() (digest string) {
	v.read(func() { digest = snapshot.Digest(v.state, v.meta) })
	return digest
}

func readSnapshot(r io.Reader, table *engine.Table, host *engine.Host) (*engine.State, meta, error) {
	state, encoded, err := snapshot.Read(r, table, host)
	if err != nil {
		return nil, meta{}, err
	}
	m, err := decodeMeta(encoded)
	if err != nil {
		return nil, m, fmt.Errorf("state machine record: %w", err)
	}
	return state, m, nil
}

// Restore replaces the state with a snapshot's, or on error changes nothing.
func (f *FSM) Restore(r io.Reader) error {
	state, m, err := readSnapshot(r, f.config.Table, f.host)
	if err != nil {
		return err
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	f.replace(state, m)
	return nil
}

// replace runs under mu.
func (f *FSM) replace(state *engine.State, m meta) {
	f.state, f.meta = state, m
	f.checks.reset()
	f.noteHold()
	f.recognizeOwnClients()
	f.config.Settled(state)
	own := m.origins[f.origin]
	f.config.Listener.Restored(func(ticket uint64) bool {
		return own.epoch == f.epoch && state.IsWaiting(engine.Client{Origin: f.origin, ID: ticket})
	})
	if b := f.takeOpen(func(p position) bool { return !p.after(own) }); b != nil {
		for _, s := range b.Submissions {
			s.Fail(ErrRepliesLost)
		}
		close(b.Applied)
	}
	f.progress.publish(m.index, state)
}
