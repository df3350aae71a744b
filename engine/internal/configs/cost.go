package configs

import (
	"github.com/redoubt-kv/redoubt/engine/internal/core"
	"github.com/redoubt-kv/redoubt/engine/internal/cost"
)

const (
	// listedBytes is what a change takes in a temporary list, with the slack of a growing slice.
	listedBytes = 16
	// unborrowedChanges is how long a list may be without counting as working memory.
	unborrowedChanges = 1024
)

// searchSteps is the price of finding path in one of the trees. s may be nil.
func (s *store) searchSteps(path string) int64 {
	if s == nil {
		return 0
	}
	return cost.SearchSteps(s.versions.Len(), len(path))
}

// changeSteps is the price of making or forgetting a change of path. s may be nil.
func (s *store) changeSteps(path string) int64 {
	const searches = 4
	return cost.LookupSteps + searches*s.searchSteps(path)
}

// passSteps is the price of looking at ch in passing.
func (ch *change) passSteps() int64 {
	return 3*cost.PackedSteps + int64(len(ch.path)/cost.BytesPerStep)
}

// replySteps is the price of writing ch.
func (ch *change) replySteps() int64 {
	return 8*cost.PackedSteps + int64((len(ch.path)+len(ch.value))/cost.BytesPerStep)
}

// changeList collects changes in borrowed memory.
type changeList struct {
	changes []*change
	room    core.Room
}

func newChangeList(c *core.Ctx) changeList { return changeList{room: c.WorkingRoom()} }

func (l *changeList) add(ch *change) {
	if len(l.changes) >= unborrowedChanges {
		l.room.Fit(listedBytes * int64(len(l.changes)))
	}
	l.changes = append(l.changes, ch)
}
