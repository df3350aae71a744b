package store

import (
	"bytes"
	"crypto/rand"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"path/filepath"

	"github.com/hashicorp/raft"

	"github.com/redoubt-kv/redoubt/fsm"
	"github.com/redoubt-kv/redoubt/fsm/wire"
	"github.com/redoubt-kv/redoubt/raftnode/internal/vfs"
)

const identityFile = "node.json"

// Identity says who a data directory belongs to. The ID is the directory's, not
// the name's: a node that lost its disk forgot its votes, and must come back as
// someone else.
type Identity struct {
	// Format is the highest feature level that the cluster is known to have reached. A
	// release that lacks it must not open the directory.
	Format int    `json:"format"`
	Name   string `json:"name"`
	ID     string `json:"id"` // 16 hex digits
	// LogStore is Segments or Bolt, for good.
	LogStore string `json:"log_store"`
	// Cluster is empty until the node founds or finds one.
	Cluster string `json:"cluster,omitempty"`
	// Founders is the cluster's first membership, on the nodes that were in it.
	Founders []raft.Server `json:"founders,omitempty"`
	// Joined is set once the node has been a member, so that it does not join
	// again after it was removed.
	Joined bool `json:"joined,omitempty"`
	// Shards is how many the cluster was founded with, or 0. It is stored along with Cluster.
	Shards int `json:"shards,omitempty"`
	// OtherGroups are the groups beside 0 whose folders have been made.
	OtherGroups []int `json:"other_groups,omitempty"`
	// Findings are group 0's, and OtherFindings those of other groups, by number.
	Findings
	OtherFindings map[int]Findings `json:"other_findings,omitempty"`
	// SetBack is set once the directory was found to be an older copy of itself.
	SetBack bool `json:"set_back,omitempty"`
	// Cutting is the entry before which a recovery is cutting the log. The node must not run meanwhile.
	Cutting uint64 `json:"cutting,omitempty"`
	// CuttingGroup is whose log that is.
	CuttingGroup int `json:"cutting_group,omitempty"`
	// Recovering is set while a recovery has reached only some of the groups. The node must not run meanwhile.
	Recovering bool `json:"recovering,omitempty"`
}

// Findings is what comparing a group's replicas has shown, as far as it must outlast a restart.
type Findings struct {
	// Diverged is the log index at which the node's state was found to differ.
	Diverged uint64 `json:"diverged,omitempty"`
	// Contested is one at which it differed from a voter's, with no majority for either.
	Contested uint64 `json:"contested,omitempty"`
	// Settled is one at which a majority is known to have agreed.
	Settled uint64 `json:"settled,omitempty"`
	// Copied is the index of an unverified snapshot that arrived, until a majority agrees with this node.
	Copied uint64 `json:"copied,omitempty"`
}

// ServerID returns the node's ID in Raft: name/ID.
func (id Identity) ServerID() string { return id.Name + "/" + id.ID }

// FindingsOf returns the findings of a group.
func (id Identity) FindingsOf(group int) Findings {
	if group == 0 {
		return id.Findings
	}
	return id.OtherFindings[group]
}

// WithFindings returns a copy in which those of a group are replaced.
func (id Identity) WithFindings(group int, f Findings) Identity {
	if group == 0 {
		id.Findings = f
		return id
	}
	others := map[int]Findings{}
	maps.Copy(others, id.OtherFindings) // readers of the stored identity share the old map
	others[group] = f
	id.OtherFindings = others
	return id
}

// CheckRecovery returns an error while a recovery is unfinished.
func (id Identity) CheckRecovery() error {
	switch {
	case id.Cutting != 0 && id.Shards != 0:
		return fmt.Errorf("the cut of this node's log was interrupted: finish it with redoubt recover --shard %d --before %d", id.CuttingGroup, id.Cutting)
	case id.Cutting != 0:
		return fmt.Errorf("the cut of this node's log was interrupted: finish it with redoubt recover --before %d", id.Cutting)
	case id.Recovering:
		return errors.New("the recovery of this node was interrupted: finish it with redoubt recover")
	}
	return nil
}

