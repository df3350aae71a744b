package clients

import (
	"bytes"
	"slices"
	"testing"

	"github.com/redoubt-kv/redoubt/engine/rdb"
)

type free struct{}

func (free) Charge(int64) {}

// byArgument is an Interest whose subject is the command's first argument.
type byArgument struct{}

func (byArgument) Subjects(args, subjects [][]byte) { subjects[0] = args[0] }
func (byArgument) Selects() bool                    { return true }

var key = []byte("key")

func newRegistry() *Registry { return &Registry{NewWatches(), NewWaiters(), NewSubscriptions()} }

func waiter(id uint64, line, arg string) *Waiter {
	return &Waiter{Wait: Wait{Keys: [][]byte{key}, Args: [][]byte{[]byte(arg)}, Line: line}, Who: Client{1, id}}
}

// serve returns whom a change of key has tried. The waiters up to lastServed end.
func serve(ws *Waiters, lastServed uint64, pick func(Interest, *Selection)) (tried []uint64) {
	ws.Signal(0, key)
	ws.Serve(&Round{Key: ws.TakeReady(), Prepare: func() {}, Select: pick, Retry: func(w *Waiter) bool {
		tried = append(tried, w.Who.ID)
		if w.Who.ID <= lastServed {
			ws.Release(w.Who)
		}
		return w.Who.ID <= lastServed
	}}, free{})
	return tried
}

func TestCompetingWaitersAreTriedUntilOneBlocksAgain(t *testing.T) {
	ws := NewWaiters()
	for id := range uint64(4) {
		ws.Add(waiter(id, "", "pop"), nil)
	}
	if tried := serve(ws, 1, nil); !slices.Equal(tried, []uint64{0, 1, 2}) || ws.Len() != 2 {
		t.Errorf("tried %v, and %d are left", tried, ws.Len())
	}
}

func TestASelectionPassesOverOtherSubjects(t *testing.T) {
	ws := NewWaiters()
	for id, subject := range []string{"a/b", "b", "a", "a/b", "a/c"} {
		ws.Add(waiter(uint64(id+1), "", subject), byArgument{})
	}
	tried := serve(ws, 0, func(_ Interest, pick *Selection) {
		pick.PrefixesOf("a/b/c")
		pick.Progress = 9
	})
	if progress := ws.ProgressOf(ws.Of(Client{1, 2})); !slices.Equal(tried, []uint64{1, 3, 4}) || progress != 9 {
		t.Errorf("tried %v, and one that was passed over has progress %d", tried, progress)
	}
}

func TestARepeatedNameKeepsItsPlaceInLine(t *testing.T) {
	ws := NewWaiters()
	for id, name := range []string{"a", "b", "a"} {
		ws.Add(waiter(uint64(id), name, "lock"), nil)
	}
	ws.Release(Client{1, 0})
	if first := ws.FirstInLine(ws.TakeReady()); first.Who.ID != 2 || ws.LineLen(0, key) != 2 {
		t.Errorf("%d is first of %d", first.Who.ID, ws.LineLen(0, key))
	}
}

func TestOnlyALaterChangeOfAWatchedKeyCounts(t *testing.T) {
	w := NewWatches()
	early, late := w.Begin(Client{1, 1}, false), w.Begin(Client{1, 2}, false)
	w.Add(early, 0, key)
	w.Changed(0, key)
	w.Add(late, 0, key)
	w.Changed(1, key)
	if !early.Dirty() || late.Dirty() {
		t.Errorf("dirty: early %v, late %v", early.Dirty(), late.Dirty())
	}
}

func TestOnlyPatternsWithAPrefixOfTheChannelAreCandidates(t *testing.T) {
	s := NewSubscriptions()
	for _, pattern := range []string{"*", "news.*", "news.art.?", "newt*", "sport.*"} {
		s.Add(Client{1, 1}, Pattern, []byte(pattern))
	}
	var got []string
	s.CandidatePatterns("news.tech", free{}, func(a *Audience) bool {
		got = append(got, a.Name())
		return true
	})
	if want := []string{"news.*", "*"}; !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}

func encode(t *testing.T, r *Registry) []byte {
	var buf bytes.Buffer
	w := rdb.NewWriter(&buf)
	r.Watches.Freeze()(w)
	r.Waiters.Freeze()(w)
	r.Subscriptions.Freeze()(w)
	if err := w.Flush(); err != nil {
		t.Fatal(err)
	}
	return buf.Bytes()
}

func TestASnapshotKeepsWhatReleasingAnOriginGivesBack(t *testing.T) {
	r := newRegistry()
	r.Watches.Add(r.Watches.Begin(Client{1, 1}, false), 2, key)
	r.Waiters.Add(waiter(2, "", "pop"), nil)
	r.Waiters.Add(waiter(3, "name", "lock"), nil)
	r.Subscriptions.Add(Client{2, 1}, Pattern, key)
	saved, loaded := encode(t, r), newRegistry()
	in := rdb.NewSizedReader(bytes.NewReader(saved), int64(len(saved)))
	loaded.Watches.Decode(in)
	loaded.Waiters.Decode(in, func([][]byte) Interest { return nil })
	loaded.Subscriptions.Decode(in)
	if in.Err() != nil || !bytes.Equal(encode(t, loaded), saved) || loaded.Bytes() != r.Bytes() {
		t.Fatalf("loaded %d bytes of %d, or other contents: %v", loaded.Bytes(), r.Bytes(), in.Err())
	}
	loaded.ReleaseOrigins(1, 1)
	if loaded.HasOrigin(1) || !loaded.HasOrigin(2) {
		t.Error("released another origin than the first")
	}
	loaded.ReleaseOrigins(2, 2)
	if loaded.Bytes() != 0 {
		t.Errorf("%d bytes are left", loaded.Bytes())
	}
}
