package dict

import "testing"

// Snapshots, and copies of large collections, insert keys in hash order.
func TestInsertionInHashOrderKeepsPagesSmall(t *testing.T) {
	source, table := New[int](7), New[int](7)
	for i := range 200_000 {
		source.Set(key(i), i)
	}
	for k, v := range source.All() {
		table.Set([]byte(k), v)
	}
	for _, p := range table.dir {
		if len(p.items) > pageItems {
			t.Fatalf("a page has %d keys", len(p.items))
		}
	}
}
