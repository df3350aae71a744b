package configs

import (
	"errors"

	"github.com/redoubt-kv/redoubt/engine/internal/codec"
	"github.com/redoubt-kv/redoubt/engine/internal/core"
	"github.com/redoubt-kv/redoubt/engine/internal/counter"
	"github.com/redoubt-kv/redoubt/engine/rdb"
)

// A store is kept as the format version, retain, and its four revisions; then
// the changes that rebuild it: the values as of trimmed, by path, and the log;
// then the paths that have deadlines, soonest first. Version 2 is for a store that
// was changed at Level2: each change may have an author, and the ties to leases come last.
const (
	rdbType       = core.FirstPrivateType + 3
	plainVersion  = 1
	signedVersion = 2

	maxUserBytes = 1 << 10
)

var errMalformed = errors.New("malformed config store")

// RDBType implements core.Value.
func (*store) RDBType() rdb.Type { return rdbType }

// Encode implements core.Value.
func (s *store) Encode(w *rdb.Writer) {
	version := uint64(plainVersion)
	if s.signed {
		version = signedVersion
	}
	for _, n := range [...]uint64{version, uint64(s.retain), s.revision, s.born, s.moved, s.trimmed} {
		w.Len(n)
	}
	write := func(ch *change) bool {
		w.Byte(byte(ch.kind))
		w.Len(ch.revision)
		w.String(ch.path)
		w.String(ch.value)
		if s.signed {
			ch.by.encode(w)
		}
		return true
	}
	w.Len(uint64(s.versions.Len()))
	s.versions.Scan(func(ch *change) bool { return ch.revision > s.trimmed || write(ch) })
	s.log.Scan(write)
	w.Len(uint64(s.byDeadline.Len()))
	s.byDeadline.Scan(func(e entry) bool {
		w.String(e.path)
		w.Millis(e.deadline)
		return true
	})
	if s.signed {
		s.ties.Encode(w)
	}
}

// encode writes 0 for a nil author, and else the time plus one, and the user.
func (a *author) encode(w *rdb.Writer) {
	if a == nil {
		w.Len(0)
		return
	}
	w.Len(uint64(a.unixMillis) + 1)
	w.String(a.user)
}

// decodeAuthor shares what it can with the author of the change before.
func decodeAuthor(d core.Decoding, before *author) *author {
	n := d.Len()
	if n == 0 {
		return nil
	}
	a := author{int64(n - 1), d.String()}
	if n > counter.Max || len(a.user) > maxUserBytes {
		d.Fail(errMalformed)
	}
	if before != nil && *before == a {
		return before
	}
	return &a
}

func decode(d core.Decoding) core.Value {
	require := func(ok bool) bool {
		if !ok {
			d.Fail(errMalformed)
		}
		return d.Err() == nil
	}
	s := newStore()
	d.Track(s.Size)
	version, retain := d.Len(), d.Len()
	s.retain, s.revision, s.born, s.moved, s.trimmed = int(retain), d.Number(), d.Number(), d.Number(), d.Number()
	s.signed = version == signedVersion && d.State.Level() >= core.Level2
	require((version == plainVersion || s.signed) && 1 <= retain && retain <= maxRetain && max(1, s.born, s.moved, s.trimmed) <= s.revision)
	var last change
	codec.Repeat(d.Reader, func() {
		ch := change{kind: kind(d.Byte()), revision: d.Number(), path: d.String(), value: d.String()}
		if s.signed {
			ch.by = decodeAuthor(d, last.by)
		}
		if require(s.mayFollow(&last, &ch)) {
			s.apply(ch)
		}
		last = ch
	})
	codec.Repeat(d.Reader, func() {
		e, deadline := s.current(d.String()), d.Millis()
		if require(e.change != nil && e.deadline == 0 && 0 < deadline && deadline <= counter.Max) {
			s.setDeadline(e, deadline)
		}
	})
	if s.signed {
		s.ties.Decode(d, func(path string) bool { return s.current(path).change != nil })
	}
	require(s.live.Len() <= maxPaths && !s.overgrown())
	return s
}

// mayFollow reports whether Encode could have written ch after last.
func (s *store) mayFollow(last, ch *change) bool {
	switch {
	case ch.path == "" || len(ch.path) > maxPathBytes || len(ch.value) > maxValueBytes:
		return false
	case ch.revision < max(1, s.born) || ch.revision > s.revision:
		return false
	case ch.revision <= s.trimmed:
		return ch.kind == kindSet && last.revision <= s.trimmed && last.path < ch.path
	case ch.revision < last.revision:
		return false
	}
	return ch.kind == kindSet || ch.kind <= kindExpire && ch.value == "" && s.current(ch.path).change != nil
}
