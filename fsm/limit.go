package fsm

import (
	"fmt"

	"github.com/redoubt-kv/redoubt/engine"
	"github.com/redoubt-kv/redoubt/fsm/wire"
)

// MaxMemoryLimit is the highest limit on a node's memory.
const MaxMemoryLimit = 1 << 50

// LimitMemory proposes the smallest member's limit on resident memory, or 0 for none.
func LimitMemory(bytes int64) Proposal {
	return wire.AppendUints(nil, uint64(engine.Level2), uint64(kindLimit), uint64(min(max(bytes, 0), MaxMemoryLimit)))
}

// LogShare returns how much of a node's limit on resident memory is for log entries on their way.
func LogShare(limit int64) int64 { return engine.SharesOf(limit).Log }

// NodeLimit returns the limit of the last LimitMemory applied, or 0.
func (f *FSM) NodeLimit() int64 { return f.progress.nodeLimit.Load() }

// CheckFits returns an error if a new member with that limit on its memory would bring
// the ceiling below the data.
func (f *FSM) CheckFits(limit int64) (err error) {
	f.Inspect(func(s *engine.State) {
		ceiling := s.CeilingWith(limit)
		if ceiling < s.Shares().Data && ceiling < s.UsedMemory() {
			err = fmt.Errorf("its --memory-limit allows %d bytes of data, and the cluster holds %d", ceiling, s.UsedMemory())
		}
	})
	return err
}
