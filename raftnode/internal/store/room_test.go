package store

import (
	"errors"
	"log/slog"
	"strings"
	"testing"

	"github.com/hashicorp/raft"

	"github.com/redoubt-kv/redoubt/raftnode/internal/vfs"
)

const mib = 1 << 20

func fill(sink raft.SnapshotSink, bytes int) error {
	chunk := make([]byte, 64<<10)
	for range bytes / len(chunk) {
		if _, err := sink.Write(chunk); err != nil {
			return err
		}
	}
	return nil
}

func TestASnapshotWithoutRoomIsDropped(t *testing.T) {
	for name, c := range map[string]struct {
		hidden bool
		bytes  int
	}{"at the floor": {false, 7*mib + mib/2}, "at a quota": {true, 9 * mib}} {
		t.Run(name, func(t *testing.T) {
			f := newTestFS(t)
			f.capacity, f.hidden = 8*mib, c.hidden
			s := f.open(t)
			sink := newSink(t, s, 1)
			err := fill(sink, c.bytes)
			if err == nil || !strings.Contains(err.Error(), "no room for a snapshot") || sink.Close() == nil || f.used() > mib || s.Room().Lent != 0 {
				t.Errorf("%v, with %d bytes left behind and %+v", err, f.used(), s.Room())
			}
			must(t, errors.Join(newSink(t, s, 1).Close(), s.Close()))
		})
	}
}

func TestSparesMakeWayForASnapshot(t *testing.T) {
	f := newTestFS(t)
	f.capacity = 12 * mib
	s := f.open(t)
	must(t, s.Log.StoreLogs([]*raft.Log{{Index: 1, Term: 1, Data: make([]byte, 3*mib)}, {Index: 2, Term: 1}}))
	for i, bytes := range []int{3 * mib, 3 * mib, 7 * mib} {
		sink := newSink(t, s, uint64(i+1))
		must(t, errors.Join(fill(sink, bytes), sink.Close()))
	}
	must(t, s.Snapshots.Shed())
	if s.Snapshots.HasSpares() || f.used() > 8*mib {
		t.Errorf("%d bytes are in use", f.used())
	}
	must(t, errors.Join(s.Close(), f.open(t).Close()))
}

func TestAnUnfinishedSnapshotIsNoShortage(t *testing.T) {
	f := newTestFS(t)
	f.capacity = 8 * mib
	s := f.open(t)
	sink := newSink(t, s, 1)
	must(t, fill(sink, 6*mib))
	if room := s.Room(); room.Short() || room.Reserve != 4*mib || room.Floor != mib || !room.Fits(mib) || room.Fits(2*mib) {
		t.Errorf("%+v", room)
	}
	must(t, sink.Close())
	if room := s.Room(); !room.Short() || !s.ShortOfRoom() {
		t.Errorf("%+v", room)
	}
	must(t, s.Close())
}

func TestANearlyFullDiskOpensAndTakesAnEntry(t *testing.T) {
	f := newTestFS(t)
	f.dir = populate(t, Segments, 0)
	f.capacity = f.used() + 8<<10
	s := f.open(t)
	must(t, errors.Join(s.Log.StoreLog(&raft.Log{Index: 31, Term: 1}), s.Close()))
}

func TestBoltsFreePagesAreRoomForTheLog(t *testing.T) {
	s, err := Open(vfs.OS, t.TempDir(), "n", Bolt, slog.New(slog.DiscardHandler))
	must(t, err)
	must(t, s.Log.StoreLog(&raft.Log{Index: 1, Term: 1, Data: make([]byte, 3*mib)}))
	must(t, errors.Join(newSink(t, s, 1).Close(), s.Snapshots.Shed()))
	s.disk.room.expire()
	room := s.Room()
	room.Free, room.Reserve = 0, 2*mib
	if room.Short() || !room.Fits(mib) || room.fitsSnapshot(1) {
		t.Errorf("%+v", room)
	}
	must(t, s.Close())
}
