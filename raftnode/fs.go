package raftnode

import "github.com/redoubt-kv/redoubt/raftnode/internal/vfs"

type (
	// FS is a file system for a node's data directory. One that is not made of real
	// files has to be a RecordFS, and cannot hold the bolt log store.
	FS = vfs.FS
	// File is an open file or directory of an FS.
	File = vfs.File
	// RecordFS is an FS that stands in for bolt as the keeper of term and vote.
	RecordFS = vfs.RecordFS
	// Record is the value that a RecordFS keeps.
	Record = vfs.Record
)
