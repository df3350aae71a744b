package bloom

import (
	"errors"
	"slices"

	"github.com/redoubt-kv/redoubt/engine/internal/core"
	"github.com/redoubt-kv/redoubt/engine/rdb"
)

// A filter is stored as five numbers: the format version, the expansion, the
// first layer's capacity and probes, and the count of items. Those give the
// layers, whose pages follow as strings, empty for a page of zeros.
//
// The version also stands for how layers are sized and items pick their bits.
const (
	rdbType       = core.FirstPrivateType + 1
	formatVersion = 1
)

var errMalformed = errors.New("malformed Bloom filter")

// RDBType implements core.Value.
func (*filter) RDBType() rdb.Type { return rdbType }

// Encode implements core.Value.
func (f *filter) Encode(w *rdb.Writer) {
	first := f.layers[0]
	for _, n := range [...]int64{formatVersion, f.expansion, first.capacity, int64(first.probes), f.items} {
		w.Len(uint64(n))
	}
	for _, l := range f.layers {
		for _, p := range l.pages {
			w.Bytes(p.bits)
		}
	}
}

func decode(d core.Decoding) core.Value {
	number := func(lo, hi uint64) int64 {
		n := d.Len()
		if n < lo || n > hi {
			d.Fail(errMalformed)
		}
		return int64(n)
	}
	number(formatVersion, formatVersion)
	f := newFilter(number(0, maxExpansion))
	d.Track(f.Size)
	next := shape{number(1, maxCapacity), int(number(1, maxFirstProbes))}
	f.items = number(0, maxFilterBytes*8)
	for d.Err() == nil {
		if next.capacity == 0 || !f.grow(next) {
			d.Fail(errMalformed)
			break
		}
		f.decodePages(d.Reader)
		if f.items <= f.capacity {
			break
		}
		next = f.nextShape()
	}
	return f
}

// decodePages reads the pages of the last layer.
func (f *filter) decodePages(r *rdb.Reader) {
	l := f.layers[len(f.layers)-1]
	for i := 0; i < len(l.pages) && r.Err() == nil; i++ {
		switch bits := r.Bytes(); {
		case len(bits) == 0:
		case len(bits) != l.pageLen(i) || slices.Max(bits) == 0:
			r.Fail(errMalformed)
		default:
			f.fill(&l.pages[i], bits)
		}
	}
}
