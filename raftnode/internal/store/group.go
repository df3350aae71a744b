package store

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"path/filepath"
	"slices"

	"github.com/redoubt-kv/redoubt/raftnode/internal/vfs"
)

// Group is one Raft group's folder in the data directory.
type Group struct {
	Log       *Log
	Stable    *Stable
	Snapshots *Snapshots
	Replay    *Replay

	home string // holds the folders of diverged states and of cut entries
	disk *disk
}

func groupDir(number int) string { return fmt.Sprint("group-", number) }

// checkFilesExist is for the folder of a group that has run before. Without a file it would
// start over empty, and the node forget what it promised.
func checkFilesExist(files vfs.FS, dir, logStore string) error {
	for _, file := range []string{stableFile, logPaths[logStore]} {
		path := filepath.Join(dir, file)
		size, isDir, err := files.Stat(path)
		if errors.Is(err, fs.ErrNotExist) || err == nil && size == 0 && !isDir {
			return damaged(path, errors.New("it is missing or empty"))
		}
	}
	return nil
}

// OpenGroup opens the folder of a group other than 0, or creates it unless Identity.OtherGroups
// has the number. The caller adds it there before the group runs, and closes it before the Store.
func (s *Store) OpenGroup(number int, logger *slog.Logger) (*Group, error) {
	if number <= 0 {
		return nil, fmt.Errorf("cannot open group %d beside group 0", number)
	}
	dir := filepath.Join(s.dir, groupDir(number))
	if id := s.Identity(); slices.Contains(id.OtherGroups, number) {
		if err := checkFilesExist(s.disk.fs, dir, id.LogStore); err != nil {
			return nil, err
		}
	}
	g := &Group{home: dir, disk: s.disk.share()}
	if !g.disk.readOnly {
		if err := g.disk.fs.MkdirAll(dir); err != nil {
			return nil, err
		}
	}
	err := g.openFiles(dir, s.Identity().LogStore, logger)
	if err == nil && !g.disk.readOnly {
		err = errors.Join(vfs.Sync(g.disk.fs, dir), vfs.Sync(g.disk.fs, s.dir))
	}
	if err != nil {
		return nil, errors.Join(err, g.Close())
	}
	return g, nil
}

func (g *Group) openFiles(dir, logStore string, logger *slog.Logger) (err error) {
	g.Stable, err = openStable(filepath.Join(dir, stableFile), g.disk)
	if err != nil {
		return err
	}
	g.Log, err = openLog(filepath.Join(dir, logPaths[logStore]), logStore, g.disk, g.Stable.Flush)
	if err != nil {
		return err
	}
	g.Snapshots, err = openSnapshots(dir, g.Log, g.disk, logger)
	if err != nil {
		return err
	}
	last, _ := g.LastEntry()
	g.Replay = openReplay(g.disk.fs, dir, last)
	return nil
}

// Empty reports whether the group holds neither log entries nor a snapshot.
func (g *Group) Empty() bool {
	last, _ := g.Log.LastIndex()
	return last == 0 && g.Snapshots.Latest().Index == 0
}

// FirstIndex returns the first entry that the log holds, or the one after the latest
// snapshot if it holds none.
func (g *Group) FirstIndex() uint64 {
	first, _ := g.Log.bounds()
	return cmp.Or(first, g.Snapshots.Latest().Index+1)
}

// LastEntry returns the last entry of the log or of the latest snapshot, whichever
// is later. It does not wait for a write, so the entry may not be synced yet.
func (g *Group) LastEntry() (index, term uint64) {
	l := g.Log
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.last > l.base {
		return l.last, l.lastTerm
	}
	return l.base, l.baseTerm
}

// SnapshotIndex returns the index of the latest snapshot, or 0.
func (g *Group) SnapshotIndex() uint64 { return g.Snapshots.Latest().Index }

// Term returns the term that Raft has stored, or 0 before the first election.
func (g *Group) Term() uint64 {
	term, _ := g.Stable.GetUint64([]byte(keyTerm)) // fails only if there is none
	return term
}

// SetTerm stores Raft's term while Raft is not running.
func (g *Group) SetTerm(term uint64) error { return g.Stable.SetUint64([]byte(keyTerm), term) }

// OnFailure sets what is called, on the goroutine that met it, with a failed write
// or damage found after opening. It may end that goroutine. Group 0's is also called
// for the identity.
func (g *Group) OnFailure(handle func(error)) { g.disk.onFailure = handle }

// Close stores the current term, and closes the files.
func (g *Group) Close() (err error) {
	if g.Replay != nil {
		g.Replay.close()
	}
	if g.Log != nil {
		err = g.Log.close()
	}
	if g.Stable != nil {
		err = errors.Join(err, g.Stable.close())
	}
	return err
}
