package torture

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"
)

// report is what came of one or more rounds.
type report struct {
	rounds, sharded          int
	acked, open, unavailable int64
	faults                   map[string]int
	checked                  map[string]int // by the workloads that count what they check
	loaded                   time.Duration  // for how long the clients ran
	slowestRecovery          time.Duration
	judged                   int           // steps that left a sound majority, which had to serve
	slowestService           time.Duration // under the faults of such a step
	slowestServiceUnder      string
	violations               []string
	artifacts                string // where a failed round's files are
}

func newReport() report { return report{faults: map[string]int{}, checked: map[string]int{}} }

func (r *report) add(other report) {
	r.rounds, r.sharded = r.rounds+other.rounds, r.sharded+other.sharded
	r.acked, r.open, r.unavailable = r.acked+other.acked, r.open+other.open, r.unavailable+other.unavailable
	for name, count := range other.faults {
		r.faults[name] += count
	}
	for name, count := range other.checked {
		r.checked[name] += count
	}
	r.slowestRecovery = max(r.slowestRecovery, other.slowestRecovery)
	r.loaded, r.judged = r.loaded+other.loaded, r.judged+other.judged
	if other.slowestService > r.slowestService {
		r.slowestService, r.slowestServiceUnder = other.slowestService, other.slowestServiceUnder
	}
	r.violations = append(r.violations, other.violations...)
}

func (r report) String() string {
	var kinds strings.Builder
	faults := 0
	for _, name := range slices.Sorted(maps.Keys(r.faults)) {
		faults += r.faults[name]
		fmt.Fprintf(&kinds, "  %-24s %d\n", name, r.faults[name])
	}
	var checked strings.Builder
	for _, name := range slices.Sorted(maps.Keys(r.checked)) {
		fmt.Fprintf(&checked, "%s checked: %d\n", name, r.checked[name])
	}
	operations := r.acked + r.open + r.unavailable
	return strings.Join([]string{
		fmt.Sprintf("rounds: %d (%d sharded)", r.rounds, r.sharded),
		fmt.Sprintf("operations: %d (%d succeeded, %d open, %d unavailable)", operations, r.acked, r.open, r.unavailable),
		fmt.Sprintf("commands per second: %.0f", float64(operations)/max(r.loaded, time.Second).Seconds()),
		fmt.Sprintf("faults: %d\n%ssteps with a sound majority: %d", faults, &kinds, r.judged),
		fmt.Sprintf("slowest service under a fault: %v (%s)", r.slowestService.Round(time.Millisecond), cmp.Or(r.slowestServiceUnder, "none")),
		fmt.Sprintf("slowest recovery: %v", r.slowestRecovery.Round(time.Millisecond)),
		fmt.Sprintf("%sviolations: %d", &checked, len(r.violations)),
	}, "\n")
}
