package store

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"

	"github.com/hashicorp/raft"
	raftboltdb "github.com/hashicorp/raft-boltdb/v2"

	"github.com/redoubt-kv/redoubt/fsm/wire"
)

// boltLog is the log in bolt, with the checksums that bolt lacks.
type boltLog struct {
	db          *raftboltdb.BoltStore
	first, last uint64
	// The entries from stale up to fresh wait for Sweep.
	stale, fresh uint64
}

func openBoltLog(path string, readOnly bool, visit func(*raft.Log)) (*boltLog, error) {
	db, err := openBolt(path, readOnly)
	if err != nil {
		return nil, err
	}
	b := &boltLog{db: db}
	err = guard(func() (err error) {
		if b.first, err = db.FirstIndex(); err == nil {
			b.last, err = db.LastIndex()
		}
		return err
	})
	for index := b.first; err == nil && index != 0 && index <= b.last; index++ {
		var e raft.Log
		err = b.Get(index, &e)
		if err == nil {
			visit(&e)
		}
	}
	if err == nil && (b.first > b.last || b.first == 0 && b.last != 0) {
		err = fmt.Errorf("entries run from %d to %d", b.first, b.last)
	}
	if err != nil {
		return nil, errors.Join(damaged(path, err), db.Close())
	}
	return b, nil
}

func checksum(e *raft.Log) []byte {
	return binary.BigEndian.AppendUint32(nil, wire.Checksum(wire.AppendUints(nil, e.Index, e.Term, uint64(e.Type)), e.Data))
}

func (b *boltLog) Bounds() (first, last uint64) { return b.first, b.last }
func (b *boltLog) Settle() error                { return b.db.Sync() }
func (b *boltLog) Close() error                 { return b.db.Close() }

// reusable returns the size of the free pages. The file never shrinks.
func (b *boltLog) reusable() int64 { return int64(b.db.Stats().FreeAlloc) }

func (b *boltLog) Get(index uint64, e *raft.Log) error {
	*e = raft.Log{} // decoding would write into the old Data
	err := guard(func() error { return b.db.GetLog(index, e) })
	if err == nil && (e.Index != index || !bytes.Equal(e.Extensions, checksum(e))) {
		err = errChecksum
	}
	if e.Extensions = nil; err != nil {
		return fmt.Errorf("entry %d: %w", index, err)
	}
	return nil
}

// WriteData holds the whole entry, as bolt gives no less.
func (b *boltLog) WriteData(index, term uint64, w io.Writer) error {
	var e raft.Log
	if err := b.Get(index, &e); err != nil {
		return err
	}
	if e.Term != term {
		return raft.ErrLogNotFound
	}
	_, err := w.Write(e.Data)
	return err
}

func (b *boltLog) Append(entries []*raft.Log) error {
	sealed := make([]*raft.Log, len(entries))
	for i, e := range entries {
		sealed[i] = &raft.Log{Index: e.Index, Term: e.Term, Type: e.Type, Data: e.Data, Extensions: checksum(e)}
	}
	if b.last = entries[len(entries)-1].Index; b.first == 0 {
		b.first = entries[0].Index
	}
	return b.db.StoreLogs(sealed)
}

func (b *boltLog) Keep(first, last uint64) (err error) {
	if last < b.last {
		err = b.db.DeleteRange(last+1, b.last)
	} else {
		b.stale, b.fresh = b.first, first
	}
	b.first, b.last = first, last
	return err
}

// Sweep deletes in steps, since appends wait for each.
func (b *boltLog) Sweep() error {
	const step = 4096
	for ; b.stale < b.fresh; b.stale += step {
		if err := b.db.DeleteRange(b.stale, min(b.fresh, b.stale+step)-1); err != nil {
			return err
		}
	}
	return nil
}
