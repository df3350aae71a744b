package store

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"time"

	"github.com/hashicorp/go-hclog"
	"github.com/hashicorp/raft"

	"github.com/redoubt-kv/redoubt/fsm/wire"
)

const (
	// With the log kept back to the older snapshot, losing the newer loses nothing.
	keptSnapshots = 2
	// metaSumFile holds a checksum of the metadata, which the library stores without.
	metaSumFile = "meta.crc"
)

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
	files  *raft.FileSnapshotStore
	log    *Log
	disk   *disk
	latest atomic.Pointer[SnapshotInfo]
}

func openSnapshots(group string, log *Log, d *disk, logger *slog.Logger) (*Snapshots, error) {
	if err := os.MkdirAll(filepath.Join(group, "snapshots"), 0o700); err != nil {
		return nil, err
	}
	files, err := raft.NewFileSnapshotStoreWithLogger(group, keptSnapshots, hclog.NewNullLogger())
	if err != nil {
		return nil, err
	}
	s := &Snapshots{dir: filepath.Join(group, "snapshots"), files: files, log: log, disk: d}
	latest, unsound, err := s.survey()
	if err != nil {
		return nil, err
	}
	if !d.readOnly { // the log is about to rely on a name that a killed process may not have synced
		if err := d.wrote(s.dir, syncPath(s.dir)); err != nil {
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
	return os.RemoveAll(path)
}

type unsoundSnapshot struct {
	SnapshotInfo
	path  string
	cause error
}

// survey verifies every snapshot, and removes those left unfinished by a crash.
func (s *Snapshots) survey() (latest SnapshotInfo, unsound []unsoundSnapshot, err error) {
	dirs, err := os.ReadDir(s.dir)
	if err != nil {
		return latest, nil, err
	}
	for _, dir := range dirs {
		path := filepath.Join(s.dir, dir.Name())
		if strings.HasSuffix(path, ".tmp") {
			if err := s.discard(path); err != nil {
				return latest, nil, err
			}
			continue
		}
		info := SnapshotInfo{ID: dir.Name()}
		var millis int64
		if _, err := fmt.Sscanf(dir.Name(), "%d-%d-%d", &info.Term, &info.Index, &millis); err != nil {
			continue // not ours
		}
		meta, state, err := s.open(dir.Name())
		if err != nil {
			unsound = append(unsound, unsoundSnapshot{info, path, err})
			continue
		}
		_ = state.Close() // only read
		if info.Bytes, info.Time = meta.Size, time.UnixMilli(millis); info.Index >= latest.Index {
			latest = info
		}
	}
	return latest, unsound, nil
}

func metaSum(index, term uint64, members raft.Configuration, membersIndex uint64, size int64) []byte {
	sum := wire.Checksum(wire.AppendUints(nil, index, term, membersIndex, uint64(size)), raft.EncodeConfiguration(members))
	return fmt.Appendf(nil, "%08x\n", sum)
}

// open verifies both checksums.
func (s *Snapshots) open(id string) (*raft.SnapshotMeta, io.ReadCloser, error) {
	stored, err := os.ReadFile(filepath.Join(s.dir, id, metaSumFile))
	if err != nil {
		return nil, nil, err
	}
	meta, state, err := s.files.Open(id)
	if err != nil {
		return nil, nil, fmt.Errorf("state.bin or meta.json: %w", err)
	}
	if meta.ID != id || meta.Version != raft.SnapshotVersionMax ||
		!bytes.Equal(stored, metaSum(meta.Index, meta.Term, meta.Configuration, meta.ConfigurationIndex, meta.Size)) {
		return nil, nil, errors.Join(fmt.Errorf("meta.json: %w", errChecksum), state.Close())
	}
	return meta, state, nil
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
	all, err := s.files.List()
	return all[:min(len(all), 1)], err
}

// Open implements raft.SnapshotStore.
func (s *Snapshots) Open(id string) (*raft.SnapshotMeta, io.ReadCloser, error) {
	meta, state, err := s.open(id)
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
	file, err := s.files.Create(version, index, term, members, membersIndex, transport)
	if err != nil {
		return nil, s.disk.wrote(s.dir, err)
	}
	return &sink{SnapshotSink: file, store: s, info: SnapshotInfo{ID: file.ID(), Index: index, Term: term}, members: members, membersIndex: membersIndex}, nil
}
