package streams

import (
	"bytes"
	"maps"
	"math/rand/v2"
	"runtime"
	"slices"
	"strconv"
	"sync"
	"testing"

	"github.com/redoubt-kv/redoubt/engine/internal/core"
	"github.com/redoubt-kv/redoubt/engine/rdb"
	"github.com/redoubt-kv/redoubt/engine/resp"
)

const testGroup = "g"

// modelled is a stream with one group, beside the plain maps it should equal.
// Its ids differ only in their time.
type modelled struct {
	s       *stream
	entries map[uint64][][]byte
	pending map[uint64]string
}

func newModelled() *modelled {
	m := &modelled{newStream(), map[uint64][][]byte{}, map[uint64]string{}}
	m.s.addGroup([]byte(testGroup), id{}, unknown)
	return m
}

func (m *modelled) with(s *stream) *modelled {
	return &modelled{s, maps.Clone(m.entries), maps.Clone(m.pending)}
}

func (m *modelled) times() []uint64 { return slices.Sorted(maps.Keys(m.entries)) }

func randomPairs(r *rand.Rand) (pairs [][]byte) {
	for range 1 + r.IntN(2) {
		value := strconv.AppendInt(nil, r.Int64()>>r.IntN(64), 10)
		if r.IntN(2) == 0 {
			value = bytes.Repeat([]byte("v"), r.IntN(200))
		}
		pairs = append(pairs, []byte{byte('0' + r.IntN(2))}, value)
	}
	return pairs
}

func (m *modelled) step(r *rand.Rand) {
	s, name := m.s, strconv.Itoa(r.IntN(3))
	recent := id{ms: s.last.ms - min(s.last.ms, r.Uint64N(1<<r.IntN(9)))}
	switch op := r.IntN(100); {
	case op < 50:
		a, pairs := id{ms: s.last.ms + 1 + r.Uint64N(3)}, randomPairs(r)
		s.append(a, pairs, nodeLimit{r.Int64N(20), 1000})
		m.entries[a.ms] = pairs
	case op < 70:
		s.delete(new(core.Ctx), []id{recent})
		delete(m.entries, recent.ms)
	case op < 71:
		s.trim(new(core.Ctx), &trimming{strategy: byID, minID: recent})
		maps.DeleteFunc(m.entries, func(ms uint64, _ [][]byte) bool { return ms < recent.ms })
	case op < 72:
		keep := r.IntN(200)
		s.trim(new(core.Ctx), &trimming{strategy: byLength, maxLen: int64(keep)})
		for _, ms := range m.times()[:max(len(m.entries)-keep, 0)] {
			delete(m.entries, ms)
		}
	case op < 76:
		s.last = s.top(new(core.Ctx)) // as far back as XSETID can go
	case op < 90:
		g := s.editGroup([]byte(testGroup))
		who := g.editConsumer(name)
		if who == nil {
			who = s.addConsumer(g, name, r.Int64())
		}
		s.assign(g, who, delivery{id: recent, time: r.Int64(), count: 1})
		m.pending[recent.ms] = name
	case op < 99:
		s.acknowledge(s.editGroup([]byte(testGroup)), recent)
		delete(m.pending, recent.ms)
	default:
		s.removeConsumer(s.editGroup([]byte(testGroup)), name)
		maps.DeleteFunc(m.pending, func(_ uint64, owner string) bool { return owner == name })
	}
}

func (m *modelled) check(t *testing.T, r span) {
	var want, forward, backward resp.Writer
	times := m.times()
	for _, ms := range times {
		if r.lo.ms <= ms && ms <= r.hi.ms {
			want.Array(2)
			id{ms: ms}.write(&want)
			want.Array(len(m.entries[ms]))
			for _, text := range m.entries[ms] {
				want.Bulk(text)
			}
		}
	}
	for e := range m.s.ascend(new(core.Ctx), r) {
		e.write(&forward)
	}
	for _, e := range slices.Backward(slices.Collect(m.s.descend(new(core.Ctx), r))) {
		e.write(&backward)
	}
	if !bytes.Equal(forward.Bytes(), want.Bytes()) || !bytes.Equal(backward.Bytes(), want.Bytes()) {
		t.Errorf("the entries in %v differ from the model", r)
	}
	if m.s.length != int64(len(times)) || m.s.first.ms != append(times, 0)[0] {
		t.Errorf("length %d and first id %v do not fit %v", m.s.length, m.s.first, times)
	}
	g, owners := m.s.group([]byte(testGroup)), map[uint64]string{}
	m.s.eachConsumer(func(who *consumer) {
		g.scanPending(who, id{}, func(d delivery) bool {
			owners[d.id.ms] += d.consumer
			return true
		})
	})
	if !maps.Equal(owners, m.pending) || g.pending.Len() != len(m.pending) {
		t.Errorf("pending %v, want %v", owners, m.pending)
	}
	var lp rdb.ListpackBuilder
	for ref := range m.s.nodes.Scan {
		if got, want := ref.node.listpackBytes(), len(ref.node.listpack(&lp)); got != want {
			t.Errorf("node %v counts %d bytes, and takes %d", ref.base, got, want)
		}
	}
	checkRoundTrip(t, m.s)
}

