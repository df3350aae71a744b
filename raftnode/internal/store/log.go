package store

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/hashicorp/raft"
	raftboltdb "github.com/hashicorp/raft-boltdb/v2"

	"github.com/redoubt-kv/redoubt/fsm/wire"
	"github.com/redoubt-kv/redoubt/raftnode/histogram"
)

// Log is the raft.LogStore: bolt, with the checksums that it lacks, a cache
// bounded by bytes, and our own rule for compaction. Its entries are contiguous.
type Log struct {
	// SyncMicros is how long appends took.
	SyncMicros histogram.Histogram

	path string
	db   *raftboltdb.BoltStore
	mark mark // the last index
	disk *disk

	writing sync.Mutex // orders appends and deletions; taken before mu

	mu          sync.Mutex
	first, last uint64 // both 0 when empty
	cache       tailCache
	base        uint64 // the index of the latest snapshot
	keepAfter   uint64 // compaction spares the entries after this one
}

func openLog(path string, d *disk) (*Log, error) {
	db, err := openBolt(path, d.readOnly)
	if err != nil {
		return nil, err
	}
	l := &Log{path: path, db: db, disk: d}
	err = guard(func() (err error) {
		if l.first, err = db.FirstIndex(); err == nil {
			l.last, err = db.LastIndex()
		}
		return err
	})
	for index := l.first; err == nil && index != 0 && index <= l.last; index++ {
		err = l.read(index, new(raft.Log))
	}
	if err == nil && (l.first > l.last || l.first == 0 && l.last != 0) {
		err = fmt.Errorf("entries run from %d to %d", l.first, l.last)
	}
	if err != nil {
		return nil, errors.Join(damaged(path, err), db.Close())
	}
	if l.mark, err = openMark(path, "entry", l.last, d.readOnly); err != nil {
		return nil, errors.Join(err, db.Close())
	}
	return l, nil
}

func checksum(e *raft.Log) []byte {
	return binary.BigEndian.AppendUint32(nil, wire.Checksum(wire.AppendUints(nil, e.Index, e.Term, uint64(e.Type)), e.Data))
}

func (l *Log) read(index uint64, e *raft.Log) error {
	*e = raft.Log{} // decoding would write into the old Data
	err := guard(func() error { return l.db.GetLog(index, e) })
	if err == nil && (e.Index != index || !bytes.Equal(e.Extensions, checksum(e))) {
		err = errChecksum
	}
	if e.Extensions = nil; err != nil {
		return fmt.Errorf("entry %d: %w", index, err)
	}
	return nil
}

func (l *Log) bounds() (first, last uint64) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.first, l.last
}

func (l *Log) holds(index uint64) bool {
	first, last := l.bounds()
	return first != 0 && first <= index && index <= last
}

// FirstIndex implements raft.LogStore.
func (l *Log) FirstIndex() (uint64, error) {
	first, _ := l.bounds()
	return first, nil
}

// LastIndex implements raft.LogStore.
func (l *Log) LastIndex() (uint64, error) {
	_, last := l.bounds()
	return last, nil
}

// GetLog implements raft.LogStore.
func (l *Log) GetLog(index uint64, e *raft.Log) error {
	l.mu.Lock()
	cached := l.cache.get(index, e)
	l.mu.Unlock()
	if cached {
		return nil
	}
	if l.holds(index) {
		err := l.read(index, e)
		if err == nil {
			return nil
		}
		if l.holds(index) { // not just deleted meanwhile
			return l.disk.fail(damaged(l.path, err))
		}
	}
	return raft.ErrLogNotFound
}

// StoreLog implements raft.LogStore.
func (l *Log) StoreLog(e *raft.Log) error { return l.StoreLogs([]*raft.Log{e}) }

// StoreLogs implements raft.LogStore. The entries are on disk when it returns.
func (l *Log) StoreLogs(entries []*raft.Log) error {
	if len(entries) == 0 {
		return nil
	}
	sealed, size := make([]*raft.Log, len(entries)), 0
	for i, e := range entries {
		sealed[i] = &raft.Log{Index: e.Index, Term: e.Term, Type: e.Type, Data: e.Data, Extensions: checksum(e)}
		size += len(e.Data)
	}
	l.writing.Lock()
	defer l.writing.Unlock()
	if _, last := l.bounds(); last != 0 && entries[0].Index != last+1 {
		return l.disk.fail(fmt.Errorf("entry %d does not follow entry %d in %s", entries[0].Index, last, l.path))
	}
	defer l.SyncMicros.Since(time.Now())
	err := l.disk.write(l.path, size, func() error {
		if err := l.db.StoreLogs(sealed); err != nil {
			return err
		}
		return l.mark.raise(sealed[len(sealed)-1].Index)
	})
	if err != nil {
		return err
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.last = entries[len(entries)-1].Index; l.first == 0 {
		l.first = entries[0].Index
	}
	l.cache.append(entries)
	return nil
}

// DeleteRange implements raft.LogStore. Raft asks to compact up to each new
// snapshot; how much of that goes is decided by KeepAfter.
func (l *Log) DeleteRange(from, to uint64) error {
	l.mu.Lock()
	compacting, keepAfter := to <= l.base, l.keepAfter
	l.mu.Unlock()
	if !compacting {
		return l.remove(from, to)
	}
	// In steps, since appends wait for each.
	const step = 4096
	for to = min(to, keepAfter); from <= to; from += step {
		if err := l.remove(from, min(to, from+step-1)); err != nil {
			return err
		}
	}
	return nil
}

// KeepAfter makes compaction spare the entries after index.
func (l *Log) KeepAfter(index uint64) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.keepAfter = index
}

// remove deletes a prefix or a suffix.
func (l *Log) remove(from, to uint64) error {
	l.writing.Lock()
	defer l.writing.Unlock()
	l.mu.Lock()
	from, to = max(from, l.first), min(to, l.last)
	shortens := to == l.last
	switch {
	case l.first == 0 || from > to:
		l.mu.Unlock()
		return nil
	case from == l.first && to == l.last:
		l.first, l.last = 0, 0
	case from == l.first:
		l.first = to + 1
	default:
		l.last = from - 1
	}
	l.cache.keep(l.first, l.last)
	last := l.last
	l.mu.Unlock()
	return l.disk.write(l.path, 0, func() error {
		if shortens {
			if err := l.mark.lower(last); err != nil {
				return err
			}
		}
		return l.db.DeleteRange(from, to)
	})
}

// rebase notes the latest snapshot. If the log does not lead up to it, the
// entries it covers are another history's, and go: this node might lead one day,
// and send them as committed.
func (l *Log) rebase(index, term uint64) error {
	var e raft.Log
	agrees := l.holds(index) && l.GetLog(index, &e) == nil && e.Term == term
	l.mu.Lock()
	l.base = index
	l.mu.Unlock()
	if agrees || l.disk.readOnly {
		return nil
	}
	return l.remove(0, index)
}
