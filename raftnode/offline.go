package raftnode

import (
	"errors"
	"fmt"
	"io"
	"math"
	"time"

	"github.com/hashicorp/raft"

	"github.com/redoubt-kv/redoubt/fsm"
	"github.com/redoubt-kv/redoubt/raftnode/internal/store"
	"github.com/redoubt-kv/redoubt/raftnode/internal/vfs"
)

// Directory describes the data directory of a stopped node.
type Directory struct {
	Format  int    `json:"format"`
	Name    string `json:"name"`
	ID      string `json:"id"`
	Cluster string `json:"cluster"`
	Term    uint64 `json:"term"`
	// LogStore is "segments" or "bolt".
	LogStore string `json:"log_store"`
	// Members are as of the last entry.
	Members []StoredMember `json:"members"`

	SnapshotIndex uint64 `json:"snapshot_index"`
	FirstIndex    uint64 `json:"first_index"`
	LastIndex     uint64 `json:"last_index"`
	// LastWrite is the time in the newest entry that has one.
	LastWrite     time.Time `json:"last_write,omitzero"`
	DivergedIndex uint64    `json:"diverged_index,omitempty"`
	// DisputedIndex is an entry at which its data differed from a voter's, with no majority for either.
	DisputedIndex uint64 `json:"disputed_index,omitempty"`
	// SetBack says that the directory was found to be an older copy of itself.
	SetBack bool `json:"set_back,omitempty"`
	// LastCommandIndex is the newest entry with a client's command.
	LastCommandIndex uint64 `json:"last_command_index,omitempty"`
	// ReplayUnfinished says that a start died while it applied the log, and that none has got through since.
	ReplayUnfinished bool `json:"replay_unfinished,omitempty"`
	// FatalIndex is the entry at which the last start died. Only one that found ReplayUnfinished notes it.
	FatalIndex uint64 `json:"fatal_index,omitempty"`
	// CuttingIndex is the entry before which an interrupted recovery was cutting the log.
	CuttingIndex uint64 `json:"cutting_index,omitempty"`
	// Damaged lists snapshots that the node can do without.
	Damaged []string `json:"damaged,omitempty"`
}

// StoredMember is a member as a node's log records it.
type StoredMember struct {
	Name     string `json:"name"`
	PeerAddr string `json:"peer_addr"`
	Voter    bool   `json:"voter"`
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
		Format: identity.Format, Name: identity.Name, ID: serverID(identity), Cluster: identity.Cluster, LogStore: identity.LogStore,
		SnapshotIndex: latest.Index, DivergedIndex: identity.Diverged, DisputedIndex: identity.Contested,
		SetBack: identity.SetBack, Damaged: st.Snapshots.Damaged,
		LastWrite: whole.lastWrite, LastCommandIndex: whole.lastCommand, CuttingIndex: identity.Cutting,
		ReplayUnfinished: st.Replay.Unfinished, FatalIndex: st.Replay.Died,
	}
	d.Term, _ = st.Stable.GetUint64([]byte(keyTerm)) // 0 before the first election
	d.FirstIndex, _ = st.Log.FirstIndex()
	d.LastIndex, _ = st.LastEntry()
	for _, s := range whole.members.Servers {
		d.Members = append(d.Members, StoredMember{nameOf(s.ID), string(s.Address), s.Suffrage == raft.Voter})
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
