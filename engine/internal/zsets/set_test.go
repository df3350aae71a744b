package zsets

import (
	"bytes"
	"fmt"
	"iter"
	"math"
	"math/rand/v2"
	"runtime"
	"slices"
	"sync"
	"testing"

	"github.com/redoubt-kv/redoubt/engine/internal/acl"
	"github.com/redoubt-kv/redoubt/engine/internal/core"
	"github.com/redoubt-kv/redoubt/engine/rdb"
)

func newState() *core.State {
	return core.NewState(core.NewTable(Family(), acl.Family()), &core.Host{}, 1)
}

func newLarge() *Set { return &Set{large: newIndexed(1)} }

func newRand(t *testing.T) *rand.Rand {
	seed := rand.Uint64()
	t.Logf("seed %d", seed)
	return rand.New(rand.NewPCG(seed, 0))
}

func nameOf(i int) []byte { return fmt.Appendf(nil, "member:%d", i) }

func same(got iter.Seq2[[]byte, float64], want []Member) bool {
	for name, score := range got {
		if len(want) == 0 || compare(Member{name, score}, want[0]) != 0 {
			return false
		}
		want = want[1:]
	}
	return len(want) == 0
}

// model is a sorted set as a slice in order.
type model struct {
	members []Member
	scores  map[string]float64
}

func (m *model) remove(name []byte) bool {
	score, found := m.scores[string(name)]
	if found {
		i, _ := slices.BinarySearchFunc(m.members, Member{name, score}, compare)
		m.members = slices.Delete(m.members, i, i+1)
		delete(m.scores, string(name))
	}
	return found
}

func (m *model) put(member Member) (rank int) {
	m.remove(member.Name)
	rank, _ = slices.BinarySearchFunc(m.members, member, compare)
	m.members, m.scores[string(member.Name)] = slices.Insert(m.members, rank, member), member.Score
	return rank
}

// checkNode checks the invariants under n and returns its height.
func checkNode(t *testing.T, n *node, isRoot bool) (height int) {
	if len(n.entries) >= maxNodeEntries || !isRoot && len(n.entries) < minNodeEntries {
		t.Fatalf("a node has %d entries", len(n.entries))
	}
	for i, c := range n.children {
		below := checkNode(t, c.node, false)
		if n.entries[i] != c.node.entries[0] || c != c.node.asChild() || i > 0 && below != height {
			t.Fatalf("child %d has the wrong first entry, count or height", i)
		}
		height = below
	}
	return height + 1
}

func TestPackedFollowsModel(t *testing.T) { followModel(t, &Set{}, 100) }

func TestLargeFollowsModel(t *testing.T) {
	if height := followModel(t, newLarge(), 8000); height < 3 {
		t.Errorf("the tree reached only height %d", height)
	}
}

// followModel grows and shrinks s while clones of it are read and written.
func followModel(t *testing.T, s *Set, names int) (maxHeight int) {
	r, want := newRand(t), model{scores: map[string]float64{}}
	var clones sync.WaitGroup
	defer clones.Wait()
	for step := range 8 * names {
		m := Member{nameOf(r.IntN(names)), float64(r.IntN(names / 4))}
		first := r.IntN(s.Len() + 1)
		n := min(r.IntN(100), s.Len()-first)
		switch shrinking := step/names%4 == 3; {
		case shrinking && r.IntN(30) == 0 && n < s.Len():
			s.removeSlice(first, n)
			for range n {
				want.remove(want.members[first].Name)
			}
		case shrinking || r.IntN(5) == 0:
			if s.remove(m.Name) != want.remove(m.Name) {
				t.Fatalf("step %d: remove(%s) disagrees", step, m.Name)
			}
		default:
			reverse, slice := r.IntN(2) == 0, slices.Clone(want.members[first:first+n])
			if reverse {
				slices.Reverse(slice)
			}
			if !same(s.Slice(first, n, reverse), slice) {
				t.Fatalf("step %d: Slice(%d, %d, %v) disagrees", step, first, n, reverse)
			}
			s.put(m)
			score, _ := s.Score(m.Name)
			if rank := want.put(m); s.rank(m) != rank || compare(s.at(rank), m) != 0 || score != m.Score {
				t.Fatalf("step %d: %s is not at rank %d with score %v", step, m.Name, rank, m.Score)
			}
		}
		if step%(names/10) != 0 {
			continue
		}
		if s.large != nil {
			maxHeight = max(maxHeight, checkNode(t, s.large.order.root, true))
		}
		other, then := s.Clone().(*Set), slices.Clone(want.members)
		if r.IntN(2) == 0 {
			s, other = other, s
		}
		clones.Go(func() {
			if !same(other.All(), then) {
				t.Errorf("the copy of step %d changed", step)
			}
			other.removeSlice(0, min(other.Len(), 50))
		})
	}
	return maxHeight
}

