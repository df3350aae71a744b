package pipeline

import (
	"slices"
	"testing"
	"time"
)

func TestRefusedWritesPileUpNoReleases(t *testing.T) {
	r := releases{refused: true, lastLogged: 7}
	for _, want := range [][]uint64{{3, 7}, {}} {
		r.due = []uint64{3, 7, 8, 3}
		if got := r.take(); !slices.Equal(got, want) {
			t.Errorf("posts %v, want %v", got, want)
		}
	}
}

func TestARenewalWaitsOnlyForTimeThatItsClientHadToSpare(t *testing.T) {
	now := time.Now()
	for lastAnswer, want := range map[time.Time]time.Duration{
		{}: 0, now.Add(time.Second): 0, now.Add(-2 * time.Millisecond): time.Millisecond, now.Add(-time.Hour): maxRoutineDelay,
	} {
		if got := routineDelay(lastAnswer, now); got != want {
			t.Errorf("last answered %v ago: waits %v, want %v", now.Sub(lastAnswer), got, want)
		}
	}
}
