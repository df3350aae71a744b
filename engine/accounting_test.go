package engine_test

import (
	"runtime"
	"strings"
	"testing"

	"github.com/redoubt-kv/redoubt/engine"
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
		large     = 10_000
		// Accounting is replicated behaviour, and stays as it is when a structure gets smaller.
		least, most = 0.7, 1.4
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
		{"record of ONCE", "ONCE key:%d 1000 ECHO %016d", 1, ""},
		{"lease", "LEASE.GRANT key:%d 1%d00", 1, ""},
		{"bound key", "SET key:%[1]d:%[2]d 1;LEASE.BIND l 1 key:%[1]d:%[2]d", 1, "LEASE.GRANT l 1%d00"},
		{"lock under a lease", "LOCK.ACQUIRE key:%d owner:%d 0 LEASE l 1", 1, "LEASE.GRANT l 1%d00"},
		{"config store under a lease", "CFG.SET key:%d path:%d some-value LEASE l 1", large, "LEASE.GRANT l 1%d00"},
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
			if t.Logf("accounted/live = %.2f", ratio); ratio < least || ratio > most {
				t.Fail()
			}
		})
	}
}

func TestRemovedElementsLeaveTheHeap(t *testing.T) {
	const elements, slack = 300, 200 << 10
	long := strings.Repeat("x", 20_000)
	for name, commands := range map[string][2]string{
		"lock holders":   {"LOCK.ACQUIRE l o# 100000 SHARED VALUE @", "LOCK.ACQUIRE l o# 100000 SHARED VALUE v"},
		"config entries": {"CFG.RETAIN s 1;CFG.SET s p# @ PX 100000", "CFG.SET s p# v PX 100000"},
	} {
		c := newCrowd(engine.NewTable())
		before := liveHeap()
		for _, command := range commands {
			for i := range elements {
				if reply := c.send(strings.ReplaceAll(command, "@", long), 1000+i); reply[0] == '-' {
					t.Fatalf("%s: %s", name, reply)
				}
			}
		}
		if heap, accounted := liveHeap()-before, c.state.UsedMemory(); heap > 2*accounted+slack {
			t.Errorf("%s: %d bytes are live, and %d accounted", name, heap, accounted)
		}
	}
}
