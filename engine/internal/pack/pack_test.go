package pack

import (
	"bytes"
	"slices"
	"testing"

	"pgregory.net/rapid"
)

func TestPackBehavesLikeASlice(t *testing.T) {
	elem := rapid.Custom(func(t *rapid.T) []byte {
		size := rapid.SampledFrom([]int{0, 1, 5, 127, 128, 16384}).Draw(t, "size")
		return bytes.Repeat([]byte{rapid.Byte().Draw(t, "fill")}, size)
	})
	rapid.Check(t, func(t *rapid.T) {
		var p Pack
		var model [][]byte
		for range 20 {
			i := rapid.IntRange(0, len(model)).Draw(t, "at")
			n := rapid.IntRange(0, min(2, len(model)-i)).Draw(t, "removed")
			elems := rapid.SliceOfN(elem, 0, 3).Draw(t, "added")
			p.Splice(p.Offset(i), n, elems...)
			model = slices.Replace(model, i, i+n, elems...)
		}
		rest := p.SplitOff(len(model) / 2)
		for _, e := range rest.All() {
			p.Append(e)
		}
		if p.Len() != len(model) {
			t.Fatalf("Len = %d, want %d", p.Len(), len(model))
		}
		for i, want := range model {
			if got, _ := p.At(p.Offset(i)); !bytes.Equal(got, want) {
				t.Fatalf("element %d differs", i)
			}
		}
	})
}
