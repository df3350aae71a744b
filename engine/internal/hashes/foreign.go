package hashes

import (
	"bytes"
	"encoding/binary"
	"fmt"

	"github.com/redoubt-kv/redoubt/engine/internal/core"
	"github.com/redoubt-kv/redoubt/engine/rdb"
)

// DecodeTimed reads a hash in which Redis 7.4 or Valkey 9 stored field deadlines.
// It rewrites that in the form that snapshots have, so there is one decoder.
func DecodeTimed(s *core.State, r *rdb.Reader, layout rdb.TimedLayout) core.Entry {
	var pairs bytes.Buffer
	var count uint64
	w, note := rdb.NewWriter(&pairs), []byte{noteHashtable}
	r.TimedHash(layout, func(field, value []byte, deadline int64) {
		if deadline < 0 || deadline > maxDeadline {
			r.Fail(fmt.Errorf("the deadline of field %q is out of range", core.Clip(field)))
		}
		w.Bytes(field)
		w.Bytes(value)
		note = binary.AppendUvarint(note, uint64(deadline))
		count++
	})
	r.Fail(w.Flush())
	plain, err := rdb.OpenDump(rdb.Dump(func(w *rdb.Writer) {
		w.Len(count)
		w.Raw(pairs.Bytes())
	}))
	if r.Fail(err); r.Err() != nil {
		return core.Entry{}
	}
	e := s.Decode(plain, rdb.TypeHash, note)
	r.Fail(plain.Cause())
	return e
}
