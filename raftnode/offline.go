package raftnode

import (
	"io"
	"log/slog"
	"time"

	"github.com/redoubt-kv/redoubt/engine/slot"
	"github.com/redoubt-kv/redoubt/raftnode/internal/offline"
	"github.com/redoubt-kv/redoubt/raftnode/internal/store"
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

	// RecoveryUnfinished says that a recovery was interrupted before it had reached every shard.
	RecoveryUnfinished bool `json:"recovery_unfinished,omitempty"`
	// Shards are in the order of their IDs. If there are any, the fields above are the control group's.
	Shards []StoredGroup `json:"shards,omitempty"`
}

// StoredMember is a member as a node's log records it.
type StoredMember struct {
	Name     string `json:"name"`
	PeerAddr string `json:"peer_addr"`
	Voter    bool   `json:"voter"`
}

// StoredGroup describes the files of one group. The fields that Directory has too mean the same.
type StoredGroup struct {
	ID      int            `json:"id"`
	Slots   []slot.Range   `json:"slots"`
	Term    uint64         `json:"term"`
	Members []StoredMember `json:"members"`

	SnapshotIndex    uint64    `json:"snapshot_index"`
	FirstIndex       uint64    `json:"first_index"`
	LastIndex        uint64    `json:"last_index"`
	LastWrite        time.Time `json:"last_write,omitzero"`
	LastCommandIndex uint64    `json:"last_command_index,omitempty"`

	DivergedIndex    uint64   `json:"diverged_index,omitempty"`
	DisputedIndex    uint64   `json:"disputed_index,omitempty"`
	ReplayUnfinished bool     `json:"replay_unfinished,omitempty"`
	FatalIndex       uint64   `json:"fatal_index,omitempty"`
	CuttingIndex     uint64   `json:"cutting_index,omitempty"`
	Damaged          []string `json:"damaged,omitempty"`
}

// Groups returns group 0, and then the Shards.
func (d Directory) Groups() []StoredGroup {
	control := StoredGroup{
		Slots: slot.Even(len(d.Shards)).Ranges(0), Term: d.Term, Members: d.Members,
		SnapshotIndex: d.SnapshotIndex, FirstIndex: d.FirstIndex, LastIndex: d.LastIndex,
		LastWrite: d.LastWrite, LastCommandIndex: d.LastCommandIndex,
		DivergedIndex: d.DivergedIndex, DisputedIndex: d.DisputedIndex, CuttingIndex: d.CuttingIndex,
		ReplayUnfinished: d.ReplayUnfinished, FatalIndex: d.FatalIndex, Damaged: d.Damaged,
	}
	return append([]StoredGroup{control}, d.Shards...)
}

func describe(d offline.Directory) Directory {
	id := d.Identity
	control := describeGroup(id, d.Group)
	return Directory{
		Format: id.Format, Name: id.Name, ID: d.ServerID, Cluster: id.Cluster, Term: d.Term, LogStore: id.LogStore, Members: control.Members,
		SnapshotIndex: d.SnapshotIndex, FirstIndex: d.FirstIndex, LastIndex: d.LastIndex,
		LastWrite: d.LastWrite, LastCommandIndex: d.LastCommandIndex,
		DivergedIndex: id.Diverged, DisputedIndex: id.Contested, SetBack: id.SetBack, CuttingIndex: control.CuttingIndex,
		ReplayUnfinished: d.ReplayUnfinished, FatalIndex: d.FatalIndex, Damaged: d.Damaged, RecoveryUnfinished: id.Recovering,
		Shards: convert(d.Shards, func(g offline.Group) StoredGroup { return describeGroup(id, g) }),
	}
}

func describeGroup(id store.Identity, g offline.Group) StoredGroup {
	findings := id.FindingsOf(g.Number)
	described := StoredGroup{
		ID: g.Number, Slots: slot.Even(id.Shards).Ranges(g.Number), Term: g.Term,
		Members:       convert(g.Members, func(m offline.Member) StoredMember { return StoredMember(m) }),
		SnapshotIndex: g.SnapshotIndex, FirstIndex: g.FirstIndex, LastIndex: g.LastIndex,
		LastWrite: g.LastWrite, LastCommandIndex: g.LastCommandIndex,
		DivergedIndex: findings.Diverged, DisputedIndex: findings.Contested,
		ReplayUnfinished: g.ReplayUnfinished, FatalIndex: g.FatalIndex, Damaged: g.Damaged,
	}
	if id.CuttingGroup == g.Number {
		described.CuttingIndex = id.Cutting
	}
	return described
}

// StoredEntry describes an entry of a stopped node's log: its Index, Term, Time, Kind and
// size in Bytes; its Origin, the name of the node whose clients it concerns, or that node's
// ID if it is no member; its CommandCount; and the first of its Commands, which are
// clipped, printable, and without secrets.
type StoredEntry = offline.StoredEntry

// Listing selects the entries of a Group's log whose index is Wanted, and says in Detail how many
// commands of each are shown.
type Listing = offline.Listing

// Loss is what cutting a log removes: so many Entries and Commands, with the times From
// the first command To the last.
type Loss = offline.Loss

// Cut is where a recovery cuts the log of one Group: Before an entry. The zero value cuts nothing.
type Cut = offline.Cut

// SnapshotReader is given the snapshot of a group, and its size.
type SnapshotReader = offline.SnapshotReader

// StoredShards returns how many shards the cluster of a data directory has, or 0, without
// verifying or locking it. It is not known until the node has found its cluster.
func StoredShards(dir string) (shards int, known bool) { return store.StoredShards(dir) }

// Inspect verifies a data directory, and changes none of its data. If group 0 has a
// snapshot, it is passed to read with its size.
func Inspect(dir string, read func(snapshot io.Reader, size int64) error) (d Directory, err error) {
	return InspectGroups(dir, ofControl(read))
}

// InspectGroups is Inspect, and passes on the snapshot of every group that has one.
func InspectGroups(dir string, read SnapshotReader) (d Directory, err error) {
	found, err := offline.Inspect(dir, read)
	return describe(found), err
}

func ofControl(read func(io.Reader, int64) error) SnapshotReader {
	return func(group int, snapshot io.Reader, size int64) error {
		if group != 0 || read == nil {
			return nil
		}
		return read(snapshot, size)
	}
}

// InspectCut is InspectGroups for a directory that is to be recovered. It fails if RecoverCut
// would refuse, and passes to read the snapshots that the node will start from.
func InspectCut(dir string, cut Cut, read SnapshotReader) (d Directory, lost Loss, err error) {
	found, lost, err := offline.InspectCut(dir, cut, read)
	return describe(found), lost, err
}

// ListEntries describes entries in a stopped node's directory, in order. It applies none.
func ListEntries(dir string, listing Listing) (entries []StoredEntry, err error) {
	return offline.ListEntries(dir, listing)
}

// Recover makes the stopped node in dir a cluster of its own, with every entry that it
// holds in any group, committed or not. The cluster gets a new ID, so that the old members
// cannot disturb it if they return.
func Recover(dir string, logger *slog.Logger) error {
	_, err := RecoverCut(dir, Cut{}, logger)
	return err
}

// RecoverCut is Recover without the entries that are cut, none of which is applied. It
// returns the file that keeps them, unless it only finished a call that was interrupted.
func RecoverCut(dir string, cut Cut, logger *slog.Logger) (keptIn string, err error) {
	return offline.Recover(dir, cut, logger)
}
