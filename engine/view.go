package engine

import "github.com/redoubt-kv/redoubt/engine/internal/core"

// The types that snapshots are written from and read into.
type (
	View   = core.Frozen
	Loader = core.Loader
	Entry  = core.Entry
	Usage  = core.Usage
)

const (
	// FirstPrivateType is the lowest RDB type that only Redoubt knows.
	FirstPrivateType = core.FirstPrivateType
	// InitialFrequency is the Usage.Frequency of a new key.
	InitialFrequency = core.InitialFrequency
)

// NewLoader begins rebuilding the State of a View with that seed and clock.
func NewLoader(table *Table, host *Host, seed uint64, clock int64) *Loader {
	return core.NewLoader(table, host, seed, clock)
}
