package snapshot

import (
	"bytes"
	"fmt"
	"io"
	"runtime"
	"slices"
	"strings"
	"testing"

	"github.com/redoubt-kv/redoubt/engine"
	"github.com/redoubt-kv/redoubt/engine/enginetest"
	"github.com/redoubt-kv/redoubt/engine/rdb"
)

// newBoundedWorld returns an empty cluster that can load backups.
func newBoundedWorld(t *testing.T, ceiling int64) world {
	w := newWorld(t, 1)
	for _, node := range w.Nodes {
		node.Host.Load = func(r io.Reader) (*engine.State, error) {
			state, _, err := Read(r, w.Table, node.Host)
			return state, err
		}
	}
	w.do(fmt.Sprint("CONFIG SET memory-ceiling ", ceiling))
	return w
}

// errorOf returns the error that a command replies, or "".
func (w world) errorOf(args ...string) string {
	if reply := w.run(enginetest.Step{Args: args}).Received[0].Value; reply.Kind == '-' {
		return string(reply.Text)
	}
	return ""
}

// upload sends file, and then the REDOUBT subcommand that uses it. It returns the first error.
func (w world) upload(file []byte, subcommand string, args ...string) string {
	sent := 0
	for piece := range slices.Chunk(file, 30_000) {
		if err := w.errorOf("REDOUBT", "UPLOAD", "id", fmt.Sprint(sent), string(piece)); err != "" {
			return err
		}
		sent += len(piece)
	}
	return w.errorOf(append([]string{"REDOUBT", subcommand, "id", fmt.Sprint(sent)}, args...)...)
}

func (w world) usedMemory() int64 { return w.Nodes[0].State.UsedMemory() }

// fillers make one kind of data each, from a number.
var fillers = map[string]string{
	"keys":   "'SET', i, 'v'",
	"string": "'APPEND', 'k', string.rep('x', 100)",
	"list":   "'RPUSH', 'k', i, i, i, i, i, i, i, i",
	"hash":   "'HSET', 'k', i, 'v'",
	"set":    "'SADD', 'k', 'm' .. i",
	"zset":   "'ZADD', 'k', i, 'm' .. i",
	"stream": "'XADD', 'k', '*', 'f', i",
}

func filledWorld(t *testing.T, filler string, calls int) world {
	w := newWorld(t, 1)
	if err := w.errorOf("EVAL", fmt.Sprintf("for i = 1, %d do redis.call(%s) end", calls, filler), "0"); err != "" {
		t.Fatal(err)
	}
	return w
}

func TestBackupNeedsExactlyTheRoomOfItsData(t *testing.T) {
	for name, filler := range fillers {
		source := filledWorld(t, filler, 2000)
		file, size := encode(t, source.view(), nil), source.usedMemory()
		target := newBoundedWorld(t, size)
		if err := target.upload(file, "RESTORE"); err != "" || target.usedMemory() != size {
			t.Errorf("%s: restored %d of %d bytes: %s", name, target.usedMemory(), size, err)
		}
		target = newBoundedWorld(t, size-1)
		empty := target.usedMemory()
		if err := target.upload(file, "RESTORE"); !strings.HasPrefix(err, "OOM the backup's data") || target.usedMemory() != empty {
			t.Errorf("%s: with a byte too little, holds %d bytes and replied %q", name, target.usedMemory(), err)
		}
	}
}

func TestRestoreOverFullDataSaysToFlushFirst(t *testing.T) {
	source := filledWorld(t, fillers["string"], 2000)
	file, target := encode(t, source.view(), nil), newBoundedWorld(t, source.usedMemory())
	target.do("SETRANGE old 150000 x")
	if err := target.upload(file, "RESTORE"); !strings.Contains(err, "FLUSHALL") {
		t.Fatalf("replied %q", err)
	}
	target.do("FLUSHALL", fmt.Sprint("REDOUBT RESTORE id ", len(file)))
}

// Deadlines may be set at the ceiling, so they can take a cluster beyond it.
func TestDeadlinesDoNotKeepABackupOut(t *testing.T) {
	source := filledWorld(t, fillers["keys"], 100)
	ceiling := source.usedMemory()
	source.do("EXPIRE 1 100", "EXPIRE 2 100")
	if err := newBoundedWorld(t, ceiling).upload(encode(t, source.view(), nil), "RESTORE"); err != "" {
		t.Error(err)
	}
}

func TestUploadedKeyNeedsExactlyItsRoom(t *testing.T) {
	for name, filler := range fillers {
		if name == "keys" || name == "string" { // which comes back in a smaller representation
			continue
		}
		source := filledWorld(t, filler, 2000)
		e, _ := source.Nodes[0].State.Stored(0, "k")
		payload, size := e.Dump(true), source.usedMemory()
		if err := newBoundedWorld(t, size).upload(payload, "RESTOREKEY", "k", "0"); err != "" {
			t.Errorf("%s: %s", name, err)
		}
		if err := newBoundedWorld(t, size-1).upload(payload, "RESTOREKEY", "k", "0"); !strings.HasPrefix(err, "OOM") {
			t.Errorf("%s: with a byte too little, replied %q", name, err)
		}
	}
}

// writeRepeated writes first and then about 26 KB of it, compressed 88 times.
func writeRepeated(w *rdb.Writer, first []byte) {
	const repeats, repeatBytes = 100, 264
	packed := slices.Concat([]byte{byte(len(first) - 1)}, first, bytes.Repeat([]byte{0xE0, 0xFF, 0}, repeats))
	w.Byte(0xC3)
	w.Len(uint64(len(packed)))
	w.Len(uint64(len(first) + repeats*repeatBytes))
	w.Raw(packed)
}

func TestPayloadThatExpandsIsStoppedEarly(t *testing.T) {
	const elements, ceiling, maxAllocated = 1000, 100_000, 8 << 20 // each payload holds 26 MB
	for _, kind := range []rdb.Type{rdb.TypeList, rdb.TypeSet, rdb.TypeHash, rdb.TypeZSet2} {
		payload := string(rdb.Dump(func(w *rdb.Writer) {
			w.Byte(byte(kind))
			w.Len(elements)
			for i := range elements {
				writeRepeated(w, fmt.Append(nil, i, "x"))
				switch kind {
				case rdb.TypeHash:
					w.String("v")
				case rdb.TypeZSet2:
					w.Double(1)
				}
			}
		}))
		var before, after runtime.MemStats
		w := newBoundedWorld(t, ceiling)
		w.do("SET k v") // or else the payload's own size is refused
		runtime.ReadMemStats(&before)
		err := w.errorOf("RESTORE", "k", "0", payload, "REPLACE")
		runtime.ReadMemStats(&after)
		if allocated := after.TotalAlloc - before.TotalAlloc; !strings.HasPrefix(err, "OOM") || allocated > maxAllocated {
			t.Errorf("type %d: allocated %d bytes, and replied %q", kind, allocated, err)
		}
	}
}