// identityRecord is the file. Checksum covers Node without its white space.
type identityRecord struct {
	Node     json.RawMessage `json:"node"`
	Checksum uint32          `json:"checksum"`
}

// RandomID returns 16 random hex digits.
func RandomID() string {
	var id [8]byte
	_, _ = rand.Read(id[:]) // documented never to fail
	return hex.EncodeToString(id[:])
}

// readIdentity returns nil for a directory that has none.
func readIdentity(files vfs.FS, dir string) (*Identity, error) {
	path := filepath.Join(dir, identityFile)
	data, err := vfs.ReadFile(files, path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	var (
		record  identityRecord
		id      Identity
		compact bytes.Buffer
	)
	if err := json.Unmarshal(data, &record); err != nil {
		return nil, damaged(path, err)
	}
	err = errors.Join(json.Compact(&compact, record.Node), json.Unmarshal(record.Node, &id))
	switch {
	case id.Format > int(fsm.NewestLevel()):
		return nil, fmt.Errorf("%s has data format %d, but this version of Redoubt reads only up to %d: run a newer one", path, id.Format, fsm.NewestLevel())
	case err != nil:
		return nil, damaged(path, err)
	case wire.Checksum(compact.Bytes()) != record.Checksum:
		return nil, damaged(path, errChecksum)
	}
	return &id, nil
}

// StoredShards returns how many shards the cluster of the data directory dir has. It is not
// known if the directory is new, cannot be read, or has found no cluster yet.
func StoredShards(dir string) (shards int, known bool) {
	id, err := readIdentity(vfs.OS, dir)
	if err != nil || id == nil {
		return 0, false
	}
	return id.Shards, id.Cluster != ""
}

// loadIdentity runs under the directory's lock, with the stores open.
func (s *Store) loadIdentity(made Identity) error {
	id, err := readIdentity(s.disk.fs, s.dir)
	switch {
	case err != nil:
		return err
	case id == nil && s.Epoch == 0 && s.Empty():
		made.ID = RandomID()
		return s.SetIdentity(made)
	case id == nil:
		return damaged(filepath.Join(s.dir, identityFile), fs.ErrNotExist)
	case s.Epoch == 0 && id.Cluster != "":
		return damaged(s.Stable.path, errors.New("its contents are gone"))
	case s.Empty() && id.Joined:
		return damaged(s.Log.path, errors.New("its contents are gone"))
	}
	s.identity.Store(id)
	return nil
}

// Identity returns the node's identity.
func (s *Store) Identity() Identity { return *s.identity.Load() }

// Level returns the identity's Format.
func (s *Store) Level() uint64 { return uint64(s.identity.Load().Format) }

// LevelOf returns the Level of a directory without touching it, or 0 if it has none
// that can be read.
func LevelOf(files vfs.FS, dir string) uint64 {
	id, _ := readIdentity(files, dir) // Open reports the error
	if id == nil {
		return 0
	}
	return uint64(id.Format)
}

// FitsIdentity reports whether the disk has room for SetIdentity, whose failure stops the node.
func (s *Store) FitsIdentity() bool {
	const ampleBytes = 32 << 10
	return s.Room().Free >= ampleBytes
}

// SetIdentity stores id durably. One goroutine at a time may call it.
func (s *Store) SetIdentity(id Identity) error {
	node, err := json.Marshal(id)
	if err != nil {
		return err
	}
	data, err := json.MarshalIndent(identityRecord{node, wire.Checksum(node)}, "", "  ")
	if err != nil {
		return err
	}
	path := filepath.Join(s.dir, identityFile)
	if err := publish(s.disk.fs, path, append(data, '\n')); err != nil {
		return s.disk.wrote(path, err)
	}
	s.identity.Store(&id)
	return nil
}
