package histogram

import "testing"

func TestABucketIncludesItsUpperBound(t *testing.T) {
	for value, bucket := range map[uint64]int{0: 0, 1: 0, 2: 1, 3: 2, 4: 2, 5: 3, 1024: 10, 1025: 11, 1 << 63: Buckets - 1} {
		var h Histogram
		h.Add(value)
		want := Counts{Sum: value}
		if want.Buckets[bucket] = 1; h.Counts() != want {
			t.Errorf("%d: got %v, want it in bucket %d", value, h.Counts(), bucket)
		}
	}
}
