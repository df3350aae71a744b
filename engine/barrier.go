package engine

import (
	"io"

	"github.com/redoubt-kv/redoubt/engine/internal/barrier"
	"github.com/redoubt-kv/redoubt/engine/internal/core"
	"github.com/redoubt-kv/redoubt/engine/internal/keys"
	"github.com/redoubt-kv/redoubt/engine/internal/restore"
)

type (
	// Barrier is one attempt to act on all shards at one instant. Its methods give the directives.
	Barrier = barrier.Barrier
	// BarrierAction is what a Barrier is for.
	BarrierAction = barrier.Action
	// Stage names a file that a node brings into a group's log, for a restore.
	Stage = restore.Stage
)

// What a Barrier can be for.
const (
	BackupAction  = barrier.Backup
	FlushAction   = barrier.Flush
	RestoreAction = barrier.Restore
)

// ErrNotWhole refuses one group's snapshot in the place of a backup.
const ErrNotWhole = core.ErrNotWhole

// BarrierOf returns the barrier that is under way in the control group, or that holds a shard,
// and the highest ID that the group has heard of.
func BarrierOf(s *State) (current Barrier, lastID uint64) { return barrier.Of(s) }

// ParseBarrier reads the bulk string with which a Barrier's directive replies.
func ParseBarrier(encoded []byte) (Barrier, error) { return barrier.Parse(encoded) }

// DescribeDirective returns a directive's name and purpose. It leaves out the rest, which may hold secrets.
func DescribeDirective(args [][]byte) [][]byte {
	words := [][]byte{args[0]}
	if purpose := barrier.Describe(args); purpose != "" {
		words = append(words, []byte(purpose))
	}
	return words
}

// CheckFlush returns the error of a FLUSHALL or FLUSHDB with those arguments, or nil.
func CheckFlush(args [][]byte) error { return keys.CheckFlush(args) }

// JoinViews returns the view of a whole cluster, given those of its groups at one instant.
func JoinViews(control *View, shards []*View) *View { return core.Join(control, shards) }

// StageOf returns what is staged in a group.
func StageOf(s *State) Stage { return restore.StageOf(s) }

// Uploaded returns the pieces of the upload that has that id and size. They never change.
func Uploaded(s *State, id, size []byte) ([][]byte, error) { return restore.Uploaded(s, id, size) }

// TakeUpload is the directive that drops an upload, and fails unless that has the id and size.
func TakeUpload(id, size []byte) [][]byte { return restore.TakeUpload(id, size) }

// NewBackup returns a backup of size bytes for a reader that keeps no keys, and gives up on a
// value of more than maxBytes.
func NewBackup(r io.Reader, size, maxBytes int64) *Backup { return core.NewBackup(r, size, maxBytes) }

// ExplainRestore returns the reply for a backup from NewBackup that could not be read.
func ExplainRestore(err error, maxBytes int64) error { return restore.Explain(err, maxBytes) }
