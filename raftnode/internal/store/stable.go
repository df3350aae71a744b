package store

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"
	"sync/atomic"

	raftboltdb "github.com/hashicorp/raft-boltdb/v2"

	"github.com/redoubt-kv/redoubt/fsm/wire"
	"github.com/redoubt-kv/redoubt/raftnode/internal/vfs"
	"github.com/redoubt-kv/redoubt/raftnode/internal/waitlock"
)

var (
	keyEpoch  = []byte("Epoch")
	keyWrites = []byte("Writes")
)

// Raft's keys.
const (
	keyTerm          = "CurrentTerm"
	keyVoteTerm      = "LastVoteTerm"
	keyVoteCandidate = "LastVoteCand"
)

// Stable is the raft.StableStore. All its values live in one record with one
// checksum: were they separate, a flipped bit in a key would read as a vote
// never cast.
//
// A new term reaches the disk with the next vote or Flush. That saves a candidate
// and each of its voters a write, which on slow disks decides whether an election
// ends before its timeout.
type Stable struct {
	path string
	db   vfs.Record
	mark mark // the count of writes
	disk *disk

	writing waitlock.Mutex // taken before mu
	broken  bool           // under writing
	pending atomic.Bool    // values has a change that is not durable; set under mu

	mu       sync.Mutex
	values   map[string][]byte
	changes  uint64 // to values
	voteTerm []byte // of a vote whose candidate is yet to be set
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

// Set implements raft.StableStore. The value is durable when it returns, unless
// it is the current term or the first half of a vote.
func (s *Stable) Set(key, value []byte) error {
	s.change(string(key), bytes.Clone(value))
	if string(key) == keyTerm || string(key) == keyVoteTerm {
		return nil
	}
	return s.Flush()
}

func (s *Stable) change(key string, value []byte) {
	s.mu.Lock()
	defer s.mu.Unlock()
	switch {
	case key == keyVoteTerm:
		// Raft sets the candidate next. A write between the two would give the
		// previous candidate a vote in the new term.
		s.voteTerm = value
		return
	case key == keyTerm && bytes.Equal(value, s.values[key]): // Raft sets it again at each start
		return
	case key == keyVoteCandidate && s.voteTerm != nil:
		s.values[keyVoteTerm], s.voteTerm = s.voteTerm, nil
	}
	s.values[key] = value
	s.changes++
	s.pending.Store(true)
}

// Flush makes the current term durable. It costs one atomic load if that is so already.
func (s *Stable) Flush() error {
	if !s.pending.Load() {
		return nil
	}
	s.writing.Lock()
	defer s.writing.Unlock()
	switch {
	case !s.pending.Load():
		return nil
	case s.broken:
		return s.disk.wrote(s.path, errBroken)
	}
	return s.disk.write(s.path, 2*stallAfter, s.write) // bolt syncs twice
}

// write stores the values. It runs under writing.
func (s *Stable) write() error {
	record, writes, changes := s.nextRecord()
	s.broken = true
	if err := s.db.Store(record); err != nil {
		return err
	}
	if err := s.mark.raise(writes); err != nil {
		return err
	}
	s.broken = false
	s.mu.Lock()
	defer s.mu.Unlock()
	s.pending.Store(s.changes != changes)
	return nil
}

// nextRecord counts a write and encodes the values for it.
func (s *Stable) nextRecord() (sealed []byte, writes, changes uint64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.values[string(keyWrites)] = binary.AppendUvarint(nil, s.writes()+1)
	var record []byte
	for _, k := range slices.Sorted(maps.Keys(s.values)) {
		record = wire.AppendBytes(wire.AppendBytes(record, []byte(k)), s.values[k])
	}
	return wire.Seal(record), s.writes(), s.changes
}

// close flushes too, but keeps a failure from OnFailure, which may end the goroutine.
func (s *Stable) close() (err error) {
	s.writing.Lock()
	defer s.writing.Unlock()
	if s.pending.Load() && !s.broken {
		err = guard(s.write)
	}
	return errors.Join(err, s.db.Close(), s.mark.close())
}

// Get implements raft.StableStore. It does not wait for a write in progress.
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
