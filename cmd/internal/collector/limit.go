package collector

import (
	"math"
	"os"
	"runtime"
	"runtime/debug"
	"runtime/metrics"
	"sync"

	"github.com/KimMachineGun/automemlimit/memlimit"
)

const (
	// programBytes is resident outside Go's accounts: mostly the program's own pages.
	programBytes = 32 << 20
	// Go's limit is soft, so it is set this share lower still.
	marginDivisor = 12
	// An allocation below this share of the limit fits in that margin.
	smallDivisor = 64
	// Memory is short once less than this share of Go's limit is left for garbage.
	garbageDivisor = 6
)

// Available returns the limit of the process's cgroup or the machine's memory, whichever
// is less, or 0 if neither is known.
func Available() int64 {
	machine, _ := memlimit.FromSystem() // 0 on error
	cgroup, err := memlimit.FromCgroup()
	if err == nil && (machine == 0 || cgroup < machine) {
		return int64(min(cgroup, math.MaxInt64))
	}
	return int64(machine)
}

// Limit keeps garbage from taking the process above a limit on its resident memory.
// Its methods are safe from any goroutine.
type Limit struct {
	heapBytes  uint64 // for all that Go accounts for
	collecting sync.Mutex
}

// SetLimit applies a limit to the process; 0 is none. A GOMEMLIMIT stays in force.
func SetLimit(residentBytes int64) *Limit {
	l := &Limit{heapBytes: math.MaxInt64}
	if residentBytes > 0 {
		l.heapBytes = uint64(max(residentBytes-programBytes-residentBytes/marginDivisor, residentBytes/2))
	}
	if os.Getenv("GOMEMLIMIT") == "" {
		debug.SetMemoryLimit(int64(l.heapBytes))
	}
	return l
}

// MakeRoom collects garbage if that many more bytes would not fit beside it. Go's
// collector keeps up with small allocations, but a large one does not wait for it.
func (l *Limit) MakeRoom(bytes int64) {
	if uint64(bytes) >= l.heapBytes/smallDivisor {
		l.collectIf(func(u usage) bool { return u.inUse+uint64(bytes) > l.heapBytes })
	}
}

// Short reports whether that many more live bytes would leave too little room for garbage.
func (l *Limit) Short(bytes int64) bool {
	short := func(u usage) bool { return u.live+uint64(bytes) > l.heapBytes-l.heapBytes/garbageDivisor }
	return l.collectIf(short) && short(readUsage())
}

// collectIf reports whether it has collected.
func (l *Limit) collectIf(needed func(usage) bool) bool {
	if !needed(readUsage()) {
		return false
	}
	l.collecting.Lock()
	defer l.collecting.Unlock()
	if !needed(readUsage()) { // another goroutine has just collected
		return false
	}
	runtime.GC()
	return true
}

// usage is the memory that Go holds and cannot give back: now, and without the garbage
// as of the last collection.
type usage struct{ inUse, live uint64 }

func readUsage() usage {
	s := []metrics.Sample{
		{Name: "/memory/classes/total:bytes"},
		{Name: "/memory/classes/heap/released:bytes"},
		{Name: "/memory/classes/heap/free:bytes"},
		{Name: "/memory/classes/heap/objects:bytes"},
		{Name: "/gc/heap/live:bytes"},
	}
	metrics.Read(s)
	inUse := s[0].Value.Uint64() - s[1].Value.Uint64() - s[2].Value.Uint64()
	return usage{inUse: inUse, live: inUse - s[3].Value.Uint64() + s[4].Value.Uint64()}
}
