package store

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"log/slog"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/hashicorp/raft"

	"github.com/redoubt-kv/redoubt/raftnode/internal/vfs"
	"github.com/redoubt-kv/redoubt/raftnode/internal/waitlock"
)

// With the log kept back to the older snapshot, losing the newer loses nothing.
const keptSnapshots = 2

// SnapshotInfo describes a stored snapshot.
type SnapshotInfo struct {
	ID          string
	Index, Term uint64
	Bytes       int64
	Time        time.Time
}

// Snapshots is the raft.SnapshotStore.
type Snapshots struct {
	// Damaged lists the snapshots that Open found unsound, and could do without.
	Damaged []string

	dir    string
	log    *Log
	disk   *disk
	latest atomic.Pointer[SnapshotInfo]

	changing waitlock.Mutex // held while one is published or removed
	hasOlder atomic.Bool    // there is one besides the latest
}

func openSnapshots(group string, log *Log, d *disk, logger *slog.Logger) (*Snapshots, error) {
	s := &Snapshots{dir: filepath.Join(group, "snapshots"), log: log, disk: d}
	if err := d.fs.MkdirAll(s.dir); err != nil {
		return nil, err
	}
	latest, unsound, err := s.survey()
	if err != nil {
		return nil, err
	}
	if !d.readOnly { // the log is about to rely on a name that a killed process may not have synced
		if err := d.wrote(s.dir, vfs.Sync(d.fs, s.dir)); err != nil {
			return nil, err
		}
	}
	first, last := log.bounds()
	for _, u := range unsound {
		// The log must hold all that the damaged snapshot did, or the node would
		// forget entries that it has acknowledged.
		if u.Index > latest.Index && (first == 0 || first > latest.Index+1 || last < u.Index) {
			return nil, damaged(u.path, u.cause)
		}
	}
	if first > latest.Index+1 {
		return nil, damaged(s.dir, fmt.Errorf("no snapshot covers the entries before %d", first))
	}
	for _, u := range unsound {
		s.Damaged = append(s.Damaged, u.path)
		logger.Warn("discarding a damaged snapshot; an older one and the log cover it", "path", u.path, "cause", u.cause)
		if err := s.discard(u.path); err != nil {
			return nil, err
		}
	}
	return s, s.adopt(latest)
}

func (s *Snapshots) discard(path string) error {
	if s.disk.readOnly {
		return nil
	}
	defer s.disk.room.expire()
	return s.disk.fs.RemoveAll(path)
}

type unsoundSnapshot struct {
	SnapshotInfo
	path  string
	cause error
}

// survey verifies every snapshot, and removes those left unfinished by a crash.
func (s *Snapshots) survey() (latest SnapshotInfo, unsound []unsoundSnapshot, err error) {
	names, err := s.disk.fs.List(s.dir)
	if err != nil {
		return latest, nil, err
	}
	for _, name := range names {
		path := filepath.Join(s.dir, name)
		if strings.HasSuffix(path, tmpSuffix) {
			if err := s.discard(path); err != nil {
				return latest, nil, err
			}
			continue
		}
		info, ok := parseID(name)
		if !ok {
			continue // not ours
		}
		meta, state, err := openSnapshot(s.disk.fs, path)
		if err != nil {
			unsound = append(unsound, unsoundSnapshot{info, path, err})
			continue
		}
		_ = state.Close() // only read
		info.Bytes = meta.Size
		s.hasOlder.Store(latest.ID != "")
		if info.Index >= latest.Index {
			latest = info
		}
	}
	return latest, unsound, nil
}

// publish adopts a snapshot whose folder has just got its name. It runs under changing.
func (s *Snapshots) publish(info SnapshotInfo) error {
	if err := vfs.Sync(s.disk.fs, s.dir); err != nil {
		return s.disk.wrote(s.dir, err)
	}
	if err := s.adopt(info); err != nil {
		return err
	}
	return s.disk.wrote(s.dir, s.reap(keptSnapshots))
}

