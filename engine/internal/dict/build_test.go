package dict

import (
	"maps"
	"math/rand/v2"
	"slices"
	"testing"
)

func filled(n int) *Table[int] {
	table := New[int](7)
	for i := range n {
		table.Set(key(i), i)
	}
	return table
}

// expectSame also empties got, which only a table of sound shape survives.
func expectSame(t *testing.T, got, want *Table[int]) {
	t.Helper()
	if got.Len() != want.Len() || !slices.Equal(keysOf(got), keysOf(want)) {
		t.Fatalf("%d keys differ from the %d put in", got.Len(), want.Len())
	}
	for k, v := range want.All() {
		if old, ok := got.Delete([]byte(k)); !ok || old != v {
			t.Fatalf("%s is %d, %v", k, old, ok)
		}
	}
	if got.Len() != 0 || len(got.dir) != 1 {
		t.Fatalf("emptied, it has %d keys in %d slots", got.Len(), len(got.dir))
	}
}

func TestBuilderGivesTheSameTableInAnyOrder(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 2))
	for _, n := range []int{0, 1, 63, 64, 65, 129, 1000, 20_000} {
		want := filled(n)
		for _, ordered := range []int{n, n / 2, 0} {
			keys, b := keysOf(want), NewBuilder(New[int](7))
			rest := keys[ordered:]
			r.Shuffle(len(rest), func(i, j int) { rest[i], rest[j] = rest[j], rest[i] })
			for _, k := range keys {
				_, v, added := b.Upsert([]byte(k))
				*v, _ = want.Get([]byte(k))
				if _, _, again := b.Upsert([]byte(k)); !added || again {
					t.Fatalf("%s was new: %v, and then: %v", k, added, again)
				}
			}
			if ordered == n && b.done {
				t.Errorf("%d keys in order took the slow way", n)
			}
			expectSame(t, b.Table(), want)
		}
	}
}

// Among this many keys, some share their hash.
func TestBuildDropsRepeatedKeys(t *testing.T) {
	const n = 200_000
	expectSame(t, Build(7, n+1000, func(i int) (string, int) { return string(key(i % n)), i % n }), filled(n))
}

func TestBuilderBoundsTheDirectoryWhenHashesCrowd(t *testing.T) {
	want := New[int](7)
	for i := 0; want.Len() < 100; i++ {
		if want.hash(key(i))>>16 == 0 {
			want.Set(key(i), i)
		}
	}
	b := NewBuilder(New[int](7))
	for k, v := range want.All() {
		_, slot, _ := b.Upsert([]byte(k))
		*slot = v
	}
	if slots := len(b.Table().dir); slots > 2*maxSlotsPerKey*want.Len() {
		t.Errorf("%d slots", slots)
	}
	expectSame(t, b.Table(), want)
}

func TestPrefetchingTouchesTheKeysThatExist(t *testing.T) {
	for _, n := range []int{0, 5, 5000} {
		table, keys, touched := filled(n), [][]byte{nil}, 0
		touch := func(*int) byte { touched++; return 0 }
		for i := range PrefetchKeys - 1 {
			keys = append(keys, key(i))
		}
		if table.Prefetch(keys, touch); touched != min(n, PrefetchKeys-1) {
			t.Errorf("touched %d of %d keys", touched, n)
		}
		if !maps.Equal(maps.Collect(table.AllPrefetched(touch)), maps.Collect(table.All())) {
			t.Errorf("AllPrefetched differs from All on %d keys", n)
		}
	}
}
