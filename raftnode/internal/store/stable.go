package store

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"maps"
	"slices"

	raftboltdb "github.com/hashicorp/raft-boltdb/v2"

	"github.com/redoubt-kv/redoubt/fsm/wire"
	"github.com/redoubt-kv/redoubt/raftnode/internal/vfs"
	"github.com/redoubt-kv/redoubt/raftnode/internal/waitlock"
)

var (
	keyEpoch  = []byte("Epoch")
	keyWrites = []byte("Writes")
)

// Stable is the raft.StableStore. All its values live in one record with one
// checksum: were they separate, a flipped bit in a key would read as a vote
// never cast.
type Stable struct {
	path string
	db   vfs.Record
	mark mark // the count of writes
	disk *disk

	mu     waitlock.Mutex
	values map[string][]byte
}

func openStable(path string, d *disk) (*Stable, error) {
	db, err := openRecord(path, d)
	if err != nil {
		return nil, err
	}
	s := &Stable{path: path, db: db, disk: d, values: map[string][]byte{}}
	if err := guard(s.load); err != nil {
		return nil, errors.Join(damaged(path, err), db.Close())
	}
	if s.mark, err = openMark(path, "write", s.writes(), d); err != nil {
		return nil, errors.Join(err, db.Close())
	}
	return s, nil
}

func (s *Stable) writes() uint64 {
	n, _ := binary.Uvarint(s.values[string(keyWrites)]) // 0 before the first
	return n
}

func (s *Stable) load() error {
	sealed, err := s.db.Load()
	if err != nil || sealed == nil { // new, unless the identity says otherwise
		return err
	}
	record, ok := wire.Unseal(sealed)
	if !ok {
		return errChecksum
	}
	r := wire.NewReader(record)
	for r.More() {
		key := string(r.Bytes())
		s.values[key] = r.Bytes()
	}
	return r.Close()
}

// Set implements raft.StableStore.
func (s *Stable) Set(key, value []byte) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.values[string(key)] = bytes.Clone(value)
	if string(key) == "LastVoteTerm" {
		// Raft sets the candidate next. A crash between two writes would leave the
		// previous candidate with a vote in the new term.
		return nil
	}
	s.values[string(keyWrites)] = binary.AppendUvarint(nil, s.writes()+1)
	var record []byte
	for _, k := range slices.Sorted(maps.Keys(s.values)) {
		record = wire.AppendBytes(wire.AppendBytes(record, []byte(k)), s.values[k])
	}
	return s.disk.write(s.path, 0, func() error {
		if err := s.db.Store(wire.Seal(record)); err != nil {
			return err
		}
		return s.mark.raise(s.writes())
	})
}

// Get implements raft.StableStore.
func (s *Stable) Get(key []byte) ([]byte, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	value, ok := s.values[string(key)]
	if !ok {
		return nil, raftboltdb.ErrKeyNotFound
	}
	return value, nil
}

// SetUint64 implements raft.StableStore.
func (s *Stable) SetUint64(key []byte, value uint64) error {
	return s.Set(key, binary.BigEndian.AppendUint64(nil, value))
}

// GetUint64 implements raft.StableStore.
func (s *Stable) GetUint64(key []byte) (uint64, error) {
	value, err := s.Get(key)
	if err != nil {
		return 0, err
	}
	if len(value) != 8 {
		return 0, fmt.Errorf("%s in %s is not a number", key, s.path)
	}
	return binary.BigEndian.Uint64(value), nil
}
