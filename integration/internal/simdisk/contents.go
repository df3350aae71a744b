package simdisk

import (
	"bytes"
	"slices"
)

const sectorBytes = 512

// A sector is never changed once stored, so versions of a file can share it.
type sector [sectorBytes]byte

var zeros sector

// contents is one version of a file.
type contents struct {
	size    int64
	sectors []*sector // nil, or beyond the end, for zeros
}

func (c *contents) sector(i int) *sector {
	if i >= len(c.sectors) || c.sectors[i] == nil {
		return &zeros
	}
	return c.sectors[i]
}

func (c *contents) set(i int, s *sector) {
	if i >= len(c.sectors) {
		c.sectors = append(c.sectors, make([]*sector, i+1-len(c.sectors))...)
	}
	c.sectors[i] = s
}

func (c *contents) clone() contents { return contents{c.size, slices.Clone(c.sectors)} }

func (c *contents) read(p []byte, at int64) (n int) {
	p = p[:max(0, min(int64(len(p)), c.size-at))]
	for n < len(p) {
		from := at + int64(n)
		n += copy(p[n:], c.sector(int(from / sectorBytes))[from%sectorBytes:])
	}
	return n
}

// write calls changing before it replaces a sector. It skips those that stay the
// same, which is most of what the log writes.
func (c *contents) write(p []byte, at int64, changing func(i int)) {
	c.size = max(c.size, at+int64(len(p)))
	for len(p) > 0 {
		i, within := int(at/sectorBytes), int(at%sectorBytes)
		old, n := c.sector(i), min(len(p), sectorBytes-within)
		if !bytes.Equal(old[within:within+n], p[:n]) {
			changed := *old
			copy(changed[within:], p[:n])
			changing(i)
			c.set(i, &changed)
		}
		p, at = p[n:], at+int64(n)
	}
}

// mix returns durable with those parts of cached that survive.
func mix(durable, cached *contents, survives func() bool) contents {
	mixed := contents{size: durable.size}
	if cached.size != durable.size && survives() {
		mixed.size = cached.size
	}
	for i := 0; int64(i)*sectorBytes < mixed.size; i++ {
		s := durable.sector(i)
		if cached.sector(i) != s && survives() {
			s = cached.sector(i)
		}
		if end := mixed.size - int64(i)*sectorBytes; end < sectorBytes {
			cut := *s // what lies beyond the end must not return when the file grows
			clear(cut[end:])
			s = &cut
		}
		mixed.set(i, s)
	}
	return mixed
}
