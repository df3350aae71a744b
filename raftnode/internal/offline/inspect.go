// Package offline reads and repairs the data directory of a stopped node. It knows only
// group 0, and never applies an entry.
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
	Term     uint64
	Members  []Member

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

// Inspect verifies a data directory, and changes none of its data. If there is a
// snapshot, it is passed to read with its size.
func Inspect(dir string, read func(snapshot io.Reader, size int64) error) (d Directory, err error) {
	st, err := store.OpenReadOnly(vfs.OS, dir)
	if err != nil {
		return d, err
	}
	defer func() { err = errors.Join(err, st.Close()) }()
	return describe(st, read)
}

func describe(st *store.Store, read func(io.Reader, int64) error) (Directory, error) {
	identity, latest := st.Identity(), st.Snapshots.Latest()
	whole, err := readHistory(st, uncut, read)
	d := Directory{
		Identity: identity, ServerID: identity.ServerID(), SnapshotIndex: latest.Index, Damaged: st.Snapshots.Damaged,
		LastWrite: whole.lastWrite, LastCommandIndex: whole.lastCommand,
		ReplayUnfinished: st.Replay.Unfinished, FatalIndex: st.Replay.Died,
	}
	d.Term = st.Term()
	d.FirstIndex, _ = st.Log.FirstIndex()
	d.LastIndex, _ = st.LastEntry()
	for _, s := range whole.members.Servers {
		d.Members = append(d.Members, Member{roster.NameOf(s.ID), string(s.Address), s.Suffrage == raft.Voter})
	}
	return d, err
}

// uncut is an index beyond every log.
const uncut = math.MaxUint64

// history is what a directory's snapshot and log say before some entry.
type history struct {
	members     raft.Configuration
	opened      bool // a leader has begun its work
	lastWrite   time.Time
	lastCommand uint64
	lost        Loss // is the rest
}

// readHistory verifies every entry, and applies none. It passes the newest snapshot before that entry to read.
func readHistory(st *store.Store, before uint64, read func(io.Reader, int64) error) (h history, err error) {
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
			err = read(snapshot, meta.Size)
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
