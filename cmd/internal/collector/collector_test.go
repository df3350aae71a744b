package collector

import (
	"runtime"
	"runtime/debug"
	"slices"
	"testing"
)

const mib = 1 << 20

func TestHeadroomFallsAsTheHeapGrows(t *testing.T) {
	var set []int
	p := policy{setPercent: func(percent int) int { set = append(set, percent); return 0 }}
	for _, live := range []uint64{0, 4 * mib, 32 * mib, 33 * mib, 128 * mib, 1000 * mib, 9000 * mib, 16 * mib} {
		p.look(heap{live: live})
	}
	if want := []int{maxPercent, 200, 50, headroomPercent, 400}; !slices.Equal(set, want) {
		t.Errorf("set %v, want %v", set, want)
	}
}

func TestMemoryIsReturnedOnlyWhenQuietAndWorthIt(t *testing.T) {
	h, releases := heap{live: 1000 * mib, held: 1300 * mib}, 0
	p := policy{setPercent: func(int) int { return 0 }, release: func() { releases++; h.held = h.live }}
	expect := func(when string, looks int, allocating uint64, want int) {
		t.Helper()
		for range looks {
			h.allocated += allocating
			p.look(h)
		}
		if releases != want {
			t.Fatalf("%s: %d releases, want %d", when, releases, want)
		}
	}
	expect("busy", 10*quietLooks, mib, 0)
	expect("in a pause", quietLooks-1, 0, 0)
	expect("busy again", 1, mib, 0)
	expect("quiet", quietLooks, 1000, 1)
	h.held += 10 * mib
	expect("with little to gain", 10*quietLooks, 1000, 1)
	h.live = 10 * mib
	expect("after the data was deleted", 10*quietLooks, 1000, 2)
}

func TestTheOperatorsChoiceStands(t *testing.T) {
	defer debug.SetGCPercent(debug.SetGCPercent(77))
	for _, name := range []string{"GOGC", "GOMEMLIMIT", "NEITHER"} {
		t.Setenv("GOGC", "")
		t.Setenv("GOMEMLIMIT", "")
		t.Setenv(name, "77")
		Steer()()
		if percent := debug.SetGCPercent(77); (percent == 77) == (name == "NEITHER") {
			t.Errorf("with %s set, the percentage is %d", name, percent)
		}
	}
}

func TestReleasingLeavesNothingToRelease(t *testing.T) {
	runtime.KeepAlive(make([]byte, 4*minSpareBytes))
	before := readHeap()
	debug.FreeOSMemory()
	if after := readHeap(); before.held < before.live/2+minSpareBytes || after.held > after.live+minSpareBytes {
		t.Errorf("before %+v, after %+v", before, after)
	}
}
