package lpsize

import (
	"bytes"
	"strconv"
	"testing"

	"github.com/redoubt-kv/redoubt/engine/rdb"
)

func TestAgreesWithRealListpacks(t *testing.T) {
	samples := [][]byte{[]byte("007"), []byte("-0"), []byte("9223372036854775808")}
	for shift := range 64 {
		for delta := int64(-8); delta <= 1; delta++ {
			v := 1<<shift + delta
			samples = append(samples, strconv.AppendInt(nil, v, 10), strconv.AppendInt(nil, -v, 10))
			if 0 <= v && v <= 1<<21 {
				samples = append(samples, bytes.Repeat([]byte("x"), int(v)))
			}
		}
	}
	for _, s := range samples {
		var b rdb.ListpackBuilder
		b.AddBytes(s)
		if got, want := Empty+Entry(s), len(b.Finish()); got != want || Entry(s) > len(s)+MaxOverhead {
			t.Errorf("%.30q (%d bytes): size %d, want %d", s, len(s), got, want)
		}
	}
}
