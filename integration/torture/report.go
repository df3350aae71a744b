package torture

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"
)

// report is what came of one or more rounds.
type report struct {
	rounds                   int
	acked, open, unavailable int64
	faults                   map[string]int
	slowestRecovery          time.Duration
	violations               []string
	artifacts                string // where a failed round's files are
}

func (r *report) add(other report) {
	r.rounds += other.rounds
	r.acked, r.open, r.unavailable = r.acked+other.acked, r.open+other.open, r.unavailable+other.unavailable
	for name, count := range other.faults {
		r.faults[name] += count
	}
	r.slowestRecovery = max(r.slowestRecovery, other.slowestRecovery)
	r.violations = append(r.violations, other.violations...)
}

func (r report) String() string {
	var kinds strings.Builder
	faults := 0
	for _, name := range slices.Sorted(maps.Keys(r.faults)) {
		faults += r.faults[name]
		fmt.Fprintf(&kinds, "  %-24s %d\n", name, r.faults[name])
	}
	return fmt.Sprintf("rounds: %d\noperations: %d (%d succeeded, %d open, %d unavailable)\nfaults: %d\n%sslowest recovery: %v\nviolations: %d",
		r.rounds, r.acked+r.open+r.unavailable, r.acked, r.open, r.unavailable,
		faults, &kinds, r.slowestRecovery.Round(time.Millisecond), len(r.violations))
}
