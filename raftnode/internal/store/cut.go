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
func (g *Group) SnapshotBefore(index uint64) (base SnapshotInfo, err error) {
	latest := g.Snapshots.Latest()
	if latest.Index < index {
		return latest, nil
	}
	names, err := g.disk.fs.List(g.Snapshots.dir)
	if err != nil {
		return base, err
	}
	for _, name := range names {
		info, ok := parseID(name)
		if !ok || info.Index >= index || info.Index <= base.Index {
			continue
		}
		meta, state, err := openSnapshot(g.disk.fs, filepath.Join(g.Snapshots.dir, name))
		if err == nil {
			_ = state.Close() // only read
			base, base.Bytes = info, meta.Size
		}
	}
	if !g.Log.holds(base.Index+1) || !g.Log.holds(latest.Index) {
		return base, fmt.Errorf("the snapshot of entry %d already holds the effect of entry %d, and nothing older leads up to that: "+
			"try another node, or restore a backup", latest.Index, index)
	}
	return base, nil
}

// KeepTail copies the entries from index on to a file that nothing reads, one JSON object a line.
// The file is named for the cluster that they were of.
func (g *Group) KeepTail(cluster string, index uint64) (path string, err error) {
	dir := filepath.Join(g.home, cutDir)
	path = filepath.Join(dir, fmt.Sprintf("%s-%d.jsonl", cluster, index))
	err = g.disk.fs.MkdirAll(dir)
	if err == nil {
		err = g.writeAside(path+tmpSuffix, func(w io.Writer) error { return g.writeTail(w, index) })
	}
	if err == nil {
		err = g.disk.fs.Rename(path+tmpSuffix, path)
	}
	if err != nil {
		return "", fmt.Errorf("keeping the entries to be cut in %s: %w", dir, errors.Join(err, g.disk.fs.RemoveAll(path+tmpSuffix)))
	}
	return path, errors.Join(vfs.Sync(g.disk.fs, dir), vfs.Sync(g.disk.fs, g.home))
}

func (g *Group) writeTail(w io.Writer, index uint64) error {
	encoder := json.NewEncoder(w)
	for ; g.Log.holds(index); index++ {
		var e raft.Log
		if err := g.Log.GetLog(index, &e); err != nil {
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
func (g *Group) CutBefore(index uint64) error {
	base, err := g.SnapshotBefore(index)
	if err != nil {
		return err
	}
	// The snapshots go first, since Open drops a log that does not reach the latest.
	if err := g.Snapshots.dropAfter(base); err != nil {
		return err
	}
	g.Replay.end()
	_, last := g.Log.bounds()
	return g.Log.remove(index, last)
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
