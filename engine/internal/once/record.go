package once

import (
	"errors"

	"github.com/redoubt-kv/redoubt/engine/internal/core"
	"github.com/redoubt-kv/redoubt/engine/internal/cost"
	"github.com/redoubt-kv/redoubt/engine/internal/keyspace"
	"github.com/redoubt-kv/redoubt/engine/internal/nocopy"
	"github.com/redoubt-kv/redoubt/engine/rdb"
)

// A record is stored as the format version, the call's identity, the reply's RESP version, and the reply.
const (
	rdbType       = core.FirstPrivateType + 5
	formatVersion = 1
)

// recordBytes is what a record takes beside its reply.
const recordBytes = 64

var errMalformed = errors.New("malformed record of ONCE")

// record says that a call has run, and what it replied.
type record struct {
	call  identity
	resp3 bool
	reply string // one whole reply
}

// storedBytes returns what a record with a reply of that length adds to the data.
func storedBytes(key []byte, replyBytes int) int64 {
	e := core.NewEntry(new(record)).Measured()
	return e.Size(len(key)) + keyspace.DeadlineBytes + cost.Allocated(replyBytes)
}

// repeat writes the reply again.
func (r *record) repeat(c *core.Ctx) {
	c.Visit(replySteps(len(r.reply)))
	if r.resp3 == c.Out.RESP3 {
		c.Out.Raw(nocopy.Bytes(r.reply))
		return
	}
	c.Visit(parseSteps(len(r.reply)))
	translate(c.Out, r.reply)
}

// Type implements core.Value.
func (*record) Type() string { return "once" }

// Encoding implements core.Value.
func (*record) Encoding() string { return "raw" }

// Size implements core.Value.
func (r *record) Size() int64 { return recordBytes + cost.Allocated(len(r.reply)) }

// Clone implements core.Value.
func (r *record) Clone() core.Value { return r }

// Arrive implements core.Numbered, which keeps a record from being evicted: its command would run again.
func (*record) Arrive(*core.Ctx) {}

// RDBType implements core.Value.
func (*record) RDBType() rdb.Type { return rdbType }

// Encode implements core.Value.
func (r *record) Encode(w *rdb.Writer) {
	protocol := uint64(2)
	if r.resp3 {
		protocol = 3
	}
	w.Len(formatVersion)
	w.Bytes(r.call[:])
	w.Len(protocol)
	w.String(r.reply)
}

// decode checks the reply, since a damaged one would put a client's later replies out of step.
func decode(d core.Decoding) core.Value {
	version, call, protocol := d.Len(), d.String(), d.Len()
	r := &record{resp3: protocol == 3, reply: d.String()}
	copy(r.call[:], call)
	d.Visit(parseSteps(len(r.reply)))
	if version != formatVersion || len(call) != len(r.call) || protocol != 2 && protocol != 3 ||
		len(r.reply) > maxReplyBytes || !isOneReply(r.reply, r.resp3) {
		d.Fail(errMalformed)
	}
	return r
}
