package snapshot

import (
	"cmp"
	"fmt"
	"io"
	"runtime"
	"strconv"

	"github.com/zeebo/xxh3"

	"github.com/redoubt-kv/redoubt/engine"
	"github.com/redoubt-kv/redoubt/engine/rdb"
)

// Write streams view to w. meta is the caller's own record, which Read returns.
func Write(w io.Writer, view *engine.View, meta []byte) error {
	file := rdb.NewWriter(yielding{w})
	sections := newSectionWriter(file)
	file.Raw([]byte(magic))
	writeAux(file, auxFormat, []byte(strconv.Itoa(int(view.Level))))
	sections.encode(auxState, func(w *rdb.Writer) {
		w.Len(view.Seed)
		w.Millis(view.Clock)
		for name, text := range view.ChangedSettings() {
			w.String(name)
			w.String(text)
		}
	})
	writeSection(file, auxMeta, meta)
	for _, part := range view.Parts {
		sections.encode(auxPart, func(w *rdb.Writer) {
			w.String(part.Name)
			part.Encode(w)
		})
		if part.Export != nil {
			part.Export(file)
		}
	}
	for db := range view.DBs {
		writeDatabase(file, sections, view, db)
	}
	file.Byte(rdb.OpEOF)
	file.Checksum()
	if err := cmp.Or(file.Flush(), sections.body.Err()); err != nil {
		return fmt.Errorf("write snapshot: %w", err)
	}
	return nil
}

// yielding lets other goroutines run after each chunk. Go would leave a snapshot its
// core for 10 ms at a time, and a command changes goroutine several times.
type yielding struct{ io.Writer }

func (y yielding) Write(p []byte) (int, error) {
	runtime.Gosched()
	return y.Writer.Write(p)
}

func writeDatabase(file *rdb.Writer, sections *sectionWriter, view *engine.View, number int) {
	db := view.DBs[number]
	if db.Keys == 0 {
		return
	}
	file.Byte(rdb.OpSelectDB)
	file.Len(uint64(number))
	file.Byte(rdb.OpResizeDB)
	file.Len(uint64(db.Keys))
	file.Len(uint64(db.Expiring))
	for key, e := range db.All() {
		if note, _ := e.Note(); len(note) > 0 {
			writeSection(file, auxNote, note)
		}
		if e.RDBType() < engine.FirstPrivateType {
			writeKey(file, key, e, view.Clock)
		} else {
			// The deadline goes inside as well, or Redis would give it to the next key.
			sections.encode(auxKey, func(w *rdb.Writer) { writeKey(w, key, e, view.Clock) })
		}
		if file.Err() != nil {
			return
		}
	}
}

func writeKey(w *rdb.Writer, key string, e engine.Entry, clock int64) {
	if e.Deadline != 0 {
		w.Byte(rdb.OpExpireMillis)
		w.Millis(e.Deadline)
	}
	usage := e.Usage(clock)
	if usage.IdleSeconds != 0 {
		w.Byte(rdb.OpIdle)
		w.Len(usage.IdleSeconds)
	}
	if usage.Frequency != engine.InitialFrequency {
		w.Byte(rdb.OpFreq)
		w.Byte(usage.Frequency)
	}
	w.Byte(byte(e.RDBType()))
	w.String(key)
	e.Encode(w)
}

// Digest returns 40 hex digits that tell replicas' states apart. It covers the
// snapshot and the accounted memory, which a replica keeps by increments. It
// detects accidents, and is no defence against forgery.
func Digest(view *engine.View, meta []byte) string {
	h := xxh3.New()
	// A state too large to write is so on every replica, and at the same byte.
	_ = Write(h, view, meta)
	for _, db := range view.DBs {
		fmt.Fprintln(h, db.Size)
	}
	return fmt.Sprintf("%x%08x", h.Sum128().Bytes(), uint32(h.Sum64()>>32))
}