// reap removes all snapshots but the latest and the next newest, keep in all.
// It runs under changing.
func (s *Snapshots) reap(keep int) error {
	latest := s.Latest()
	names, err := s.disk.fs.List(s.dir)
	var older []SnapshotInfo
	for _, name := range names {
		if info, ok := parseID(name); ok && name != latest.ID {
			older = append(older, info)
		}
	}
	slices.SortFunc(older, func(a, b SnapshotInfo) int { return cmp.Or(cmp.Compare(b.Index, a.Index), b.Time.Compare(a.Time)) })
	s.hasOlder.Store(keep > 1 && len(older) > 0)
	for _, info := range older[min(keep-1, len(older)):] {
		err = errors.Join(err, s.discard(filepath.Join(s.dir, info.ID)))
	}
	return err
}

// HasSpares reports whether Shed has anything to remove.
func (s *Snapshots) HasSpares() bool {
	first, _ := s.log.bounds()
	return s.hasOlder.Load() || first != 0 && first <= s.Latest().Index
}

// Shed makes room by removing what is only a spare: the older snapshot, and the
// log up to the latest.
func (s *Snapshots) Shed() error {
	s.changing.Lock()
	defer s.changing.Unlock()
	if !s.HasSpares() {
		return nil
	}
	if err := s.reap(1); err != nil {
		return s.disk.wrote(s.dir, err)
	}
	return s.log.remove(0, s.Latest().Index)
}

// DropOlder removes every snapshot but the latest for good, so that no start falls back on one.
func (s *Snapshots) DropOlder() error {
	s.changing.Lock()
	defer s.changing.Unlock()
	return s.disk.wrote(s.dir, errors.Join(s.reap(1), vfs.Sync(s.disk.fs, s.dir)))
}

func (s *Snapshots) adopt(info SnapshotInfo) error {
	s.latest.Store(&info)
	return s.log.rebase(info.Index, info.Term)
}

// Latest describes the newest snapshot. Its Index is 0 if there is none.
func (s *Snapshots) Latest() SnapshotInfo { return *s.latest.Load() }

// List implements raft.SnapshotStore. It offers only the newest: falling back to
// an older one is for Open, which knows whether the log allows it.
func (s *Snapshots) List() ([]*raft.SnapshotMeta, error) {
	latest := s.Latest()
	if latest.ID == "" {
		return nil, nil
	}
	meta, err := readMeta(s.disk.fs, filepath.Join(s.dir, latest.ID))
	if err != nil {
		return nil, err
	}
	return []*raft.SnapshotMeta{&meta.SnapshotMeta}, nil
}

// Open implements raft.SnapshotStore. The reader is an io.Seeker too, and stays
// readable if the snapshot is removed.
func (s *Snapshots) Open(id string) (*raft.SnapshotMeta, io.ReadCloser, error) {
	meta, state, err := openSnapshot(s.disk.fs, filepath.Join(s.dir, id))
	if err != nil && !errors.Is(err, fs.ErrNotExist) { // else replaced by newer ones meanwhile
		return nil, nil, s.disk.fail(fmt.Errorf("%s is damaged: %w. Start the node again: it falls back to an older snapshot if it can",
			filepath.Join(s.dir, id), err))
	}
	return meta, state, err
}

// Create implements raft.SnapshotStore.
func (s *Snapshots) Create(version raft.SnapshotVersion, index, term uint64, members raft.Configuration,
	membersIndex uint64, transport raft.Transport,
) (raft.SnapshotSink, error) {
	// Only the library can encode the field Peers, so one of its stores makes the metadata.
	scratch := raft.NewInmemSnapshotStore()
	if _, err := scratch.Create(version, index, term, members, membersIndex, transport); err != nil {
		return nil, err
	}
	made, err := scratch.List()
	if err != nil {
		return nil, err
	}
	meta := *made[0]
	meta.ID = s.unusedID(term, index)
	created, err := createSink(s, meta)
	if err != nil {
		return nil, err
	}
	return created, nil
}

// unusedID names a new snapshot. The same one may arrive twice in a millisecond.
func (s *Snapshots) unusedID(term, index uint64) string {
	for millis := time.Now().UnixMilli(); ; millis++ {
		id := fmt.Sprintf(idFormat, term, index, millis)
		_, _, err := s.disk.fs.Stat(filepath.Join(s.dir, id))
		if err != nil {
			return id
		}
	}
}
