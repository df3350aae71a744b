package bloom

import (
	"bytes"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"runtime"
	"strconv"
	"sync"
	"testing"

	"github.com/zeebo/xxh3"

	"github.com/redoubt-kv/redoubt/engine/internal/core"
	"github.com/redoubt-kv/redoubt/engine/rdb"
)

// item returns the hash of the nth item of a series. Items differ in a few
// digits only, as real ones do.
func item(series uint64, n int) xxh3.Uint128 {
	var scratch [48]byte
	return hash(strconv.AppendInt(append(strconv.AppendUint(scratch[:0], series, 10), ':'), int64(n), 10))
}

func filled(t testing.TB, r recipe, series uint64, items int) *filter {
	t.Helper()
	f, err := r.create()
	for n := 0; n < items && err == nil; n++ {
		_, err = f.add(item(series, n))
	}
	if err != nil {
		t.Fatal(err)
	}
	return f
}

func encoded(f *filter) []byte {
	var buf bytes.Buffer
	w := rdb.NewWriter(&buf)
	f.Encode(w)
	_ = w.Flush() // a bytes.Buffer does not fail
	return buf.Bytes()
}

func decoded(data []byte) (*filter, error) {
	r := rdb.NewReader(bytes.NewReader(data))
	f := decode(core.Decoding{Reader: r, Type: rdbType})
	return f.(*filter), r.Err()
}

// Run with -v for the measured rates.
func TestFalsePositiveRate(t *testing.T) {
	const seed, lookups = 1, 200_000
	t.Logf("seed %d", seed)
	random := rand.New(rand.NewPCG(seed, 0))
	for _, test := range []struct {
		recipe
		items, filters int
	}{
		{recipe{rate: 0.1, capacity: 50_000}, 50_000, 1},
		{recipe{rate: 0.01, capacity: 50_000}, 50_000, 1},
		{recipe{rate: 0.001, capacity: 50_000}, 50_000, 1},
		{recipe{rate: 0.01, capacity: 100, expansion: 2}, 100_000, 1},
		{recipe{rate: 0.001, capacity: 100, expansion: 2}, 100_000, 1},
		{recipe{rate: 0.01, capacity: 1000, expansion: 1}, 20_000, 1},
		// Powers of two leave no slack, and tiny layers are the least even.
		{recipe{rate: 1.0 / 128, capacity: 50_000}, 50_000, 1},
		{recipe{rate: 1.0 / 128, capacity: 1000, expansion: 2}, 127_000, 1},
		{recipe{rate: 1.0 / 128, capacity: 5}, 5, 2000},
		{recipe{rate: 1.0 / 128, capacity: 1, expansion: 2}, 255, 500},
	} {
		var wrong, layers int
		for range test.filters {
			series := random.Uint64()
			f := filled(t, test.recipe, series, test.items)
			for n := range test.items + lookups/test.filters {
				if has := f.has(item(series, n)); n < test.items && !has {
					t.Fatalf("%+v forgot item %d", test, n)
				} else if n >= test.items && has {
					wrong++
				}
			}
			layers = len(f.layers)
		}
		t.Logf("capacity %d, expansion %d, %d items in %d layers: asked for %.3f%%, measured %.3f%%",
			test.capacity, test.expansion, test.items, layers, 100*test.rate, 100*float64(wrong)/lookups)
		if allowed := test.rate * lookups; float64(wrong) > allowed+3*math.Sqrt(allowed) {
			t.Errorf("%+v: %d false positives in %d", test, wrong, lookups)
		}
	}
}

func TestClonesAreIndependent(t *testing.T) {
	r := recipe{rate: 0.001, capacity: 20_000, expansion: 2}
	const step = 9000
	f := filled(t, r, 0, 0)
	var readers sync.WaitGroup
	for round := range 8 {
		frozen, want := f, encoded(filled(t, r, 0, round*step))
		f = f.Clone().(*filter)
		if round%2 == 0 {
			f, frozen = frozen, f
		}
		check := func() {
			if !bytes.Equal(encoded(frozen), want) {
				t.Errorf("the copy of round %d changed", round)
			}
		}
		readers.Go(check)
		t.Cleanup(check)
		for n := round * step; n < (round+1)*step; n++ {
			if _, err := f.add(item(0, n)); err != nil {
				t.Error(err)
			}
		}
	}
	readers.Wait()
}

