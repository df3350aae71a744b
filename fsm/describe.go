package fsm

import (
	"io"
	"time"

	"github.com/redoubt-kv/redoubt/engine"
)

// Contents describes a snapshot.
type Contents struct {
	Index       uint64         `json:"index"`
	Level       uint64         `json:"feature_level"`
	Time        time.Time      `json:"time"` // the log's clock
	Keys        int            `json:"keys"`
	Expiring    int            `json:"expiring"`
	Types       map[string]int `json:"types"`
	MemoryBytes int64          `json:"memory_bytes"`
	// Partial says that it is of one group of a sharded cluster, and so no backup.
	Partial bool `json:"partial,omitempty"`
}

// Describe verifies a snapshot, by loading all of it as a node would.
func Describe(r io.Reader, table *engine.Table) (*Contents, error) {
	state, m, err := readSnapshot(r, table, new(engine.Host))
	if err != nil {
		return nil, err
	}
	c := &Contents{Index: m.index, Level: uint64(state.Level()), Time: time.UnixMilli(state.Clock()).UTC(), Types: map[string]int{}, MemoryBytes: state.UsedMemory()}
	c.Partial = state.Layout().Slots != nil
	for _, db := range state.Freeze().DBs {
		c.Keys, c.Expiring = c.Keys+db.Keys, c.Expiring+db.Expiring
		for _, entry := range db.All() {
			c.Types[entry.Type()]++
		}
	}
	return c, nil
}
