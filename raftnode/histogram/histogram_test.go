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

func TestPercentilesAndCumulativeCounts(t *testing.T) {
	var h Histogram
	for value := range uint64(1000) {
		h.Add(value + 1)
	}
	d := h.Distribution()
	if d.Count != 1000 || d.Sum != 500_500 || d.AtMost(0) != 0 || d.AtMost(256) != 256 || d.AtMost(1024) != 1000 {
		t.Errorf("%d values with the sum %d, of which %d are at most 256", d.Count, d.Sum, d.AtMost(256))
	}
	for p, want := range map[float64]uint64{1: 10, 50: 512, 70: 704, 100: 1024} {
		if got := d.Percentile(p); got != want {
			t.Errorf("percentile %v is %d, want %d", p, got, want)
		}
	}
	h.Reset()
	if !h.IsEmpty() || h.Counts() != (Counts{}) {
		t.Errorf("a reset leaves %v", h.Counts())
	}
}
