package streams

import (
	"bytes"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/redoubt-kv/redoubt/engine/internal/core"
	"github.com/redoubt-kv/redoubt/engine/rdb"
)

func written(write func(*rdb.Writer)) []byte {
	var buf bytes.Buffer
	w := rdb.NewWriter(&buf)
	write(w)
	_ = w.Flush() // a bytes.Buffer does not fail
	return buf.Bytes()
}

func decoded(t rdb.Type, data, note []byte) (*stream, error) {
	r := rdb.NewReader(bytes.NewReader(data))
	return decode(core.Decoding{Reader: r, Type: t, Note: note}).(*stream), r.Err()
}

func checkRoundTrip(t *testing.T, s *stream) {
	data := written(s.Encode)
	note, _ := s.Note()
	back, err := decoded(s.RDBType(), data, note)
	if err != nil {
		t.Errorf("decode: %v", err)
		return
	}
	if again, _ := back.Note(); !bytes.Equal(written(back.Encode), data) || !bytes.Equal(again, note) || back.Size() != s.Size() {
		t.Errorf("came back changed, with Size %d for %d", back.Size(), s.Size())
	}
}

// sample describes a stream in RDB, for tests to spoil.
type sample struct {
	kind      rdb.Type
	bases     []uint64
	nodes     []string // the items of each listpack
	length    uint64
	last      uint64
	groups    []string
	pending   []uint64
	consumers []string
	owned     []uint64 // by every consumer
	note      []byte
}

func newSample() *sample {
	return &sample{
		kind:  rdb.TypeStreamListpacks2,
		bases: []uint64{10, 20},
		nodes: []string{"2 1 1 f 0  2 0 0 a 4  3 1 0 b 4  0 2 0 1 g c 6", "1 0 1 f 0  2 0 0 d 4"},

		length: 3, last: 20, groups: []string{testGroup},
		pending: []uint64{10}, consumers: []string{"ann"}, owned: []uint64{10},
	}
}

func each[T any](w *rdb.Writer, list []T, write func(int, T)) {
	w.Len(uint64(len(list)))
	for i, item := range list {
		write(i, item)
	}
}

func (s *sample) encode(w *rdb.Writer) {
	each(w, s.nodes, func(i int, items string) {
		var lp rdb.ListpackBuilder
		for item := range strings.FieldsSeq(items) {
			lp.AddBytes([]byte(item))
		}
		w.Bytes(id{ms: s.bases[i]}.raw())
		w.Bytes(lp.Finish())
	})
	w.Len(s.length)
	id{ms: s.last}.encode(w)
	if s.kind >= rdb.TypeStreamListpacks2 {
		id{ms: 10}.encode(w)
		id{ms: 11}.encode(w)
		w.Len(4)
	}
	each(w, s.groups, func(_ int, name string) {
		w.String(name)
		id{ms: 10}.encode(w)
		if s.kind >= rdb.TypeStreamListpacks2 {
			w.Len(1)
		}
		each(w, s.pending, func(_ int, ms uint64) {
			w.Raw(id{ms: ms}.raw())
			w.Millis(100)
			w.Len(1)
		})
		each(w, s.consumers, func(_ int, name string) {
			w.String(name)
			if w.Millis(200); s.kind == rdb.TypeStreamListpacks3 {
				w.Millis(100)
			}
			each(w, s.owned, func(_ int, ms uint64) { w.Raw(id{ms: ms}.raw()) })
		})
	})
}

func (s *sample) decode() (*stream, error) { return decoded(s.kind, written(s.encode), s.note) }

func TestDecodeEveryVersion(t *testing.T) {
	for kind, want := range map[rdb.Type]struct{ added, active int64 }{
		rdb.TypeStreamListpacks: {3, 200}, rdb.TypeStreamListpacks2: {4, 200}, rdb.TypeStreamListpacks3: {4, 100},
	} {
		input := newSample()
		input.kind = kind
		s, err := input.decode()
		if err != nil {
			t.Fatalf("type %d: %v", kind, err)
		}
		g := s.group([]byte(testGroup))
		who := g.editConsumer("ann")
		if s.length != 3 || s.first.ms != 10 || s.added != want.added || g.read != 1 || who.active != want.active {
			t.Errorf("type %d: got %+v, %+v, %+v", kind, s, g, who)
		}
		checkRoundTrip(t, s)
	}
}

