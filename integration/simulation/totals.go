package simulation

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"
)

// totals counts what some rounds have covered.
type totals struct {
	rounds, sharded   int
	faults            map[string]int
	checked           map[string]int // by the workloads that count what they check
	succeeded, failed int            // commands
	clusterTime       time.Duration
	judgedTicks       int // at which a majority was bound to have served
}

func (t *totals) add(other totals) {
	t.rounds += other.rounds
	t.sharded += other.sharded
	t.succeeded += other.succeeded
	t.failed += other.failed
	t.clusterTime += other.clusterTime
	t.judgedTicks += other.judgedTicks
	for name, n := range other.faults {
		t.faults[name] += n
	}
	for name, n := range other.checked {
		t.checked[name] += n
	}
}

func (t totals) faultCount() (sum int) {
	for _, n := range t.faults {
		sum += n
	}
	return sum
}

func (t totals) String() string {
	text := fmt.Sprintf("%d rounds (%d sharded), %v of cluster time, with service required for %v\n%d commands succeeded, %d got an error\n%d faults: %s",
		t.rounds, t.sharded, t.clusterTime.Round(time.Second), time.Duration(t.judgedTicks)*judgeTick, t.succeeded, t.failed, t.faultCount(), listed(t.faults))
	if len(t.checked) > 0 {
		text += "\nchecked: " + listed(t.checked)
	}
	return text
}

func listed(counts map[string]int) string {
	var items []string
	for _, name := range slices.Sorted(maps.Keys(counts)) {
		items = append(items, fmt.Sprint(name, " ", counts[name]))
	}
	return strings.Join(items, ", ")
}
