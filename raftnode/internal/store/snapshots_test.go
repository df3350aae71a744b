package store

import (
	"bytes"
	"errors"
	"io"
	"os"
	"path/filepath"
	"testing"

	"github.com/hashicorp/raft"
)

// Earlier releases keep their snapshots with the library's store.
func TestSnapshotsHaveTheLibrarysLayout(t *testing.T) {
	group := filepath.Join(populate(t, Segments, 0), groupDir(0))
	ours, err := raft.NewFileSnapshotStore(group, keptSnapshots, io.Discard)
	must(t, err)
	list, err := ours.List()
	must(t, err)
	meta, state, err := ours.Open(list[0].ID)
	must(t, err)

	other := t.TempDir()
	theirs, err := raft.NewFileSnapshotStore(other, 1, io.Discard)
	must(t, err)
	_, transport := raft.NewInmemTransport("")
	copied, err := theirs.Create(meta.Version, 20, 1, meta.Configuration, 1, transport)
	must(t, err)
	_, err = io.Copy(copied, state)
	must(t, errors.Join(err, copied.Close(), state.Close()))

	got, err := os.ReadFile(filepath.Join(group, "snapshots", meta.ID, metaFile))
	must(t, err)
	want, err := os.ReadFile(filepath.Join(other, "snapshots", copied.ID(), metaFile))
	must(t, err)
	if !bytes.Equal(got, bytes.Replace(want, []byte(copied.ID()), []byte(meta.ID), 1)) {
		t.Errorf("wrote %s, and the library %s", got, want)
	}
}

func TestAnOpenSnapshotCanBeReadAgainAfterItsRemoval(t *testing.T) {
	s, err := openDir(populate(t, Segments, 0))
	must(t, err)
	_, state, err := s.Snapshots.Open(s.Snapshots.Latest().ID)
	must(t, errors.Join(err, newSink(t, s, 30).Close(), newSink(t, s, 30).Close()))
	if left, _ := filepath.Glob(filepath.Join(s.Snapshots.dir, "1-[12]0-*")); len(left) != 0 {
		t.Errorf("%v are left", left)
	}
	for range 2 {
		data, err := io.ReadAll(state)
		if string(data) != "state-at-20" {
			t.Errorf("read %q, %v", data, err)
		}
		_, err = state.(io.Seeker).Seek(0, io.SeekStart)
		must(t, err)
	}
	must(t, errors.Join(state.Close(), s.Close()))
}
