package raftnode

import (
	"errors"
	"fmt"
	"io"
	"log/slog"
	"slices"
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
	d, _, err = describe(st, read)
	return d, err
}

func describe(st *store.Store, read func(io.Reader, int64) error) (d Directory, members raft.Configuration, err error) {
	identity, latest := st.Identity(), st.Snapshots.Latest()
	d = Directory{
		Format: identity.Format, Name: identity.Name, ID: serverID(identity), Cluster: identity.Cluster, LogStore: identity.LogStore,
		SnapshotIndex: latest.Index, DivergedIndex: identity.Diverged, DisputedIndex: identity.Contested,
		SetBack: identity.SetBack, Damaged: st.Snapshots.Damaged,
	}
	d.Term, _ = st.Stable.GetUint64([]byte(keyTerm)) // 0 before the first election
	d.FirstIndex, _ = st.Log.FirstIndex()
	d.LastIndex, _ = st.Log.LastIndex()
	if latest.Index != 0 {
		meta, snapshot, err := st.Snapshots.Open(latest.ID)
		if err != nil {
			return d, members, err
		}
		if members = meta.Configuration; read != nil {
			err = read(snapshot, meta.Size)
		}
		if err := errors.Join(err, snapshot.Close()); err != nil {
			return d, members, fmt.Errorf("snapshot %s: %w", latest.ID, err)
		}
	}
	for index := d.FirstIndex; index != 0 && index <= d.LastIndex; index++ {
		var e raft.Log
		var stamp int64
		if err = st.Log.GetLog(index, &e); err == nil && e.Type == raft.LogCommand {
			stamp, err = fsm.CheckEntry(e.Data)
		}
		if err != nil {
			return d, members, fmt.Errorf("log entry %d: %w", index, err)
		}
		if stamp != 0 {
			d.LastWrite = time.UnixMilli(stamp).UTC()
		}
		if e.Type == raft.LogConfiguration && index > latest.Index {
			members = raft.DecodeConfiguration(e.Data)
		}
	}
	for _, s := range members.Servers {
		d.Members = append(d.Members, StoredMember{nameOf(s.ID), string(s.Address), s.Suffrage == raft.Voter})
	}
	d.LastIndex = max(d.LastIndex, latest.Index)
	return d, members, nil
}

// Recover makes the stopped node in dir a cluster of its own, with every entry
// that it holds, committed or not.
//
// The cluster gets a new ID, so that the old members cannot disturb it if they
// return. Raft's RecoverCluster would need the whole state in memory; appending
// the new membership to the log does the same once the node starts.
func Recover(dir string, logger *slog.Logger) (err error) {
	if _, err := Inspect(dir, nil); err != nil { // Open would make a directory of a wrong path
		return err
	}
	st, err := store.Open(vfs.OS, dir, "", "", logger)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, st.Close()) }()
	d, members, err := describe(st, nil)
	if err != nil {
		return err
	}
	i := slices.IndexFunc(members.Servers, func(s raft.Server) bool { return string(s.ID) == d.ID })
	switch {
	case i < 0:
		return errors.New("this node is no member of a cluster: recover from another")
	case d.DivergedIndex != 0:
		return errors.New("this node's data was found to differ from the majority's: recover from another, or restore a backup")
	case d.SetBack:
		return errors.New("this node's data directory was set back to an older copy: recover from another, or restore a backup")
	}
	self := raft.Server{ID: members.Servers[i].ID, Address: members.Servers[i].Address}
	identity, term := st.Identity(), d.Term+1
	identity.Cluster, identity.Founders, identity.Joined = store.RandomID(), nil, true
	// Its data is the new cluster's by decree, and the old one may have agreed beyond its log.
	identity.Contested, identity.Settled, identity.Copied = 0, 0, 0
	if err := st.SetIdentity(identity); err != nil {
		return err
	}
	if err := st.Stable.SetUint64([]byte(keyTerm), term); err != nil {
		return err
	}
	return st.Log.StoreLogs([]*raft.Log{
		{Index: d.LastIndex + 1, Term: term, Type: raft.LogConfiguration, Data: raft.EncodeConfiguration(raft.Configuration{Servers: []raft.Server{self}})},
		{Index: d.LastIndex + 2, Term: term, Type: raft.LogCommand, Data: fsm.Recovered().Stamp(time.Now().UnixMilli())},
	})
}
