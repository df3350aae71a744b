// Package barrier has the replicated side of what concerns all shards at one instant: a flush,
// a backup or a restore. It is a two-phase commit whose decision is in the control group.
//
//	group    directive  effect
//	control  begin      draws the ID, unless another barrier is under way
//	shards   hold       clients' operations are skipped from here on
//	control  commit     decides, if the barrier is still pending
//	shards   finish     acts if it was committed, and ends the hold
//	control  end        makes way for the next
//
// A backup changes nothing, so it needs no commit: finish says whether the hold had lasted.
//
// Any node may take over from a coordinator that seems dead. It sends resolve, which aborts a
// pending barrier and tells the decision, and then the last two steps. Every directive may come
// late or twice. Control admits no barrier until the last committed one has ended in all shards,
// so a hold that gives way to a higher ID was never committed.
package barrier

import (
	"bytes"
	"errors"

	"github.com/redoubt-kv/redoubt/engine/internal/core"
	"github.com/redoubt-kv/redoubt/engine/internal/keyspace"
	"github.com/redoubt-kv/redoubt/engine/rdb"
)

// Action is what a barrier is for. The values are stored.
type Action uint8

// The actions.
const (
	None Action = iota
	Backup
	Flush
	Restore
)

// Barrier is one attempt at an action. The zero value is none.
type Barrier struct {
	ID     uint64
	Action Action
	// PatienceMillis is how long the other nodes leave it to its coordinator.
	PatienceMillis int64
	Committed      bool

	// FirstDB and EndDB bound the databases of a Flush. Spares is flush-spares-coordination at
	// the commit, since the shards may have different versions of the settings.
	FirstDB, EndDB int
	Spares         bool
	// Stage names what a Restore has staged in every group.
	Stage string
	// LastNumber is the highest token or revision of a Backup. All shards count on from there,
	// so that a restore can tell the revisions that the backup lacks.
	LastNumber uint64
}

// HoldsReads reports whether reads wait too, so that none sees one shard changed and another not yet.
func (b Barrier) HoldsReads() bool { return b.Action == Flush || b.Action == Restore }

// Begin is the directive whose reply is the barrier with an ID above b's, or none if control has one.
func (b Barrier) Begin() [][]byte { return b.directive(beginName) }

// Hold is the directive whose reply is the barrier, or none if it comes too late.
func (b Barrier) Hold() [][]byte { return b.directive(holdName) }

// Commit is the directive whose reply is the committed barrier, or none if it was aborted.
func (b Barrier) Commit() [][]byte { return b.directive(commitName) }

// Resolve is the directive whose reply is the barrier if that is committed and has not ended.
// Otherwise the reply is none, and no commit can follow.
func (b Barrier) Resolve() [][]byte { return b.directive(resolveName) }

// Finish is the directive whose reply is the barrier if its hold has lasted until now, or else none.
func (b Barrier) Finish() [][]byte { return b.directive(finishName) }

// End is the directive that follows Finish in every shard. Its reply is none.
func (b Barrier) End() [][]byte { return b.directive(endName) }

func (b Barrier) directive(name string) [][]byte { return [][]byte{[]byte(name), b.bytes()} }

const (
	committedBit = 1 << iota
	sparesBit
)

func (b Barrier) encode(w *rdb.Writer) {
	var bits uint64
	if b.Committed {
		bits |= committedBit
	}
	if b.Spares {
		bits |= sparesBit
	}
	for _, n := range [...]uint64{b.ID, uint64(b.Action), uint64(b.PatienceMillis), bits, uint64(b.FirstDB), uint64(b.EndDB)} {
		w.Len(n)
	}
	w.String(b.Stage)
	w.Len(b.LastNumber)
}

func (b Barrier) bytes() []byte {
	var encoded bytes.Buffer
	w := rdb.NewWriter(&encoded)
	b.encode(w)
	_ = w.Flush() // a bytes.Buffer does not fail
	return encoded.Bytes()
}

func decode(r *rdb.Reader) Barrier {
	id, action, patience, bits, first, end := r.Len(), r.Len(), r.Len(), r.Len(), r.Len(), r.Len()
	if action > uint64(Restore) || first > end || end > keyspace.Databases {
		r.Fail(errors.New("malformed barrier"))
	}
	return Barrier{
		ID: id, Action: Action(action), PatienceMillis: int64(patience), Committed: bits&committedBit != 0,
		FirstDB: int(first), EndDB: int(end), Spares: bits&sparesBit != 0,
		Stage: r.String(), LastNumber: core.Decoding{Reader: r, Exact: true}.Number(),
	}
}

// Parse reads the bulk string with which a directive replies.
func Parse(encoded []byte) (Barrier, error) {
	r := rdb.NewSizedReader(bytes.NewReader(encoded), int64(len(encoded)))
	b := decode(r)
	return b, r.Err()
}

// Describe returns what a directive is for, in words for an operator, or "" if it is not a barrier's.
func Describe(args [][]byte) string {
	if len(args) != 2 || !bytes.HasPrefix(args[0], []byte(partName+"-")) {
		return ""
	}
	b, err := Parse(args[1])
	if err != nil {
		return ""
	}
	action := [...]string{None: "", Backup: "backup", Flush: "flush", Restore: "restore"}[b.Action]
	if string(args[0]) == finishName && !b.Committed {
		return "aborted-" + action
	}
	return action
}
