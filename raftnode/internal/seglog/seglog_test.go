package seglog

import (
	"bytes"
	"errors"
	"os"
	"path/filepath"
	"testing"

	"github.com/hashicorp/raft"

	"github.com/redoubt-kv/redoubt/raftnode/internal/vfs"
)

const sectorBytes = 512

func must(t *testing.T, errs ...error) {
	t.Helper()
	if err := errors.Join(errs...); err != nil {
		t.Fatal(err)
	}
}

func open(t *testing.T, dir string) *Log {
	t.Helper()
	l, err := Open(vfs.OS, dir, func(*raft.Log) {})
	must(t, err)
	t.Cleanup(func() { must(t, l.Close()) })
	return l
}

func entries(first, last, term uint64, size int) (list []*raft.Log) {
	for index := first; index <= last; index++ {
		list = append(list, &raft.Log{Index: index, Term: term, Data: bytes.Repeat([]byte{byte(index + term)}, size)})
	}
	return list
}

func expect(t *testing.T, l *Log, want ...*raft.Log) {
	t.Helper()
	if first, last := l.Bounds(); first != want[0].Index || last != want[len(want)-1].Index {
		t.Fatalf("the log runs from %d to %d, want %d entries from %d", first, last, len(want), want[0].Index)
	}
	for _, w := range want {
		var e raft.Log
		if must(t, l.Get(w.Index, &e)); e.Term != w.Term || !bytes.Equal(e.Data, w.Data) {
			t.Fatalf("entry %d has term %d and %d bytes", w.Index, e.Term, len(e.Data))
		}
	}
}

func read(t *testing.T, path string) []byte {
	data, err := os.ReadFile(path)
	must(t, err)
	return data
}

// withSegment makes a log whose one segment is data, under the name of path.
func withSegment(t *testing.T, path string, data []byte) (dir string) {
	dir = t.TempDir()
	must(t, os.WriteFile(filepath.Join(dir, filepath.Base(path)), data, 0o600))
	return dir
}

func TestAnyMixOfOldAndNewSectorsIsATornTail(t *testing.T) {
	l, all := open(t, t.TempDir()), entries(1, 6, 1, 600)
	must(t, l.Append(all[:2]))
	s := l.newest()
	before, from := read(t, s.path), int(s.end())/sectorBytes
	must(t, l.Append(all[2:]))
	after, sectors := read(t, s.path), int(s.end())/sectorBytes-from+1
	for written := range 1 << sectors {
		data := bytes.Clone(before)
		for i := range sectors {
			if at := (from + i) * sectorBytes; written>>i&1 == 1 {
				copy(data[at:], after[at:at+sectorBytes])
			}
		}
		whole := 2
		for whole < len(all) && bytes.Equal(data[:s.offsets[whole+1]], after[:s.offsets[whole+1]]) {
			whole++
		}
		dir := withSegment(t, s.path, data)
		torn := open(t, dir)
		expect(t, torn, all[:whole]...)
		// Records that survived beyond the tear must not come back behind a new one.
		next := entries(uint64(whole+1), uint64(whole+1), 2, 600)
		must(t, torn.Append(next))
		expect(t, open(t, dir), append(all[:whole:whole], next...)...)
	}
}

func TestDamageBeforeTheLastAppendIsNoTornTail(t *testing.T) {
	l, all := open(t, t.TempDir()), entries(1, 5, 1, 16)
	must(t, l.Append(all[:2]), l.Append(all[2:4]), l.Append(all[4:]))
	s := l.newest()
	sound := read(t, s.path)[:s.end()]
	for at := range s.offsets[4] {
		data := bytes.Clone(sound)
		data[at] ^= 1 << (at % 8)
		dir := withSegment(t, s.path, data)
		var damage *Damage
		if _, err := Open(vfs.OS, dir, func(*raft.Log) {}); !errors.As(err, &damage) || filepath.Base(damage.Path) != s.name() {
			t.Fatalf("byte %d: %v", at, err)
		}
	}
}

func TestAClientsDataCannotPassForALaterAppend(t *testing.T) {
	other := open(t, t.TempDir())
	must(t, other.Append(entries(3, 3, 1, 8)))
	l, first := open(t, t.TempDir()), entries(1, 1, 1, 8)
	must(t, l.Append(first), l.Append([]*raft.Log{{Index: 2, Term: 1, Data: read(t, other.newest().path)}}))
	data := read(t, l.newest().path)
	clear(data[l.newest().offsets[1]:][:headerBytes])
	expect(t, open(t, withSegment(t, l.newest().path, data)), first...)
}

// segmented returns a log with two entries to a segment.
func segmented(t *testing.T) (*Log, []*raft.Log) {
	l, all := open(t, t.TempDir()), entries(1, 8, 1, 100)
	l.segmentBytes = 200
	for i := range all {
		must(t, l.Append(all[i:i+1]))
	}
	return l, all
}

func TestALostOrShortenedOlderSegmentIsDamage(t *testing.T) {
	for i := range 3 {
		for _, harm := range []func(string) error{os.Remove, func(path string) error { return os.Truncate(path, 200) }} {
			l, _ := segmented(t)
			must(t, harm(l.segments[i].path))
			if _, err := Open(vfs.OS, l.dir, func(*raft.Log) {}); !errors.As(err, new(*Damage)) {
				t.Errorf("segment %d: %v", i, err)
			}
		}
	}
}

func TestACutHoldsWhicheverFilesACrashLeftUnswept(t *testing.T) {
	for swept := range 1 << 3 {
		l, all := segmented(t)
		must(t, l.Keep(1, 5), l.Keep(4, 5))
		replaced := entries(6, 6, 2, 100)
		must(t, l.Append(replaced))
		if len(l.useless) != 3 {
			t.Fatal(l.useless)
		}
		for i, path := range l.useless {
			if swept>>i&1 == 1 {
				must(t, os.Remove(path))
			}
		}
		l = open(t, l.dir)
		expect(t, l, all[3], all[4], replaced[0])
		must(t, l.Keep(0, 0), l.Sweep())
		if files, _ := os.ReadDir(l.dir); len(files) != 1 {
			t.Fatalf("an empty log has %v", files)
		}
	}
}

func TestDamageAfterOpenIsFoundOnReading(t *testing.T) {
	l, _ := segmented(t)
	data := read(t, l.segments[0].path)
	data[headerBytes] ^= 1
	must(t, os.WriteFile(l.segments[0].path, data, 0o600))
	if err := l.Get(1, new(raft.Log)); !errors.As(err, new(*Damage)) {
		t.Error(err)
	}
}
