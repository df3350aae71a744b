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
	file := beginFile(w, view, meta)
	file.parts(view.Parts)
	for db := range view.DBs {
		file.database(view, db)
	}
	return file.end()
}

// fileWriter is a file between its head and its end mark.
type fileWriter struct {
	*rdb.Writer
	sections *sectionWriter
	clock    int64
	db       int // that keys go to
}

// beginFile writes all that precedes the Parts and keys of view.
func beginFile(w io.Writer, view *engine.View, meta []byte) *fileWriter {
	file := &fileWriter{Writer: rdb.NewWriter(yielding{w}), clock: view.Clock}
	file.sections = newSectionWriter(file.Writer)
	file.Raw([]byte(magic))
	writeAux(file.Writer, auxFormat, []byte(strconv.Itoa(int(view.Level))))
	file.sections.encode(auxState, func(w *rdb.Writer) {
		w.Len(view.Seed)
		w.Millis(view.Clock)
		for name, text := range view.ChangedSettings() {
			w.String(name)
			w.String(text)
		}
	})
	writeSection(file.Writer, auxMeta, meta)
	return file
}

func (file *fileWriter) parts(parts []engine.ViewPart) {
	for _, part := range parts {
		file.sections.encode(auxPart, func(w *rdb.Writer) {
			w.String(part.Name)
			part.Encode(w)
		})
		if part.Export != nil {
			part.Export(file.Writer)
		}
	}
}

func (file *fileWriter) end() error {
	file.Byte(rdb.OpEOF)
	file.Checksum()
	if err := cmp.Or(file.Flush(), file.sections.body.Err()); err != nil {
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

func (file *fileWriter) selectDB(number int) {
	file.Byte(rdb.OpSelectDB)
	file.Len(uint64(number))
	file.db = number
}

func (file *fileWriter) database(view *engine.View, number int) {
	db := view.DBs[number]
	if db.Keys == 0 {
		return
	}
	file.selectDB(number)
	file.Byte(rdb.OpResizeDB)
	file.Len(uint64(db.Keys))
	file.Len(uint64(db.Expiring))
	for key, e := range db.All() {
		file.key(key, e)
		if file.Err() != nil {
			return
		}
	}
}

func (file *fileWriter) key(key string, e engine.Entry) {
	if note, _ := e.Note(); len(note) > 0 {
		writeSection(file.Writer, auxNote, note)
	}
	if e.RDBType() < engine.FirstPrivateType {
		writeKey(file.Writer, key, e, file.clock)
	} else {
		// The deadline goes inside as well, or Redis would give it to the next key.
		file.sections.encode(auxKey, func(w *rdb.Writer) { writeKey(w, key, e, file.clock) })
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
