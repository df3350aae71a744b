package dict

import (
	"maps"
	"math/rand/v2"
	"slices"
	"strconv"
	"testing"
)

func key(i int) []byte { return strconv.AppendInt(nil, int64(i), 10) }

func keysOf(t *Table[int]) (keys []string) {
	for k := range t.All() {
		keys = append(keys, k)
	}
	return keys
}

func TestClonesMatchTheirModelsThroughGrowthAndShrinking(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 2))
	table, model := New[int](7), map[string]int{}
	frozen := map[*Table[int]]map[string]int{table: model}
	for step := range 120_000 {
		k := key(r.IntN(10_000))
		_, had := model[string(k)]
		if growing := step/30_000%2 == 0; growing {
			if table.Set(k, step) == had {
				t.Fatalf("Set(%s) is wrong about the key being new", k)
			}
			model[string(k)] = step
		} else {
			if _, ok := table.Delete(k); ok != had {
				t.Fatalf("Delete(%s) = %v", k, ok)
			}
			delete(model, string(k))
		}
		if step%7_000 == 0 {
			frozen[table.Clone()] = maps.Clone(model)
		}
	}
	for table, model := range frozen {
		if table.Len() != len(model) || !maps.Equal(maps.Collect(table.All()), model) {
			t.Fatal("a table differs from its model")
		}
		for k, want := range model {
			if got, _ := table.Get([]byte(k)); got != want {
				t.Fatalf("Get(%s) = %d, want %d", k, got, want)
			}
		}
	}
	for k := range model {
		table.Delete([]byte(k))
	}
	if len(table.dir) != 1 {
		t.Fatalf("an empty table keeps %d directory slots", len(table.dir))
	}
}

func TestHistoryCannotBeObserved(t *testing.T) {
	fresh, shrunk := New[int](7), New[int](7)
	for i := range 20_000 {
		shrunk.Set(key(i), 0)
	}
	for i := range 20_000 {
		if i%10 == 0 {
			fresh.Set(key(i), 0)
		} else {
			shrunk.Delete(key(i))
		}
	}
	if !slices.Equal(keysOf(fresh), keysOf(shrunk)) {
		t.Fatal("iteration order depends on history")
	}
	r1, r2 := rand.New(rand.NewPCG(3, 4)), rand.New(rand.NewPCG(3, 4))
	for range 1000 {
		a, _ := fresh.Random(r1)
		if b, _ := shrunk.Random(r2); a != b {
			t.Fatal("random choice depends on history")
		}
	}
}

func TestScanReturnsLastingKeysOnceWhileTheTableGrows(t *testing.T) {
	table, seen := New[int](7), map[string]int{}
	for i := range 1000 {
		table.Set(key(i), 0)
	}
	for cursor, extra := uint64(0), 1000; ; {
		if cursor = table.Scan(cursor, 50, func(k string, _ int) { seen[k]++ }); cursor == 0 {
			break
		}
		for range 40 {
			table.Set(key(extra), 0)
			extra++
		}
	}
	for i := range 1000 {
		if n := seen[string(key(i))]; n != 1 {
			t.Fatalf("key %d returned %d times", i, n)
		}
	}
}

func TestRandomIsUniform(t *testing.T) {
	const drawsPerKey = 1000
	for _, n := range []int{1, 10, 25, 300} {
		table, seen, r := New[int](7), make([]int, n), rand.New(rand.NewPCG(5, 6))
		for i := range n {
			table.Set(key(i), i)
		}
		for range n * drawsPerKey {
			_, i := table.Random(r)
			seen[i]++
		}
		if lo, hi := slices.Min(seen), slices.Max(seen); lo < 850 || hi > 1150 {
			t.Errorf("%d keys: drawn between %d and %d times each", n, lo, hi)
		}
	}
}
