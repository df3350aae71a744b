package timers

import (
	"slices"
	"testing"
)

func TestTimersAreOrderedByDeadlineAndThenByKey(t *testing.T) {
	x := New()
	x.Load([]Timer{{20, "b"}, {30, "gone"}, {20, "a"}})
	clone := x.Clone()
	x.Move("c", 0, 40)
	x.Move("c", 40, 10)
	x.Move("gone", 30, 0)
	if got, want := slices.Collect(x.Scan), []Timer{{10, "c"}, {20, "a"}, {20, "b"}}; !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
	if first, _ := clone.First(); first.Key != "a" || clone.At(2).Key != "gone" {
		t.Errorf("the clone has changed: %v", slices.Collect(clone.Scan))
	}
}