func TestAgainstModel(t *testing.T) {
	seed := rand.Uint64()
	t.Logf("seed %d", seed)
	r := rand.New(rand.NewPCG(seed, 0))
	var readers sync.WaitGroup
	defer readers.Wait()
	streams := [2]*modelled{newModelled(), newModelled()}
	for i := 0; i < 15_000 && !t.Failed(); i++ {
		m := streams[r.IntN(2)]
		m.step(r)
		switch n := r.IntN(200); {
		case n == 0: // as COPY does: both go on changing
			streams = [2]*modelled{m, m.with(m.s.Clone().(*stream))}
		case n < 4: // as a snapshot does: the original is read meanwhile
			frozen := m.with(m.s)
			readers.Go(func() { frozen.check(t, everything()) })
			m.s = m.s.Clone().(*stream)
		case n < 20:
			near := func() id { return id{ms: m.s.last.ms + 2 - min(m.s.last.ms, r.Uint64N(100))} }
			m.check(t, span{near(), near()})
		}
	}
}

func TestTrimPassesDeletedEntriesAheadOfTheNextNode(t *testing.T) {
	m := newModelled()
	add := func(ms uint64) { m.s.append(id{ms: ms}, [][]byte{{'f'}, {'v'}}, nodeLimit{entries: 2}) }
	add(1)
	add(9)
	m.s.delete(new(core.Ctx), []id{{ms: 9}})
	m.s.last = m.s.top(new(core.Ctx))
	add(2)
	if removed := m.s.trim(new(core.Ctx), &trimming{strategy: byID, minID: id{ms: 5}}); removed != 2 {
		t.Errorf("removed %d entries, want 2", removed)
	}
	m.check(t, everything())
}

// filled returns a stream of n entries, the first few of them pending.
func filled(n, valueBytes, pending int) *stream {
	s, pairs := newStream(), [][]byte{[]byte("field"), make([]byte, valueBytes)}
	for i := range n {
		s.append(id{ms: uint64(i + 1)}, pairs, nodeLimit{100, 4096})
	}
	if pending > 0 {
		g := s.addGroup([]byte(testGroup), s.last, int64(n))
		who := s.addConsumer(g, "worker", 1)
		for i := range pending {
			s.assign(g, who, delivery{id: id{ms: uint64(i + 1)}})
		}
	}
	return s
}

func memory() (stats runtime.MemStats) {
	runtime.GC()
	runtime.ReadMemStats(&stats)
	return stats
}

func TestCloneCopiesOnlyWhatIsWritten(t *testing.T) {
	s := filled(100_000, 10, 100_000)
	before := memory().TotalAlloc
	c := s.Clone().(*stream)
	c.acknowledge(c.editGroup([]byte(testGroup)), id{ms: 50_000})
	c.delete(new(core.Ctx), []id{{ms: 50_000}})
	if copied := int64(memory().TotalAlloc - before); copied > s.Size()/100 {
		t.Errorf("copied %d of %d bytes", copied, s.Size())
	}
}

func TestSizeFollowsTheHeap(t *testing.T) {
	for _, shape := range []struct{ streams, entries, bytes, pending int }{
		{5000, 3, 10, 0}, {5000, 3, 10, 1}, {1, 100_000, 10, 0}, {1, 10_000, 500, 0}, {1, 100_000, 10, 100_000},
	} {
		streams, size := make([]*stream, shape.streams), int64(0)
		before := memory().HeapAlloc
		for i := range streams {
			streams[i] = filled(shape.entries, shape.bytes, shape.pending)
			size += streams[i].Size()
		}
		ratio := float64(size) / float64(memory().HeapAlloc-before)
		most := 1.2
		if shape.streams > 1 {
			most = 1.5 // what is accounted to a stream itself is replicated behaviour, and errs on the safe side
		}
		if t.Logf("%+v: %.2f", shape, ratio); ratio < 0.8 || ratio > most {
			t.Errorf("%+v: Size is %.2f of the heap", shape, ratio)
		}
		runtime.KeepAlive(streams)
	}
}
