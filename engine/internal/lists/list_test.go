package lists

import (
	"bytes"
	"math/rand/v2"
	"runtime"
	"slices"
	"strconv"
	"sync"
	"testing"

	"github.com/redoubt-kv/redoubt/engine/internal/acl"
	"github.com/redoubt-kv/redoubt/engine/internal/core"
	"github.com/redoubt-kv/redoubt/engine/internal/lpsize"
	"github.com/redoubt-kv/redoubt/engine/internal/pack"
	"github.com/redoubt-kv/redoubt/engine/rdb"
)

func newState() *core.State {
	return core.NewState(core.NewTable(Family(), acl.Family()), &core.Host{}, 1)
}

// modelled is a list beside the plain slice that it should equal.
type modelled struct {
	list *List
	want [][]byte
}

func randomElement(r *rand.Rand) []byte {
	switch n := r.IntN(100); {
	case n < 30:
		return strconv.AppendInt(nil, int64(r.IntN(4)), 10)
	case n < 98:
		return bytes.Repeat([]byte("x"), 50*r.IntN(8))
	}
	return bytes.Repeat([]byte("y"), r.IntN(3*chunkBytes))
}

func (m *modelled) step(t *testing.T, r *rand.Rand, lim limit) {
	l, at, elem, n := m.list, side(r.IntN(2) == 0), randomElement(r), len(m.want)
	flip := func() {
		if at == right {
			slices.Reverse(m.want)
		}
	}
	flip()
	switch op := r.IntN(10); {
	case op < 3 || n == 0:
		elems := make([][]byte, 1+r.IntN(40))
		for i := range elems {
			elems[i] = randomElement(r)
			m.want = slices.Insert(m.want, 0, elems[i])
		}
		l.makeRoom(lim, elems...)
		l.push(at, elems...)
	case op < 5:
		count := min(r.IntN(1<<r.IntN(9)), n)
		l.drop(at, count)
		m.want = m.want[count:]
	case op < 7:
		i := r.IntN(n + 1)
		l.makeRoom(lim, elem)
		l.insert(nth(at, i, n+1), elem)
		m.want = slices.Insert(m.want, i, elem)
	case op < 9:
		i := r.IntN(n)
		l.makeRoom(lim, elem)
		ch, off := l.locate(nth(at, i, n))
		l.set(ch, off, elem)
		m.want[i] = elem
	default:
		most := 1 << r.IntN(8)
		removed := l.removeNearest(new(core.Ctx), at, elem, most)
		m.want = slices.DeleteFunc(m.want, func(e []byte) bool {
			if bytes.Equal(e, elem) {
				most--
				return most >= 0
			}
			return false
		})
		if removed != n-len(m.want) {
			t.Fatalf("removed %d, want %d", removed, n-len(m.want))
		}
	}
	skip := r.IntN(len(m.want) + 1)
	if !slices.EqualFunc(slices.Collect(l.walk(at, skip)), m.want[skip:], bytes.Equal) {
		t.Fatalf("walk(%v, %d) differs from the model", at, skip)
	}
	flip()
	l.shrink(lim)
}

func (m *modelled) check(t *testing.T) {
	var want tally
	for _, elem := range m.want {
		want.add(tally{1, pack.Cost(len(elem)), lpsize.Entry(elem)})
	}
	if m.list.total != want || !slices.EqualFunc(slices.Collect(m.list.All()), m.want, bytes.Equal) {
		t.Errorf("list of %+v differs from the model of %+v", m.list.total, want)
	}
	for i := 0; m.list.chain != nil && i < m.list.chunks(); i++ {
		if ch := m.list.chunk(i); ch.Len() == 0 || ch.Len() > 1 && ch.End() > chunkBytes {
			t.Errorf("chunk %d has %d elements in %d bytes", i, ch.Len(), ch.End())
		}
	}
}

func TestAgainstModel(t *testing.T) {
	seed := rand.Uint64()
	t.Logf("seed %d", seed)
	r, lim := rand.New(rand.NewPCG(seed, 0)), limitOf(newState())
	var readers sync.WaitGroup
	defer readers.Wait()
	lists := [2]*modelled{{list: new(List)}, {list: new(List)}}
	for i := 0; i < 10_000 && !t.Failed(); i++ {
		m := lists[r.IntN(2)]
		m.step(t, r, lim)
		m.check(t)
		switch r.IntN(100) {
		case 0: // as COPY does: both go on changing
			lists = [2]*modelled{m, {m.list.Clone().(*List), slices.Clone(m.want)}}
		case 1: // as a snapshot does: the original is read meanwhile
			frozen := &modelled{m.list, slices.Clone(m.want)}
			readers.Go(func() { frozen.check(t) })
			m.list = m.list.Clone().(*List)
		}
	}
}

func encoded(l *List) []byte {
	var buf bytes.Buffer
	w := rdb.NewWriter(&buf)
	l.Encode(w)
	_ = w.Flush() // a bytes.Buffer does not fail
	return buf.Bytes()
}

func TestDecodeKeepsEncodingOnlyWhenExact(t *testing.T) {
	s := newState()
	small, large := new(List), new(List)
	small.push(right, bytes.Repeat([]byte("x"), 10_000))
	large.enlarge()
	large.push(right, []byte("a"), []byte("1"))
	for _, l := range []*List{small, large} {
		for _, exact := range []bool{true, false} {
			note, _ := l.Note()
			r := rdb.NewReader(bytes.NewReader(encoded(l)))
			got := decode(core.Decoding{Reader: r, State: s, Type: l.RDBType(), Note: note, Exact: exact}).(*List)
			if r.Err() != nil || !bytes.Equal(encoded(got), encoded(l)) {
				t.Fatalf("%s came back changed: %v", l.Encoding(), r.Err())
			}
			if same := got.Encoding() == l.Encoding() && got.Size() == l.Size(); same != exact {
				t.Errorf("%s came back as %s with Exact %v", l.Encoding(), got.Encoding(), exact)
			}
		}
	}
	r := rdb.NewReader(bytes.NewReader(encoded(new(List))))
	if decode(core.Decoding{Reader: r, State: s, Type: rdb.TypeList}); r.Err() == nil {
		t.Error("an empty list was accepted")
	}
}

func TestHugePushOfEmptyElementsIsChunked(t *testing.T) {
	l := new(List)
	if l.makeRoom(limitOf(newState()), make([][]byte, 100_000)...); l.chain == nil {
		t.Error("the list stayed in one piece")
	}
}

func liveHeap() int64 {
	var stats runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&stats)
	return int64(stats.HeapAlloc)
}

func TestSizeFollowsTheHeap(t *testing.T) {
	s := newState()
	for _, shape := range []struct{ lists, elems, bytes int }{{10_000, 10, 10}, {1, 200_000, 10}, {1, 10_000, 256}, {1, 1000, 3000}} {
		elems := slices.Repeat([][]byte{make([]byte, shape.bytes)}, shape.elems)
		lists, size := make([]*List, shape.lists), int64(0)
		before := liveHeap()
		for i := range lists {
			lists[i] = Build(s, slices.Values(elems))
			size += lists[i].Size()
		}
		ratio := float64(size) / float64(liveHeap()-before)
		if t.Logf("%+v: %.2f", shape, ratio); ratio < 0.8 || ratio > 1.2 {
			t.Errorf("%+v: Size is %.2f of the heap", shape, ratio)
		}
		runtime.KeepAlive(lists)
		runtime.KeepAlive(elems)
	}
}
