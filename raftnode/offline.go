package raftnode

import (
	"io"
	"log/slog"
	"time"

	"github.com/redoubt-kv/redoubt/raftnode/internal/offline"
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

func describe(d offline.Directory) Directory {
	id := d.Identity
	return Directory{
		Format: id.Format, Name: id.Name, ID: d.ServerID, Cluster: id.Cluster, Term: d.Term, LogStore: id.LogStore,
		Members:       convert(d.Members, func(m offline.Member) StoredMember { return StoredMember(m) }),
		SnapshotIndex: d.SnapshotIndex, FirstIndex: d.FirstIndex, LastIndex: d.LastIndex,
		LastWrite: d.LastWrite, LastCommandIndex: d.LastCommandIndex,
		DivergedIndex: id.Diverged, DisputedIndex: id.Contested, SetBack: id.SetBack, CuttingIndex: id.Cutting,
		ReplayUnfinished: d.ReplayUnfinished, FatalIndex: d.FatalIndex, Damaged: d.Damaged,
	}
}

// StoredEntry describes an entry of a stopped node's log: its Index, Term, Time, Kind and
// size in Bytes; its Origin, the name of the node whose clients it concerns, or that node's
// ID if it is no member; its CommandCount; and the first of its Commands, which are
// clipped, printable, and without secrets.
type StoredEntry = offline.StoredEntry

// Listing selects the entries of a log whose index is Wanted, and says in Detail how many
// commands of each are shown.
type Listing = offline.Listing

// Loss is what cutting a log removes: so many Entries and Commands, with the times From
// the first command To the last.
type Loss = offline.Loss

// Inspect verifies a data directory, and changes none of its data. If there is a
// snapshot, it is passed to read with its size.
func Inspect(dir string, read func(snapshot io.Reader, size int64) error) (d Directory, err error) {
	found, err := offline.Inspect(dir, read)
	return describe(found), err
}

// InspectCut is Inspect for a directory whose log is to be cut before an entry. It fails if
// RecoverBefore would refuse, and passes to read the snapshot that the node will start from.
func InspectCut(dir string, before uint64, read func(snapshot io.Reader, size int64) error) (d Directory, lost Loss, err error) {
	found, lost, err := offline.InspectCut(dir, before, read)
	return describe(found), lost, err
}

// ListEntries describes entries in a stopped node's directory, in order. It applies none.
func ListEntries(dir string, listing Listing) (entries []StoredEntry, err error) {
	return offline.ListEntries(dir, listing)
}

// Recover makes the stopped node in dir a cluster of its own, with every entry that it
// holds, committed or not. The cluster gets a new ID, so that the old members cannot
// disturb it if they return.
func Recover(dir string, logger *slog.Logger) error { return offline.Recover(dir, logger) }

// RecoverBefore is Recover without the entries from before on, none of which is applied. It
// returns the file that keeps them, unless it only finished a call that was interrupted.
func RecoverBefore(dir string, before uint64, logger *slog.Logger) (keptIn string, err error) {
	return offline.RecoverBefore(dir, before, logger)
}
