package store

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/hashicorp/raft"

	"github.com/redoubt-kv/redoubt/raftnode/internal/vfs"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func openDir(dir string) (*Store, error) { return openAs(dir, Segments) }

func openAs(dir, kind string) (*Store, error) {
	return Open(vfs.OS, dir, "n1", kind, slog.New(slog.DiscardHandler))
}

func newSink(t *testing.T, s *Store, index uint64) raft.SnapshotSink {
	_, transport := raft.NewInmemTransport("")
	members := raft.Configuration{Servers: []raft.Server{{ID: "member-id", Address: "a:1"}}}
	sink, err := s.Snapshots.Create(raft.SnapshotVersionMax, index, 1, members, 1, transport)
	must(t, err)
	_, err = fmt.Fprint(sink, "state-at-", index)
	must(t, err)
	return sink
}

// populate makes a member's directory: entries to 30, and snapshots at 10 and 20,
// with the log compacted up to keepAfter.
func populate(t *testing.T, kind string, keepAfter uint64) string {
	dir := t.TempDir()
	s, err := openAs(dir, kind)
	must(t, err)
	id := s.Identity()
	id.Cluster, id.Joined = "cluster-id", true
	var entries []*raft.Log
	for i := range uint64(30) {
		entries = append(entries, &raft.Log{Index: i + 1, Term: 1, Data: fmt.Append(nil, "payload-", i+1, "-")})
	}
	s.Log.KeepAfter(keepAfter)
	must(t, errors.Join(s.SetIdentity(id), s.Stable.Set([]byte("LastVoteCand"), []byte("candidate")), s.Log.StoreLogs(entries),
		newSink(t, s, 10).Close(), newSink(t, s, 20).Close(), s.Log.DeleteRange(1, 20), s.Close()))
	return dir
}

// flip changes one bit wherever text occurs in the files that match pattern.
func flip(t *testing.T, dir, pattern, text string) {
	paths, _ := filepath.Glob(filepath.Join(dir, pattern))
	if len(paths) != 1 {
		t.Fatalf("%s matches %v", pattern, paths)
	}
	data, err := os.ReadFile(paths[0])
	must(t, err)
	flipped := []byte(text)
	flipped[0] ^= 1
	must(t, os.WriteFile(paths[0], bytes.ReplaceAll(data, []byte(text), flipped), 0o600))
}

func TestDamageIsRefusedWithTheFileAndTheWayOut(t *testing.T) {
	for _, c := range []struct{ file, text, named string }{
		{"group-0/log.db", "payload-25-", "log.db"},
		{"group-0/log/*-1-1-*", "payload-25-", ".seg"},
		{"group-0/stable.db", "candidate", "stable.db"},
		{"group-0/stable.db", "state", "stable.db"},
		{"node.json", "cluster-id", "node.json"},
		{"group-0/snapshots/1-20-*/state.bin", "state-at", "snapshots/1-20-"},
		{"group-0/snapshots/1-20-*/meta.json", "member-id", "snapshots/1-20-"},
		{"group-0/log.db", "", "log.db"},
		{"group-0/log", "", "log is damaged"},
		{"group-0/stable.db", "", "stable.db"},
		{"node.json", "", "node.json"},
	} {
		kind := Segments
		if c.named == "log.db" {
			kind = Bolt
		}
		dir := populate(t, kind, 15)
		if c.text == "" {
			must(t, os.RemoveAll(filepath.Join(dir, c.file)))
		} else {
			flip(t, dir, c.file, c.text)
		}
		if _, err := openDir(dir); err == nil || !strings.Contains(err.Error(), c.named) || !strings.Contains(err.Error(), "start it again") {
			t.Errorf("%s, %q: %v", c.file, c.text, err)
		}
	}
}

func TestAZeroedPageOfTheLogIsHarmlessOrRefused(t *testing.T) {
	dir, pageSize, refused := populate(t, Bolt, 0), os.Getpagesize(), 0
	path := filepath.Join(dir, groupDir(0), logPaths[Bolt])
	sound, err := os.ReadFile(path)
	must(t, err)
	for at := 2 * pageSize; at < len(sound); at += pageSize { // after the two meta pages
		data := bytes.Clone(sound)
		clear(data[at : at+pageSize])
		must(t, os.WriteFile(path, data, 0o600))
		if s, err := openDir(dir); err == nil {
			if first, last := s.Log.bounds(); first != 1 || last != 30 {
				t.Errorf("page %d: the log runs from %d to %d", at/pageSize, first, last)
			}
			must(t, s.Close())
		} else if refused++; !strings.Contains(err.Error(), "log.db is damaged") {
			t.Errorf("page %d: %v", at/pageSize, err)
		}
	}
	if refused == 0 {
		t.Error("no page mattered")
	}
}

func TestADamagedSnapshotIsDroppedIfTheLogCoversIt(t *testing.T) {
	dir := populate(t, Segments, 10)
	flip(t, dir, "group-0/snapshots/1-20-*/state.bin", "state-at")
	s, err := openDir(dir)
	must(t, err)
	if list, _ := s.Snapshots.List(); len(list) != 1 || list[0].Index != 10 || s.Log.first != 11 {
		t.Errorf("snapshots %v, log from %d", list, s.Log.first)
	}
	must(t, s.Close())
}

func TestAFailedSnapshotStaysFailedAndIsCleanedUp(t *testing.T) {
	dir := populate(t, Segments, 10)
	s, err := openDir(dir)
	must(t, err)
	var reported error
	s.OnFailure(func(err error) { reported = err })
	failing, crashed := newSink(t, s, 25), newSink(t, s, 30)
	must(t, os.Mkdir(filepath.Join(failing.(*sink).dir(), metaSumFile), 0o700))
	if first, second := failing.Close(), failing.Close(); first == nil || second == nil || reported == nil {
		t.Errorf("Close gave %v, then %v, and reported %v", first, second, reported)
	}
	must(t, s.Close())
	s, err = openDir(dir)
	must(t, err)
	if _, err := os.Stat(crashed.(*sink).dir()); !errors.Is(err, fs.ErrNotExist) || s.Snapshots.Latest().Index != 20 {
		t.Errorf("unfinished snapshot: %v; latest is %d", err, s.Snapshots.Latest().Index)
	}
	must(t, s.Close())
}

func TestADirectoryKeepsItsLogStore(t *testing.T) {
	for made, given := range map[string]string{Bolt: Segments, Segments: Bolt} {
		dir := populate(t, made, 0)
		s, err := openAs(dir, given)
		must(t, err)
		if _, err := os.Stat(filepath.Join(dir, groupDir(0), logPaths[given])); err == nil || s.Log.last != 30 || s.Identity().LogStore != made {
			t.Errorf("made with %s, it now has %s and %d entries", made, s.Identity().LogStore, s.Log.last)
		}
		must(t, s.Close())
	}
}

func TestADirectoryInUseIsRefused(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	s, err := openDir(dir)
	must(t, err)
	if _, err := openDir(dir); err == nil || !strings.Contains(err.Error(), "in use") {
		t.Error(err)
	}
	must(t, s.Close())
}

func TestANewerFormatIsRefusedUntouched(t *testing.T) {
	dir := t.TempDir()
	must(t, os.WriteFile(filepath.Join(dir, identityFile), []byte(`{"node": {"format": 99}}`), 0o600))
	_, err := openDir(dir)
	if files, _ := os.ReadDir(dir); err == nil || !strings.Contains(err.Error(), "data format 99") || len(files) != 1 {
		t.Errorf("%v; files: %v", err, files)
	}
}
