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
	rounds            int
	faults            map[string]int
	succeeded, failed int // commands
	clusterTime       time.Duration
	judgedTicks       int // at which a majority was bound to have served
}

func (t *totals) add(other totals) {
	t.rounds += other.rounds
	t.succeeded += other.succeeded
	t.failed += other.failed
	t.clusterTime += other.clusterTime
	t.judgedTicks += other.judgedTicks
	for name, n := range other.faults {
		t.faults[name] += n
	}
}

func (t totals) faultCount() (sum int) {
	for _, n := range t.faults {
		sum += n
	}
	return sum
}

func (t totals) String() string {
	var kinds []string
	for _, name := range slices.Sorted(maps.Keys(t.faults)) {
		kinds = append(kinds, fmt.Sprint(name, " ", t.faults[name]))
	}
	return fmt.Sprintf("%d rounds, %v of cluster time, with service required for %v\n%d commands succeeded, %d got an error\n%d faults: %s",
		t.rounds, t.clusterTime.Round(time.Second), time.Duration(t.judgedTicks)*judgeTick, t.succeeded, t.failed, t.faultCount(), strings.Join(kinds, ", "))
}