func TestDecodeRefusesFlaws(t *testing.T) {
	lastNode := func(items string) func(*sample) { return func(s *sample) { s.nodes[1] = items } }
	for flaw, spoil := range map[string]func(*sample){
		"empty listpack":        lastNode(""),
		"wrong live count":      lastNode("2 0 1 f 0  2 0 0 d 4"),
		"wrong deleted count":   lastNode("1 1 1 f 0  2 0 0 d 4"),
		"huge field count":      lastNode("1 0 1 f 0  0 0 0 4611686018427387904 d 4"),
		"no end of names":       lastNode("1 0 1 f 1  2 0 0 d 4"),
		"unknown flag":          lastNode("1 0 1 f 0  6 0 0 d 4"),
		"text for a number":     lastNode("1 0 1 f 0  2 x 0 d 4"),
		"wrong item count":      lastNode("1 0 1 f 0  2 0 0 d 5"),
		"cut entry":             lastNode("1 0 1 f 0  2 0 0"),
		"entry below its node":  lastNode("1 0 1 f 0  2 -1 0 d 4"),
		"node without entries":  func(s *sample) { s.nodes[1], s.length = "0 0 1 f 0", 2 },
		"repeated entry":        func(s *sample) { s.nodes[1], s.length = "2 0 1 f 0  2 0 0 d 4  2 0 0 d 4", 4 },
		"zero id":               func(s *sample) { s.bases[0] = 0 },
		"nodes out of order":    func(s *sample) { s.bases[1] = 5 },
		"overlapping nodes":     func(s *sample) { s.bases[1] = 12 },
		"wrong length":          func(s *sample) { s.length++ },
		"last id too low":       func(s *sample) { s.last-- },
		"repeated group":        func(s *sample) { s.groups = []string{"g", "g"} },
		"repeated pending":      func(s *sample) { s.pending = []uint64{10, 10} },
		"pending without owner": func(s *sample) { s.owned = nil },
		"owned but not pending": func(s *sample) { s.pending = nil },
		"two owners":            func(s *sample) { s.consumers = []string{"ann", "bob"} },
		"repeated consumer":     func(s *sample) { s.consumers, s.pending, s.owned = []string{"a", "a"}, nil, nil },
		"short note":            func(s *sample) { s.note = []byte{noteVersion} },
		"long note":             func(s *sample) { s.note = []byte{noteVersion, 0, 0} },
		"newer note":            func(s *sample) { s.note = []byte{noteVersion + 1, 0} },
	} {
		input := newSample()
		spoil(input)
		if _, err := input.decode(); err == nil {
			t.Errorf("%s: accepted", flaw)
		}
	}
}

// FuzzDecode checks that a stream which is accepted can be used and saved.
func FuzzDecode(f *testing.F) {
	f.Add(written(newSample().encode))
	f.Fuzz(func(t *testing.T, data []byte) {
		s, err := decoded(rdb.TypeStreamListpacks2, data, nil)
		if err != nil {
			return
		}
		checkRoundTrip(t, s)
		s.delete(new(core.Ctx), []id{s.top(new(core.Ctx))})
		s.last = s.top(new(core.Ctx))
		if next, ok := s.last.next(); ok {
			s.append(next, randomPairs(rand.New(rand.NewPCG(1, 1))), nodeLimit{})
			if s.top(new(core.Ctx)) != next {
				t.Errorf("added %v, but the top is %v", next, s.top(new(core.Ctx)))
			}
		}
		s.trim(new(core.Ctx), &trimming{strategy: byLength, maxLen: 1})
		checkRoundTrip(t, s)
	})
}
