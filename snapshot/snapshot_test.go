package snapshot

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"strconv"
	"strings"
	"testing"
	"testing/iotest"
	"time"

	"github.com/redoubt-kv/redoubt/engine"
	"github.com/redoubt-kv/redoubt/engine/enginetest"
	"github.com/redoubt-kv/redoubt/engine/rdb"
)

// world is a cluster of two replicas, with a client.
type world struct {
	*enginetest.Cluster
	t       testing.TB
	session *enginetest.Session
}

func newWorld(t testing.TB, seed uint64) world {
	c := enginetest.NewCluster(2, seed)
	return world{c, t, enginetest.NewSession(c, false)}
}

func (w world) run(steps ...enginetest.Step) (last enginetest.Outcome) {
	w.t.Helper()
	for _, step := range steps {
		var err error
		if last, err = w.session.Run(step); err != nil {
			w.t.Fatalf("%s: %v", enginetest.FormatCommand(step.Args), err)
		}
	}
	return last
}

// do runs commands that must succeed.
func (w world) do(lines ...string) {
	w.t.Helper()
	for _, line := range lines {
		for _, got := range w.run(enginetest.Step{Args: strings.Fields(line)}).Received {
			if got.Value.Kind == '-' {
				w.t.Fatalf("%.100s: %s", line, got.Value.Text)
			}
		}
	}
}

func (w world) view() *engine.View { return w.Nodes[0].State.Freeze() }

func templates(t testing.TB) *enginetest.Templates {
	t.Helper()
	all, err := enginetest.LoadTemplates("../engine/testdata")
	if err != nil {
		t.Fatal(err)
	}
	return all
}

func encode(t testing.TB, view *engine.View, meta []byte) []byte {
	t.Helper()
	var file bytes.Buffer
	if err := Write(&file, view, meta); err != nil {
		t.Fatal(err)
	}
	return file.Bytes()
}

// reload checks that a view survives a round trip. The Host has no Observer, so
// a call to it would fail the read.
func reload(t testing.TB, table *engine.Table, view *engine.View, meta []byte) *engine.State {
	t.Helper()
	file := encode(t, view, meta)
	state, gotMeta, err := Read(bytes.NewReader(file), table, &engine.Host{})
	if err != nil {
		t.Fatal(err)
	}
	loaded := state.Freeze()
	if !bytes.Equal(encode(t, loaded, gotMeta), file) {
		t.Fatal("the loaded state gives other bytes")
	}
	if Digest(loaded, gotMeta) != Digest(view, meta) {
		t.Fatal("the loaded state accounts for other memory")
	}
	return state
}

func TestEveryKindOfRecordSurvives(t *testing.T) {
	w := smallWorld(t)
	reload(t, w.Table, w.view(), []byte("meta"))
}

func TestLargeNotesAndPrivateValuesSurvive(t *testing.T) {
	const fields = 20_000
	var pairs, names strings.Builder
	for i := range fields {
		fmt.Fprintf(&pairs, " %d v", i)
		fmt.Fprintf(&names, " %d", i)
	}
	w := newWorld(t, 1)
	w.do(
		"BF.RESERVE bloom 0.001 100000", "BF.ADD bloom a", "EXPIRE bloom 100",
		"HSET hash"+pairs.String(), fmt.Sprint("HEXPIRE hash 100 FIELDS ", fields, names.String()),
	)
	reload(t, w.Table, w.view(), nil)
	file := encode(t, w.view(), nil)
	if notes, keys := bytes.Count(file, []byte(auxNote)), bytes.Count(file, []byte(auxKey)); notes < 2 || keys < 2 {
		t.Fatalf("the note took %d records, the private value %d", notes, keys)
	}
}

func TestSectionsOfAnyLength(t *testing.T) {
	for _, size := range []int{0, 1, chunkBytes - 1, chunkBytes, chunkBytes + 1, 3 * chunkBytes} {
		w := newWorld(t, 1)
		reload(t, w.Table, w.view(), bytes.Repeat([]byte{'1'}, size))
	}
	// A Part is streamed. One of these sizes makes it end exactly with a chunk.
	for size := chunkBytes - 40; size <= chunkBytes; size++ {
		w := newWorld(t, 1)
		w.do("WATCH " + strings.Repeat("k", size))
		reload(t, w.Table, w.view(), nil)
	}
}

