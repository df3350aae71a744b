package simulation

import (
	"time"

	"github.com/redoubt-kv/redoubt/raftnode"
)

// lagWatch knows which nodes have been so far behind that they must answer with errors,
// as one does whose link carries less than the cluster writes.
type lagWatch struct {
	applied  []uint64 // the highest index that any node had applied, at each recent tick
	behindAt map[*machine]time.Time
}

// lagSlack covers the time between two looks, the judge's and the node's.
const lagSlack = 3 * judgeTick

// look is called at every tick.
func (l *lagWatch) look(g *raftGroup) {
	running := g.hosts()
	var highest uint64
	for _, m := range running {
		highest = max(highest, g.replica(m).FSM().Applied())
	}
	l.applied = append(l.applied, highest)
	if time.Duration(len(l.applied))*judgeTick < 3*raftnode.DefaultTuning().CommandTimeout-lagSlack {
		return
	}
	for _, m := range running {
		if g.replica(m).FSM().Applied() < l.applied[0] {
			l.behindAt[m] = time.Now()
		}
	}
	l.applied = l.applied[1:]
}

func (l *lagWatch) behindSince(m *machine, t time.Time) bool {
	return l.behindAt[m].After(t.Add(-lagSlack))
}
