package store

import (
	"errors"

	raftboltdb "github.com/hashicorp/raft-boltdb/v2"

	"github.com/redoubt-kv/redoubt/raftnode/internal/vfs"
)

var keyRecord = []byte("state")

// boltRecord is the stable store's record in a bolt file.
type boltRecord struct{ db *raftboltdb.BoltStore }

func openRecord(path string, d *disk) (vfs.Record, error) {
	if fs, ok := d.fs.(vfs.RecordFS); ok {
		return fs.OpenRecord(path)
	}
	db, err := openBolt(path, d.readOnly)
	return boltRecord{db}, err
}

func (r boltRecord) Load() ([]byte, error) {
	value, err := r.db.Get(keyRecord)
	if errors.Is(err, raftboltdb.ErrKeyNotFound) {
		return nil, nil
	}
	return append([]byte{}, value...), err // an empty value is damage, and must not pass for none
}

func (r boltRecord) Store(value []byte) error { return r.db.Set(keyRecord, value) }
func (r boltRecord) Close() error             { return r.db.Close() }
