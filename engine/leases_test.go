package engine_test

import (
	"strings"
	"testing"
)

func TestALeaseHoldsUpToItsLimitAndEndsWhole(t *testing.T) {
	const limit = 100_000
	c := newCache(t, "maxmemory 0")
	empty := c.UsedMemory()
	c.write("LEASE.GRANT l 100")
	for i := range limit - 1 {
		c.writeAll("SET k%[1]d v;LEASE.BIND l 1 k%[1]d", i)
	}
	c.writeAll("LOCK.ACQUIRE lock me 0 LEASE l 1;SET more v")
	for _, command := range []string{"LEASE.BIND l 1 more", "LOCK.ACQUIRE other me 0 LEASE l 1", "CFG.SET s p v LEASE l 1"} {
		if reply := string(c.apply(c.op("%s", []any{command}))); !strings.HasPrefix(reply, "-ERR the lease is at its limit") {
			t.Errorf("%s: %s", command, reply)
		}
	}
	exec := c.op("EXEC", nil)
	exec.Queued = [][][]byte{c.op("SET unbound v", nil).Args, c.op("LEASE.BIND l 1 unbound", nil).Args}
	if reply := string(c.apply(exec)); !strings.HasPrefix(reply, "-EXECABORT") {
		t.Errorf("a transaction that cannot bind its key: %s", reply)
	}
	c.write("LEASE.BIND l 1 k0")
	c.write("LOCK.ACQUIRE lock me 0 LEASE l 1")
	c.write("DEL more")

	c.now += 101
	c.begin(1)
	if keys, _ := c.KeyCount(0); keys != 0 || c.UsedMemory() != empty {
		t.Errorf("%d keys and %d bytes are left", keys, c.UsedMemory()-empty)
	}
}

func TestLeasesOutliveAShortageOfMemory(t *testing.T) {
	c := newCache(t, "maxmemory-policy allkeys-lru")
	for _, command := range []string{
		"LEASE.GRANT l 1000", "SET bound v", "LEASE.BIND l 1 bound", "LOCK.ACQUIRE k me 0 LEASE l 1", "CFG.SET s p v LEASE l 1",
		"CONFIG SET memory-ceiling 1", "LEASE.GRANT l 1000", "LEASE.BIND l 1 bound", "LOCK.ACQUIRE k me 0 LEASE l 1",
		"CONFIG SET maxmemory 1", "LEASE.RENEW l 1",
	} {
		c.write("%s", command)
	}
	if info := c.read("LEASE.INFO l").Elems; len(info[7].Elems) != 0 || len(info[9].Elems) != 1 || len(info[11].Elems) != 1 {
		t.Errorf("after the eviction of its key, the lease holds %v", info)
	}
	c.write("LEASE.REVOKE l 1")
	if c.read("EXISTS l k").Int() != 0 || len(c.read("CFG.LIST s").Elems[1].Elems) != 0 {
		t.Error("the revocation left something")
	}
}
