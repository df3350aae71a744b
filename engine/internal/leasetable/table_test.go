package leasetable

import (
	"slices"
	"testing"
)

type lease struct {
	id       uint64
	deadline int64
}

func (l lease) Term() (uint64, int64) { return l.id, l.deadline }

type tenant struct{ ties Ties }

func (v *tenant) Ties() *Ties { return &v.ties }

func TestALeaseThatLeavesIsReportedWithItsTies(t *testing.T) {
	x, lock := New(), new(tenant)
	x.AddValue("lease", lease{7, 100})
	x.Bind("key", 7)
	x.Tie("lock", lock.Ties(), "owner", 7)
	if _, found := x.NextOrphaned(); found || x.TakeSteps() == 0 || x.HasPending() {
		t.Fatal("a live lease is orphaned, or its work is not counted once")
	}
	x.RemoveValue("lease", lease{7, 100})
	if id, _ := x.NextOrphaned(); id != 7 {
		t.Fatalf("orphaned %d, want 7", id)
	}
	if got, want := slices.Collect(x.TiesOf(7)), []Tie{{7, "key", ""}, {7, "lock", "owner"}}; !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
	x.Untie("lock", lock.Ties(), "owner")
	x.Unbind([]byte("key"))
	if x.TotalTies() != 0 || lock.ties.Size() != 0 {
		t.Errorf("%d ties and %d bytes are left", x.TotalTies(), lock.ties.Size())
	}
}

func TestARenamedLeaseIsNotOrphaned(t *testing.T) {
	x := New()
	x.AddValue("old", lease{7, 100})
	x.RemoveValue("old", lease{7, 100})
	x.AddValue("new", lease{7, 100})
	_, orphaned := x.NextOrphaned()
	if first, _ := x.Earliest(); orphaned || first.Key != "new" {
		t.Errorf("orphaned: %v, earliest: %v", orphaned, first)
	}
}

func TestAnOutageCountsForOneStep(t *testing.T) {
	c := StartClock(1000)
	c.Tick(1250)
	c.Tick(61_250)
	if got, want := c.At(61_350), int64(1250+maxStepMillis+100); got != want || c.LogTime(got) != 61_350 {
		t.Errorf("the clock shows %d, want %d", got, want)
	}
}
