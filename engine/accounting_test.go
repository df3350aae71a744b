package engine_test

import (
	"runtime"
	"strings"
	"testing"
)

func liveHeap() int64 {
	var stats runtime.MemStats
	runtime.GC()
	runtime.GC() // pools are emptied in two steps
	runtime.ReadMemStats(&stats)
	return int64(stats.HeapAlloc)
}

func (c *cache) writeAll(commands string, args ...any) {
	for command := range strings.SplitSeq(commands, ";") {
		if command != "" {
			c.write(command, args...)
		}
	}
}

// Run with -v for the figures in docs/memory.md.
func TestAccountedMemoryIsNearTheLiveHeap(t *testing.T) {
	const (
		fillBytes = 1 << 20
		tolerance = 0.3
		large     = 10_000
	)
	// In a command, the first argument numbers the key and the second the element.
	for _, shape := range []struct {
		name, command string
		elements      int
		first         string // run once for each key
	}{
		{"integer", "SET key:%d 1%d", 1, ""},
		{"string of 100", "SET key:%d %0100d", 1, ""},
		{"string of 100 with a deadline", "SET key:%d %0100d EX 1000", 1, ""},
		{"string of 5000", "SET key:%d %05000d", 1, ""},
		{"appended string", "APPEND key:%d %020d", 30, ""},
		{"bitmap", "SETBIT key:%d 1%d000 1", 300, ""},
		{"sparse HyperLogLog", "PFADD key:%d %d", 20, ""},
		{"dense HyperLogLog", "PFADD key:%d %d", 10, "PFADD key:%[1]d;PFDEBUG TODENSE key:%[1]d"},
		{"small list", "RPUSH key:%d %016d", 10, ""},
		{"large list", "RPUSH key:%d %016d", large, ""},
		{"small hash", "HSET key:%d field:%d some-value", 10, ""},
		{"large hash", "HSET key:%d field:%d some-value", large, ""},
		{"hash with deadlines", "HSET key:%[1]d field:%[2]d some-value;HEXPIRE key:%[1]d 1000 FIELDS 1 field:%[2]d", large, ""},
		{"small hash with deadlines", "HSET key:%[1]d field:%[2]d some-value;HEXPIRE key:%[1]d 1000 FIELDS 1 field:%[2]d", 10, ""},
		{"integer set", "SADD key:%d 1%d", 30, ""},
		{"small set", "SADD key:%d member:%d", 10, ""},
		{"large set", "SADD key:%d member:%d", large, ""},
		{"small sorted set", "ZADD key:%[1]d %[2]d member:%[2]d", 10, ""},
		{"large sorted set", "ZADD key:%[1]d %[2]d member:%[2]d", large, ""},
		{"small stream", "XADD key:%d * field %016d", 10, ""},
		{"large stream", "XADD key:%d * field %016d", large, ""},
		{"stream with pending entries", "XADD key:%[1]d * field %[2]d;XREADGROUP GROUP g c STREAMS key:%[1]d >", large, "XGROUP CREATE key:%d g 0 MKSTREAM"},
		{"lock", "LOCK.ACQUIRE key:%d owner:%d 1000", 1, ""},
		{"shared lock", "LOCK.ACQUIRE key:%d owner:%d 1000 SHARED", 1000, ""},
		{"small config store", "CFG.SET key:%d path:%d some-value", 3, ""},
		{"large config store", "CFG.SET key:%d path:%d some-value PX 1000", large, ""},
		{"config history", "CFG.SET key:%d path %016d", large, ""},
		{"Bloom filter", "BF.ADD key:%d %d", 1, "BF.RESERVE key:%d 0.01 1000"},
	} {
		t.Run(shape.name, func(t *testing.T) {
			c := newCache(t, "maxmemory 0")
			heapBefore, usedBefore := liveHeap(), c.UsedMemory()
			for key := 0; c.UsedMemory() < fillBytes; key++ {
				c.writeAll(shape.first, key)
				for element := range shape.elements {
					c.writeAll(shape.command, key, element)
				}
			}
			heap := liveHeap() - heapBefore
			ratio := float64(c.UsedMemory()-usedBefore) / float64(heap)
			if t.Logf("accounted/live = %.2f", ratio); ratio < 1-tolerance || ratio > 1+tolerance {
				t.Fail()
			}
		})
	}
}