func decodeBytes(data []byte, d core.Decoding) (*Set, error) {
	d.Reader, d.Type = rdb.NewReader(bytes.NewReader(data)), rdb.TypeZSet2
	s, _ := decode(d).(*Set)
	return s, d.Err()
}

func encodeBytes(t *testing.T, encode func(*rdb.Writer)) []byte {
	var buf bytes.Buffer
	w := rdb.NewWriter(&buf)
	encode(w)
	if err := w.Flush(); err != nil {
		t.Fatal(err)
	}
	return buf.Bytes()
}

func restored(t *testing.T, s *Set, exact bool) *Set {
	note, _ := s.Note()
	back, err := decodeBytes(encodeBytes(t, s.Encode), core.Decoding{State: newState(), Note: note, Exact: exact})
	if err != nil {
		t.Fatal(err)
	}
	if !bytes.Equal(encodeBytes(t, back.Encode), encodeBytes(t, s.Encode)) {
		t.Fatal("the members changed")
	}
	return back
}

func TestOnlyExactDecodingIgnoresSettings(t *testing.T) {
	for n, bySettings := range map[int]string{128: "listpack", 129: "skiplist"} {
		for _, s := range []*Set{{}, newLarge()} {
			for i := range 2 * n {
				s.put(Member{nameOf(i), float64(i % 7)})
			}
			s.removeSlice(3, n)
			if back := restored(t, s, true); back.Encoding() != s.Encoding() || back.Size() != s.Size() {
				t.Errorf("%s of %d bytes came back as %s of %d", s.Encoding(), s.Size(), back.Encoding(), back.Size())
			}
			if got := restored(t, s, false).Encoding(); got != bySettings {
				t.Errorf("%d members loaded as %s", n, got)
			}
		}
	}
}

func TestDecodeRefusesMalformedSets(t *testing.T) {
	for what, scores := range map[string][]float64{"empty": {}, "duplicate": {1, 2}, "NaN": {math.NaN()}} {
		data := encodeBytes(t, func(w *rdb.Writer) {
			w.Len(uint64(len(scores)))
			for _, score := range scores {
				w.String("a")
				w.Double(score)
			}
		})
		if _, err := decodeBytes(data, core.Decoding{State: newState()}); err == nil {
			t.Errorf("%s: no error", what)
		}
	}
}

// A replica that loaded a snapshot has a tree of another shape.
func TestNameRangesOverMixedScoresIgnoreTheShape(t *testing.T) {
	r, s := newRand(t), newLarge()
	for i := range 3000 {
		s.put(Member{nameOf(i), float64(r.IntN(1000))})
	}
	other := restored(t, s, true)
	for i := range 3000 {
		b := bound{name: nameOf(i)}
		if got, want := other.belowName(b, false), s.belowName(b, false); got != want {
			t.Fatalf("%s: rank %d on one replica, %d on the other", b.name, got, want)
		}
	}
}

func TestRepeatedInputsAreBounded(t *testing.T) {
	s := newLarge()
	for i := range 1000 {
		s.put(Member{nameOf(i), 1})
	}
	for _, op := range []operation{union, intersection} {
		for mentions, refused := range map[int]bool{10_000: false, 10_100: true} {
			q := combination{op: op, inputs: slices.Repeat([]input{{s, 1}}, mentions)}
			if q.repeatsTooMuch() != refused {
				t.Errorf("operation %d with %d mentions: refused is %v", op, mentions, !refused)
			}
		}
	}
}

func liveHeap() int64 {
	var stats runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&stats)
	return int64(stats.HeapAlloc)
}

func TestSizeIsCloseToTheHeap(t *testing.T) {
	state := newState()
	for _, members := range []int{5, 100, 200, 50_000} {
		for order, stride := range map[string]int{"rising": 1, "scattered": 7919} {
			sets, size, before := make([]*Set, 50_000/members), int64(0), liveHeap()
			for i := range sets {
				sets[i] = &Set{}
				sets[i].expect(limitsOf(state), members, 0)
				for j := range members {
					sets[i].put(Member{nameOf(j), float64(j * stride % members)})
				}
				size += sets[i].Size()
			}
			ratio := float64(size) / float64(liveHeap()-before)
			runtime.KeepAlive(sets)
			if t.Logf("%d %s: %.2f", members, order, ratio); ratio < 0.8 || ratio > 1.2 {
				t.Errorf("Size is %.2f of the heap for %d members, %s", ratio, members, order)
			}
		}
	}
}
