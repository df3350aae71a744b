package stats

import (
	"fmt"
	"testing"
	"time"
)

func TestPercentilesAreWithinAnEighth(t *testing.T) {
	for took := time.Duration(0); took < time.Minute; took += took/7 + 1 {
		s := New(1)
		s.Ran(0, took, false)
		if c := s.Command(0); c.Calls != 1 || c.Percentile(50) < took || c.Percentile(50) > took+took/8 {
			t.Fatalf("one call of %v gives %d calls with a median of %v", took, c.Calls, c.Percentile(50))
		}
	}
}

func TestErrorCodesAreBounded(t *testing.T) {
	s := New(0)
	s.Error("a:b\r\n invented")
	for i := range 2 * maxErrorCodes {
		s.Error(fmt.Sprint("CODE", i, " text"))
	}
	if byCode, total := s.Errors(); len(byCode) != maxErrorCodes || total != 2*maxErrorCodes+1 || byCode["a_b__"] != 1 {
		t.Errorf("%d errors under %v", total, byCode)
	}
}
