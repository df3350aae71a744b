package core

import (
	"github.com/redoubt-kv/redoubt/engine/internal/cost"
	"github.com/redoubt-kv/redoubt/engine/internal/glob"
)

const (
	// A pattern can cost its length times the text's. Beyond what ordinary ones
	// need, a command may take this many steps, and a subscriber's pattern that
	// many for one message, after which it does not match.
	maxCommandGlobSteps = 1 << 27
	maxMessageGlobSteps = 1 << 20

	// maxOvershootBytes is how far a transaction or script, which is not cut short
	// by maxmemory, may take the data above it.
	maxOvershootBytes = 1 << 30

	errCostlyPattern Error = "ERR pattern is too costly to match"
)

// work is what an operation has spent on patterns and scripts.
type work struct {
	globExcess  int // of the current command
	scriptSteps int64
	eventSteps  int64
	postedBytes int64 // by PUBLISH in a shard
	level1Steps int64
	createdKeys int
	writes      int // commands that may write or publish, and have succeeded
}

// CreatedKeys returns how many keys the operation has added so far, to any database.
func (c *Ctx) CreatedKeys() int { return c.work.createdKeys }

// Selects matches a pattern for a command that only reads. If matching gets too
// costly it selects nothing more, and the command's reply becomes an error.
func (c *Ctx) Selects(pattern, text []byte) bool {
	selected := glob.IsAll(pattern) || c.match(pattern, text, &c.work.globExcess, maxCommandGlobSteps)
	c.Visit(0) // for what the match was charged
	return selected
}

// match matches a glob pattern and charges for that. It adds to excess the matcher's steps
// beyond an ordinary pattern's, and matches nothing once excess is above limit.
func (c *Ctx) match(pattern, text []byte, excess *int, limit int) bool {
	if *excess > limit {
		return false
	}
	const ordinaryPasses = 16
	ordinary := ordinaryPasses * (len(text) + 1)
	matched, steps, quick := glob.Measured(pattern, text, ordinary+limit-*excess)
	*excess += max(steps-ordinary, 0)
	c.ChargeLevel1(1 + int64(steps/cost.GlobStepsPerWork))
	c.Charge(cost.MatchSteps(steps, quick))
	return matched
}

func (s *State) farOverLimit() bool {
	return s.memory.limit != 0 && s.UsedMemory()-maxOvershootBytes > s.memory.limit
}
