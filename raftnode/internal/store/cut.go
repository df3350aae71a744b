package store

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"path/filepath"

	"github.com/hashicorp/raft"

	"github.com/redoubt-kv/redoubt/raftnode/internal/vfs"
)

const cutDir = "cut"

// SnapshotBefore returns the snapshot from which the log leads up to the entry before
// index. It is the zero value if the log does so from its very start.
func (s *Store) SnapshotBefore(index uint64) (base SnapshotInfo, err error) {
	latest := s.Snapshots.Latest()
	if latest.Index < index {
		return latest, nil
	}
	names, err := s.disk.fs.List(s.Snapshots.dir)
	if err != nil {
		return base, err
	}
	for _, name := range names {
		info, ok := parseID(name)
		if !ok || info.Index >= index || info.Index <= base.Index {
			continue
		}
		meta, state, err := openSnapshot(s.disk.fs, filepath.Join(s.Snapshots.dir, name))
		if err == nil {
			_ = state.Close() // only read
			base, base.Bytes = info, meta.Size
		}
	}
	if !s.Log.holds(base.Index+1) || !s.Log.holds(latest.Index) {
		return base, fmt.Errorf("the snapshot of entry %d already holds the effect of entry %d, and nothing older leads up to that: "+
			"try another node, or restore a backup", latest.Index, index)
	}
	return base, nil
}

// KeepTail copies the entries from index on to a file that nothing reads, one JSON object a line.
func (s *Store) KeepTail(index uint64) (path string, err error) {
	dir := filepath.Join(s.dir, cutDir)
	path = filepath.Join(dir, fmt.Sprintf("%s-%d.jsonl", s.Identity().Cluster, index))
	err = s.disk.fs.MkdirAll(dir)
	if err == nil {
		err = s.writeAside(path+tmpSuffix, func(w io.Writer) error { return s.writeTail(w, index) })
	}
	if err == nil {
		err = s.disk.fs.Rename(path+tmpSuffix, path)
	}
	if err != nil {
		return "", fmt.Errorf("keeping the entries to be cut in %s: %w", dir, errors.Join(err, s.disk.fs.RemoveAll(path+tmpSuffix)))
	}
	return path, errors.Join(vfs.Sync(s.disk.fs, dir), vfs.Sync(s.disk.fs, s.dir))
}

func (s *Store) writeTail(w io.Writer, index uint64) error {
	encoder := json.NewEncoder(w)
	for ; s.Log.holds(index); index++ {
		var e raft.Log
		if err := s.Log.GetLog(index, &e); err != nil {
			return err
		}
		if err := encoder.Encode(map[string]any{"index": e.Index, "term": e.Term, "type": e.Type, "data": e.Data}); err != nil {
			return err
		}
	}
	return nil
}

// CutBefore removes the entries from index on, and the snapshots that hold their effect.
// After a crash the directory opens, and a second call finishes the work.
func (s *Store) CutBefore(index uint64) error {
	base, err := s.SnapshotBefore(index)
	if err != nil {
		return err
	}
	// The snapshots go first, since Open drops a log that does not reach the latest.
	if err := s.Snapshots.dropAfter(base); err != nil {
		return err
	}
	s.Replay.end()
	_, last := s.Log.bounds()
	return s.Log.remove(index, last)
}

// dropAfter makes base the latest snapshot.
func (s *Snapshots) dropAfter(base SnapshotInfo) error {
	names, err := s.disk.fs.List(s.dir)
	if err != nil {
		return err
	}
	for _, name := range names {
		info, ok := parseID(name)
		if !ok || info.Index <= base.Index {
			continue
		}
		// Under its own name, a half-removed snapshot would pass for damage.
		path := filepath.Join(s.dir, name)
		if err := s.disk.fs.Rename(path, path+tmpSuffix); err != nil {
			return err
		}
		if err := vfs.Sync(s.disk.fs, s.dir); err != nil {
			return err
		}
		if err := s.discard(path + tmpSuffix); err != nil {
			return err
		}
	}
	return s.adopt(base)
}
