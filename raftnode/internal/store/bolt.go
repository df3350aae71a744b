package store

import (
	"errors"
	"fmt"
	"os"
	"runtime/debug"
	"time"

	raftboltdb "github.com/hashicorp/raft-boltdb/v2"
	"go.etcd.io/bbolt"
	bolterrors "go.etcd.io/bbolt/errors"
)

const lockTimeout = 2 * time.Second

func openBolt(path string, readOnly bool) (db *raftboltdb.BoltStore, err error) {
	err = guard(func() (err error) {
		if err := checkPages(path); err != nil {
			return err
		}
		db, err = raftboltdb.New(raftboltdb.Options{Path: path, BoltOptions: &bbolt.Options{
			NoFreelistSync: true, FreelistType: bbolt.FreelistMapType, Timeout: lockTimeout, ReadOnly: readOnly,
		}})
		return err
	})
	var system *os.PathError
	switch {
	case err == nil:
		return db, nil
	case errors.Is(err, bolterrors.ErrTimeout):
		return nil, fmt.Errorf("%s is in use by a running node: stop it first, or give each node its own --dir", path)
	case errors.As(err, &system):
		return nil, err
	}
	return nil, damaged(path, err)
}

// guard turns the panics and memory faults with which bolt meets a damaged file
// into errors.
func guard(use func() error) (err error) {
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("%v", cause)
		}
	}()
	return use()
}