func TestGrowthStopsAtTheLimits(t *testing.T) {
	for _, test := range []struct {
		recipe
		layers int
	}{
		{recipe{rate: 1e-9, capacity: 1, expansion: 1}, maxLayers},
		{recipe{rate: 1e-9, capacity: 1, expansion: maxExpansion}, 2},
	} {
		f := filled(t, test.recipe, 0, 0)
		var err error
		for n := 0; err == nil; n++ {
			_, err = f.add(item(0, n))
		}
		if !errors.Is(err, errNoGrowth) || len(f.layers) != test.layers || f.items != f.capacity {
			t.Errorf("%+v: %v with %d of %d items in %d layers", test, err, f.items, f.capacity, len(f.layers))
		}
	}
}

func TestSizeFollowsTheHeap(t *testing.T) {
	live := func() int64 {
		var stats runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&stats)
		return int64(stats.HeapAlloc)
	}
	for _, test := range []struct {
		capacity       int64
		items, filters int
	}{{100, 50, 5000}, {100, 2000, 200}, {1_000_000, 1000, 2}, {100_000_000, 10, 2}} {
		filters, before := make([]*filter, test.filters), live()
		var size int64
		for i := range filters {
			filters[i] = filled(t, recipe{rate: 0.01, capacity: test.capacity, expansion: 2}, 0, test.items)
			size += filters[i].Size()
		}
		ratio := float64(size) / float64(live()-before)
		runtime.KeepAlive(filters)
		if t.Logf("%+v: %.2f of the heap", test, ratio); ratio < 0.8 || ratio > 1.2 {
			t.Fail()
		}
	}
}

// Stored filters are worthless if the hash, the probes or the sizing change.
func TestFormatIsStable(t *testing.T) {
	const want = "01020208040819012022800001c21004805000000140000101800081028890"
	if got := fmt.Sprintf("%x", encoded(filled(t, recipe{rate: 0.01, capacity: 2, expansion: 2}, 0, 4))); got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}

func TestDecodeRefuses(t *testing.T) {
	const page = "\x08\x01\x00\x00\x00\x00\x00\x00\x00"
	if _, err := decoded([]byte("\x01\x00\x01\x07\x01" + page)); err != nil {
		t.Fatal(err)
	}
	for name, data := range map[string]string{
		"another version":      "\x02\x00\x01\x07\x01" + page,
		"no capacity":          "\x01\x00\x00\x07\x00" + page,
		"no probes":            "\x01\x00\x01\x00\x01" + page,
		"items past capacity":  "\x01\x00\x01\x07\x02" + page + page,
		"a missing layer":      "\x01\x02\x01\x07\x02" + page,
		"a short page":         "\x01\x00\x01\x07\x01\x01\x01",
		"a written-out zero":   "\x01\x00\x01\x07\x01\x08\x00\x00\x00\x00\x00\x00\x00\x00",
		"a filter of 1.3 GB":   "\x01\x00\x80\x40\x00\x00\x00\x07\x00",
		"an endless expansion": "\x01\x80\x00\x00\x80\x01\x01\x07\x01" + page,
	} {
		if _, err := decoded([]byte(data)); err == nil {
			t.Errorf("accepted %s", name)
		}
	}
}

func FuzzDecode(f *testing.F) {
	for _, r := range []recipe{defaultRecipe(), {rate: 0.1, capacity: 1, expansion: 3}, {rate: 0.01, capacity: 50}} {
		f.Add(encoded(filled(f, r, 0, 50)))
	}
	f.Add(encoded(filled(f, recipe{rate: 0.25, capacity: 1_000_000}, 0, 1)))
	f.Fuzz(func(t *testing.T, data []byte) {
		first, err := decoded(data)
		if err != nil {
			return
		}
		if _, err := first.add(hash(data)); err == nil && !first.has(hash(data)) {
			t.Fatal("an item was forgotten")
		}
		second, err := decoded(encoded(first))
		if err != nil || second.Size() != first.Size() || !bytes.Equal(encoded(second), encoded(first)) {
			t.Fatalf("the filter did not come back the same: %v", err)
		}
	})
}
