package locks

import (
	"errors"

	"github.com/redoubt-kv/redoubt/engine/internal/codec"
	"github.com/redoubt-kv/redoubt/engine/internal/core"
	"github.com/redoubt-kv/redoubt/engine/internal/counter"
	"github.com/redoubt-kv/redoubt/engine/internal/nocopy"
	"github.com/redoubt-kv/redoubt/engine/rdb"
)

// A lock is stored as the format version, the mode and the number of holders,
// then each holder's owner, value, token and deadline, in order of token.
// Version 2 is for a lock with ties to leases, which follow.
const (
	rdbType      = core.FirstPrivateType + 2
	plainVersion = 1
	tiedVersion  = 2
)

var errMalformed = errors.New("malformed lock")

// RDBType implements core.Value.
func (*lock) RDBType() rdb.Type { return rdbType }

// Encode implements core.Value.
func (l *lock) Encode(w *rdb.Writer) {
	w.Len(l.version())
	w.Len(uint64(l.mode))
	w.Len(uint64(l.byToken.Len()))
	l.byToken.Scan(func(_ uint64, h *holder) bool {
		w.String(h.owner)
		w.String(h.value)
		w.Len(h.token)
		w.Millis(h.deadline)
		return true
	})
	if l.version() == tiedVersion {
		l.ties.Encode(w)
	}
}

func (l *lock) version() uint64 {
	if l.ties.Len() > 0 {
		return tiedVersion
	}
	return plainVersion
}

func decode(d core.Decoding) core.Value {
	version, permits := d.Len(), d.Len()
	l := newLock(mode(permits))
	d.Track(l.Size)
	var lastToken uint64
	codec.Repeat(d.Reader, func() {
		h := holder{d.String(), d.String(), d.Number(), d.Millis()}
		if h.owner == "" || len(h.owner) > maxOwnerBytes || len(h.value) > maxValueBytes ||
			h.token <= lastToken || h.deadline <= 0 || h.deadline > counter.Max ||
			l.heldBy(nocopy.Bytes(h.owner)) != nil || !l.admits(l.mode) {
			d.Fail(errMalformed)
		}
		l.set(h)
		lastToken = h.token
	})
	if version == tiedVersion && d.State.Level() >= core.Level2 {
		l.ties.Decode(d, func(owner string) bool { return l.heldBy(nocopy.Bytes(owner)) != nil })
	}
	if version != l.version() || permits > maxHolders || lastToken == 0 {
		d.Fail(errMalformed)
	}
	return l
}