func TestExpiredKeysAreKept(t *testing.T) {
	w := newWorld(t, 1)
	w.ExpireLimit = 0
	w.do("SET k v PX 1")
	w.Sleep(time.Second)
	w.Tick()
	if keys, expiring := reload(t, w.Table, w.view(), nil).KeyCount(0); keys != 1 || expiring != 1 {
		t.Fatalf("%d keys, %d with a deadline", keys, expiring)
	}
}

func TestFunctionRecordsAreSkipped(t *testing.T) {
	w := newWorld(t, 1)
	view, want := w.view(), Digest(w.view(), nil)
	view.Parts[0].Export = func(w *rdb.Writer) {
		w.Byte(rdb.OpFunction2)
		w.String("a library")
	}
	file := encode(t, view, nil)
	state, _, err := Read(iotest.OneByteReader(bytes.NewReader(file)), w.Table, &engine.Host{})
	if err != nil || !bytes.Contains(file, []byte("a library")) || Digest(state.Freeze(), nil) != want {
		t.Fatalf("error %v, file %q", err, file)
	}
}

func TestDigestNoticesEveryKindOfChange(t *testing.T) {
	w, seen := newWorld(t, 1), map[string]string{}
	note := func(change string, meta []byte) {
		digest := Digest(w.view(), meta)
		if len(digest) != 40 || strings.Trim(digest, "0123456789abcdef") != "" || seen[digest] != "" {
			t.Errorf("after %q the digest is %s, as after %q", change, digest, seen[digest])
		}
		seen[digest] = change
	}
	note("nothing", nil)
	note("meta", []byte("m"))
	for _, line := range []string{
		"SET k v", "SET k w", "SETRANGE k 0 w", "EXPIRE k 100", "MOVE k 1", "WATCH k",
		"CONFIG SET maxmemory-policy allkeys-lfu", "SET k v", "TOUCH k", "SUBSCRIBE c",
	} {
		w.do(line)
		note(line, nil)
	}
	w.Sleep(time.Millisecond)
	w.Tick()
	note("time", nil)
}

func TestErrorsOfTheMediumAreReturned(t *testing.T) {
	w, broken := newWorld(t, 1), errors.New("broken")
	w.do("SETRANGE k 200000 x")
	reader, writer := io.Pipe()
	_ = reader.CloseWithError(broken)
	if err := Write(writer, w.view(), nil); !errors.Is(err, broken) {
		t.Errorf("Write: %v", err)
	}
	half := io.MultiReader(bytes.NewReader(encode(t, w.view(), nil)[:100_000]), iotest.ErrReader(broken))
	if _, _, err := Read(half, w.Table, &engine.Host{}); !errors.Is(err, broken) {
		t.Errorf("Read: %v", err)
	}
}

// BenchmarkStrings uses a million keys with 64-byte values.
func BenchmarkStrings(b *testing.B) {
	table := engine.NewTable()
	loader := engine.NewLoader(table, &engine.Host{}, 1, 0)
	for i := range 1_000_000 {
		e := engine.Entry{Str: strings.Repeat("v", 64), Access: engine.InitialFrequency}
		if err := loader.Key(0, []byte("key:"+strconv.Itoa(i)), e); err != nil {
			b.Fatal(err)
		}
	}
	state := loader.Finish()
	view := state.Freeze()
	file := encode(b, view, nil)
	measure := func(name string, step func() error) {
		b.Run(name, func(b *testing.B) {
			for b.Loop() {
				if err := step(); err != nil {
					b.Fatal(err)
				}
			}
		})
	}
	measure("Freeze", func() error { state.Freeze(); return nil })
	measure("Write", func() error { return Write(io.Discard, view, nil) })
	measure("Digest", func() error { Digest(view, nil); return nil })
	measure("Read", func() error {
		_, _, err := Read(bytes.NewReader(file), table, &engine.Host{})
		return err
	})
}
