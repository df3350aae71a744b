// Package offline reads and repairs the data directory of a stopped node. It never applies
// an entry.
//
// Each call locks the directory, so it fails while a node runs there, and does all its
// work on the caller's goroutine. Only the calls that recover change any data, and a
// crash in one of those leaves a directory on which a second call finishes the work.
package offline

import (
	"errors"
	"fmt"
	"io"
	"math"
	"time"

	"github.com/hashicorp/raft"

	"github.com/redoubt-kv/redoubt/fsm"
	"github.com/redoubt-kv/redoubt/raftnode/internal/roster"
	"github.com/redoubt-kv/redoubt/raftnode/internal/store"
	"github.com/redoubt-kv/redoubt/raftnode/internal/vfs"
)

// Directory is what a stopped node's files say. raftnode.Directory documents the fields.
type Directory struct {
	Identity store.Identity
	ServerID string
	// Group is group 0. Shards are in order, and lack those that the node has yet to open.
	Group
	Shards []Group
}

// Group is what one group's files say.
type Group struct {
	Number  int
	Term    uint64
	Members []Member

	SnapshotIndex, FirstIndex, LastIndex uint64
	LastWrite                            time.Time
	LastCommandIndex                     uint64

	ReplayUnfinished bool
	FatalIndex       uint64
	Damaged          []string
}

// Member is a member as of the last entry.
type Member struct {
	Name, PeerAddr string
	Voter          bool
}

// SnapshotReader is given a group's snapshot, and its size. It may be nil.
type SnapshotReader func(group int, snapshot io.Reader, size int64) error

// Inspect verifies a data directory, and changes none of its data. Each group's snapshot, if
// it has one, is passed to read.
func Inspect(dir string, read SnapshotReader) (d Directory, err error) {
	f, err := openReadOnly(vfs.OS, dir)
	if err != nil {
		return d, err
	}
	defer func() { err = errors.Join(err, f.close()) }()
	return f.describe(read)
}

func (f *folders) describe(read SnapshotReader) (d Directory, err error) {
	d.Identity = f.store.Identity()
	d.ServerID = d.Identity.ServerID()
	d.Group, err = f.groups[0].describe(read)
	for _, shard := range f.groups[1:] {
		if err != nil {
			break
		}
		var described Group
		described, err = shard.describe(read)
		d.Shards = append(d.Shards, described)
	}
	return d, err
}

func (g folder) describe(read SnapshotReader) (Group, error) {
	whole, err := readHistory(g, uncut, read)
	d := Group{
		Number: g.number, Term: g.Term(), SnapshotIndex: g.SnapshotIndex(), Damaged: g.Snapshots.Damaged,
		LastWrite: whole.lastWrite, LastCommandIndex: whole.lastCommand,
		ReplayUnfinished: g.Replay.Unfinished, FatalIndex: g.Replay.Died,
	}
	d.FirstIndex, _ = g.Log.FirstIndex()
	d.LastIndex, _ = g.LastEntry()
	for _, s := range whole.members.Servers {
		d.Members = append(d.Members, Member{roster.NameOf(s.ID), string(s.Address), s.Suffrage == raft.Voter})
	}
	return d, g.blame(err)
}

// uncut is an index beyond every log.
const uncut = math.MaxUint64

// history is what a group's snapshot and log say before some entry.
type history struct {
	members     raft.Configuration
	opened      bool // a leader has begun its work
	lastWrite   time.Time
	lastCommand uint64
	lost        Loss // is the rest
}

// readHistory verifies every entry, and applies none. It passes the newest snapshot before that entry to read.
func readHistory(st folder, before uint64, read SnapshotReader) (h history, err error) {
	base, err := st.SnapshotBefore(before)
	if err != nil {
		return h, err
	}
	if base.Index != 0 {
		meta, snapshot, err := st.Snapshots.Open(base.ID)
		if err != nil {
			return h, err
		}
		h.members, h.opened = meta.Configuration, true
		if read != nil {
			err = read(st.number, snapshot, meta.Size)
		}
		if err := errors.Join(err, snapshot.Close()); err != nil {
			return h, fmt.Errorf("snapshot %s: %w", base.ID, err)
		}
	}
	last, _ := st.Log.LastIndex()
	for index := st.FirstIndex(); index <= last; index++ {
		e, summary, err := readEntry(st, index, fsm.Detail{})
		if err != nil {
			return h, err
		}
		if index >= before {
			h.lost.add(summary)
			continue
		}
		h.opened = h.opened || summary.Kind == fsm.OpenEntry
		if !summary.Time.IsZero() {
			h.lastWrite = summary.Time
		}
		if summary.Commands > 0 {
			h.lastCommand = index
		}
		if e.Type == raft.LogConfiguration && index > base.Index {
			h.members = raft.DecodeConfiguration(e.Data)
		}
	}
	return h, nil
}
