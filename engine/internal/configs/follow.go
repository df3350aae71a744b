package configs

import (
	"iter"

	"github.com/redoubt-kv/redoubt/engine/internal/btree"
	"github.com/redoubt-kv/redoubt/engine/internal/core"
	"github.com/redoubt-kv/redoubt/engine/internal/keyword"
	"github.com/redoubt-kv/redoubt/engine/resp"
)

const errUnreached core.Error = "COMPACTED the cluster has not reached that revision"

// History is a store's changes, for a node that follows its own replica. It is good until
// the State is next written. The zero History is that of a missing store.
type History struct {
	// Revision is the one to watch from, after all the changes.
	Revision uint64
	log      *btree.Tree[*change]
}

// Change is one change of a path. It is immutable, and needs no lock.
type Change struct{ change *change }

// HistoryAfter returns the history of the store at key, or the error that CFG.WATCH gives a
// watcher who has seen that revision. It is for use between operations, and changes nothing.
func HistoryAfter(state *core.State, db int, key []byte, seen uint64) (History, error) {
	if seen > state.LastNumber() {
		return History{}, errUnreached
	}
	// At time 0 nothing is due: what expires is a change only once the log has made it one.
	c := &core.Ctx{State: state, DB: db, ReadOnly: true}
	s, err := continuing(c, key, seen)
	if s == nil {
		return History{}, err
	}
	return History{s.latest(c), s.log}, nil
}

// Freeze returns a History that can be read while the State is written. It copies no
// changes, but counts as a write.
func (h History) Freeze() History {
	if h.log != nil {
		h.log = h.log.Copy()
	}
	return h
}

// After returns the changes above a revision, oldest first.
func (h History) After(revision uint64) iter.Seq[Change] {
	return func(yield func(Change) bool) {
		if h.log != nil {
			h.log.Ascend(&change{revision: revision + 1}, func(ch *change) bool { return yield(Change{ch}) })
		}
	}
}

// Revision returns the revision that the change is part of.
func (ch Change) Revision() uint64 { return ch.change.revision }

// Path returns the path that changed.
func (ch Change) Path() string { return ch.change.path }

// Size returns the memory that the change takes, which is more than Write writes.
func (ch Change) Size() int { return int(ch.change.size()) }

// Write writes the change as CFG.WATCH does.
func (ch Change) Write(out *resp.Writer) {
	out.Array(4)
	ch.change.writeFields(out)
}

// ParseSubscription reads the arguments of CFG.SUBSCRIBE.
func ParseSubscription(args [][]byte) (after uint64, prefix string, err error) {
	after, err = parseRevision(args[2])
	switch options := args[3:]; {
	case err != nil || len(options) == 0:
		return after, "", err
	case len(options) != 2 || !keyword.Is(options[0], "prefix"):
		return 0, "", core.ErrSyntax
	case len(options[1]) > maxPathBytes:
		return 0, "", core.Errorf("the prefix is over the limit of %d bytes", maxPathBytes)
	default:
		return after, string(options[1]), nil
	}
}
