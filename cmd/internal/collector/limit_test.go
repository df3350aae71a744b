package collector

import (
	"math"
	"runtime"
	"runtime/debug"
	"testing"
)

func TestALargeAllocationWaitsForTheGarbageToGo(t *testing.T) {
	t.Setenv("GOMEMLIMIT", "off") // so that only MakeRoom collects
	defer debug.SetGCPercent(debug.SetGCPercent(-1))
	l, kept := SetLimit(300*mib), make([]byte, 150*mib)
	runtime.GC()
	if !l.Short(100*mib) || l.Short(0) {
		t.Errorf("with half the limit live, short of 100 MiB: %v, and of none: %v", l.Short(100*mib), l.Short(0))
	}
	runtime.KeepAlive(kept)
	l.MakeRoom(20 * mib)
	if readUsage().inUse < 150*mib {
		t.Error("collected though there was room")
	}
	l.MakeRoom(150 * mib)
	if inUse := readUsage().inUse; inUse > 50*mib {
		t.Errorf("%d bytes are still in use", inUse)
	}
}

func TestTheLimitLeavesRoomForTheProgram(t *testing.T) {
	t.Setenv("GOMEMLIMIT", "")
	defer debug.SetMemoryLimit(math.MaxInt64)
	SetLimit(700 * mib)
	if got := debug.SetMemoryLimit(-1); got < 550*mib || got > 700*mib-programBytes {
		t.Errorf("Go's limit is %d MiB", got/mib)
	}
	if Available() < 64*mib {
		t.Errorf("this machine has %d bytes", Available())
	}
}
