package counter

import (
	"math"
	"testing"
)

func TestARestoreNeverTakesTheCounterBack(t *testing.T) {
	var c, backup Counter
	c.AdvanceTo(10)
	backup.AdvanceTo(4)
	c.Restore(&backup)
	revision := c.Next()
	c.BreakHistory(backup.Last(), revision)
	if revision != 11 || c.SwappedAt(15) != 11 {
		t.Errorf("revision %d, swapped at %d, want 11", revision, c.SwappedAt(15))
	}
	for n, want := range map[uint64]bool{4: false, 5: true, 10: true, 11: false} {
		if c.Lost(n) != want {
			t.Errorf("Lost(%d) is not %v", n, want)
		}
	}
}

func TestAnImportCannotUseUpTheCounter(t *testing.T) {
	var c Counter
	if !c.MayImport(maxImported) || c.MayImport(maxImported+1) || FromTime(math.MaxInt64) > maxImported {
		t.Error("the upper half of the range is not kept free")
	}
}
