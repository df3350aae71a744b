package tracking

import (
	"fmt"
	"runtime"
	"testing"
)

func TestAPrefixKeepsNoRoomForClientsThatLeft(t *testing.T) {
	const clients, prefixes = 500, 100
	liveHeap := func() int64 {
		var stats runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&stats)
		return int64(stats.HeapAlloc)
	}
	var all []string
	for i := range prefixes {
		all = append(all, fmt.Sprint(i, ":"))
	}
	var table Table
	told, before := 0, liveHeap()
	for id := range uint64(clients) {
		table.Add(Client{ID: id, Prefixes: all, Invalidate: func([]string) { told++ }})
	}
	for id := range uint64(clients - 1) {
		table.Remove(id)
	}
	if kept := liveHeap() - before; kept > prefixes*2000 {
		t.Errorf("one client's prefixes keep %d bytes", kept)
	}
	table.Changed([]byte("7:key"), 0)
	table.Deliver()
	if told != 1 {
		t.Errorf("%d clients were told", told)
	}
}
