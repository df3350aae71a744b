// Package collector steers Go's garbage collector for a process whose heap is
// mostly long-lived data.
//
// By default the heap may grow to twice the live data. That wastes memory when
// there is much, and collects all the time when there is little. And a process
// that falls quiet keeps its garbage for minutes.
package collector

import (
	"os"
	"runtime/debug"
	"runtime/metrics"
	"sync"
	"time"
)

const (
	lookEvery = 200 * time.Millisecond
	// quietLookEvery spares an idle process most of the wake-ups.
	quietLookEvery = time.Second

	// Between collections the heap grows by a share of the live data, or by the floor.
	headroomPercent  = 33
	minHeadroomBytes = 64 << 20
	// maxPercent bounds the overshoot when the live data jumps between two looks.
	maxPercent = 800

	// The process is quiet after this many looks in a row that each found little allocated.
	quietLooks = int(5 * time.Second / lookEvery)
	quietBytes = 128 << 10
	// Returning memory takes a full collection, so it has to gain a share of the
	// live data, and the floor.
	spareDivisor  = 32
	minSpareBytes = 4 << 20
)

// Steer applies the policy to the process until stop is called. It does nothing
// if the operator has chosen one, with GOGC or GOMEMLIMIT.
func Steer() (stop func()) {
	if os.Getenv("GOGC") != "" || os.Getenv("GOMEMLIMIT") != "" {
		return func() {}
	}
	var worker sync.WaitGroup
	done := make(chan struct{})
	worker.Go(func() {
		p := policy{setPercent: debug.SetGCPercent, release: debug.FreeOSMemory}
		for {
			wait := lookEvery
			if p.look(readHeap()); p.quiet >= quietLooks {
				wait = quietLookEvery
			}
			select {
			case <-time.After(wait):
			case <-done:
				return
			}
		}
	})
	return func() {
		close(done)
		worker.Wait()
	}
}

// heap is the state of the heap, in bytes.
type heap struct {
	allocated uint64 // since the process began
	live      uint64 // as of the last collection
	held      uint64 // objects, live or not, and free pages that the system has not got back
}

func readHeap() heap {
	s := []metrics.Sample{
		{Name: "/gc/heap/allocs:bytes"},
		{Name: "/gc/heap/live:bytes"},
		{Name: "/memory/classes/heap/objects:bytes"},
		{Name: "/memory/classes/heap/free:bytes"},
	}
	metrics.Read(s)
	return heap{allocated: s[0].Value.Uint64(), live: s[1].Value.Uint64(), held: s[2].Value.Uint64() + s[3].Value.Uint64()}
}

type policy struct {
	setPercent func(int) int
	release    func()

	percent   int
	allocated uint64 // at the last look
	quiet     int    // looks in a row
}

func (p *policy) look(h heap) {
	// Setting it stops the world for a moment, so small changes are left out.
	percent := int(min(max(100*minHeadroomBytes/max(h.live, 1), headroomPercent), maxPercent))
	if 8*max(percent-p.percent, p.percent-percent) > percent {
		p.percent = percent
		p.setPercent(percent)
	}
	if p.quiet++; h.allocated-p.allocated > quietBytes {
		p.quiet = 0
	}
	p.allocated = h.allocated
	if p.quiet >= quietLooks && h.held > h.live+max(h.live/spareDivisor, minSpareBytes) {
		p.quiet = 0
		p.release()
	}
}
