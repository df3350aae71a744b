package engine_test

import (
	"bytes"
	"fmt"
	"runtime"
	"strings"
	"testing"

	"github.com/redoubt-kv/redoubt/engine"
	"github.com/redoubt-kv/redoubt/engine/enginetest"
)

func TestClientBytesAreNearTheLiveHeap(t *testing.T) {
	const fillBytes, tolerance = 1 << 20, 0.35
	many := func(name string) (names string) {
		for i := range 100 {
			names += fmt.Sprintf(" %s:%d", name, i)
		}
		return names
	}
	for name, command := range map[string]string{
		"one watch each":          "WATCH key:#",
		"many watches":            "WATCH" + many("key:#"),
		"shared watches":          "WATCH" + many("key"),
		"one channel each":        "SUBSCRIBE channel:#",
		"many channels":           "SUBSCRIBE" + many("channel:#"),
		"shared channels":         "SUBSCRIBE" + many("channel"),
		"many patterns":           "PSUBSCRIBE" + many("pattern:#*"),
		"one awaited key each":    "BLPOP key:# 10",
		"one awaited key for all": "BLPOP key 10",
		"many awaited keys":       "BLPOP" + many("key:#") + " 0",
		"stream readers":          "XREAD BLOCK 0 STREAMS key:# $",
		"config watchers":         "CFG.WATCH key 0 PREFIX #/ BLOCK 0",
		"one line for a lock":     "LOCK.ACQUIRE lock owner:# 1000 WAIT 0",
	} {
		c := newCrowd(engine.NewTable())
		before := liveHeap()
		// Connections keep a copy of their subscriptions. One name is part of a connection's own cost.
		var copies []map[string]struct{}
		for i := 0; c.state.ClientBytes() < fillBytes; i++ {
			c.send(command, i)
			if args := strings.Fields(strings.ReplaceAll(command, "#", fmt.Sprint(i))); strings.HasSuffix(args[0], "SUBSCRIBE") && len(args) > 2 {
				names := map[string]struct{}{}
				for _, name := range args[1:] {
					names[strings.Clone(name)] = struct{}{}
				}
				copies = append(copies, names)
			}
		}
		heap := liveHeap() - before
		runtime.KeepAlive(copies)
		ratio := float64(c.state.ClientBytes()) / float64(heap)
		t.Logf("%s: %d bytes a client, accounted/live = %.2f", name, heap/int64(c.clients), ratio)
		countsForEach := name == "shared watches" // though the heap has one of each key
		if ratio < 1-tolerance || ratio > 1+tolerance && !countsForEach {
			t.Errorf("%s: accounted/live = %.2f", name, ratio)
		}
	}
}

// A snapshot and a digest write a name once for each client, and its connection keeps a copy.
func TestANameCountsForEachClientThatSharesIt(t *testing.T) {
	name := strings.Repeat("x", 5000)
	for _, command := range []string{"WATCH", "SUBSCRIBE", "PSUBSCRIBE", "SSUBSCRIBE", "BLPOP"} {
		c := newCrowd(engine.NewTable())
		for range 200 {
			c.send(command+" "+name+" 0", 0)
		}
		accounted := c.state.ClientBytes()
		if encoded := len(bytes.Join(c.parts(), nil)); int64(encoded) > accounted {
			t.Errorf("%s: %d bytes are accounted, and %d written", command, accounted, encoded)
		}
		before := liveHeap()
		view := c.state.Freeze()
		if kept := liveHeap() - before; kept > accounted/4 {
			t.Errorf("%s: a view keeps %d bytes beside the %d accounted", command, kept, accounted)
		}
		runtime.KeepAlive(view)
		runtime.KeepAlive(c)
	}
}

// crowdAtTheCeiling has no room for data, and that many bytes for clients.
func crowdAtTheCeiling(first string) (c *crowd, share int64) {
	c = newCrowd(engine.NewTable())
	c.state.SetNodeLimit(4 << 20)
	c.send(first+";CONFIG SET memory-ceiling 1", 0)
	return c, c.state.Shares().Clients
}

func TestClientsHaveTheirOwnShare(t *testing.T) {
	long := strings.Repeat("x", 500)
	for _, command := range []string{"WATCH #@", "SUBSCRIBE #@", "PSUBSCRIBE #@", "SSUBSCRIBE #@", "BLPOP #@ 0", "CFG.WATCH s 0 PREFIX #@ BLOCK 0"} {
		c, share := crowdAtTheCeiling("")
		reply := c.send(strings.ReplaceAll(command, "@", strings.Repeat("x", int(share/8))), 0)
		if !strings.HasPrefix(reply, "-OOM command not allowed: one connection's") || c.state.HasClients(0) {
			t.Errorf("%s with a long name: %.100q", command, reply)
		}
		var before int64
		reply = ""
		for i := 0; i < 1000 && !strings.HasPrefix(reply, "-"); i++ {
			before = c.state.ClientBytes()
			reply = c.send(strings.ReplaceAll(command, "@", long), i)
		}
		if used := c.state.ClientBytes(); !strings.HasPrefix(reply, "-OOM command not allowed: all") || used != before || used > share || used < share*4/5 {
			t.Errorf("%s: %.100q at %d of %d bytes, after %d", command, reply, used, share, before)
		}
	}
}

func TestARefusedWatchFailsItsTransaction(t *testing.T) {
	for _, commands := range [][]string{{"WATCH @"}, {"WATCH k", "WATCH @"}, {"WATCH @", "WATCH k"}} {
		c, share := crowdAtTheCeiling("")
		var reply string
		for i, command := range append(commands, "EXEC") {
			args := strings.Fields(strings.ReplaceAll(command, "@", strings.Repeat("x", int(share))))
			reply = c.apply(engine.Op{Ticket: 1, Watching: i > 0, Args: enginetest.Bytes(args)})
		}
		if reply != "*-1\r\n" || c.state.ClientBytes() != 0 {
			t.Errorf("%v: EXEC replied %q, and left %d bytes", commands, reply, c.state.ClientBytes())
		}
	}
}

func TestARefusedWaitCreatesNoConsumer(t *testing.T) {
	c, share := crowdAtTheCeiling("XGROUP CREATE s g 0 MKSTREAM")
	before := c.state.UsedMemory()
	reply := c.send("XREADGROUP GROUP g "+strings.Repeat("c", int(share/8))+" BLOCK 0 STREAMS s >", 0)
	if !strings.HasPrefix(reply, "-OOM") || c.state.UsedMemory() != before {
		t.Errorf("got %q, and the data grew by %d bytes", reply, c.state.UsedMemory()-before)
	}
}

func TestConsumersOverdrawTheCeilingByABoundedAmount(t *testing.T) {
	const entries, groups, overdraft = 3000, 4, 1 << 20
	c := newCrowd(engine.NewTable())
	for i := range entries {
		c.send("XADD s 1-# f v", i)
	}
	for i := range groups {
		c.send("XGROUP CREATE s g# 0", i)
	}
	ceiling := c.state.UsedMemory()
	c.send("CONFIG SET memory-ceiling #", int(ceiling))
	if reply := c.send("XREADGROUP GROUP g0 c STREAMS s >", 0); !strings.HasPrefix(reply, "-OOM") || c.state.UsedMemory() != ceiling {
		t.Errorf("reading all at once: %.50q", reply)
	}
	var reply string
	for batch := 0; batch < groups*entries/1000 && !strings.HasPrefix(reply, "-"); batch++ {
		reply = c.send("XREADGROUP GROUP g# c COUNT 1000 STREAMS s >", batch%groups)
	}
	if over := c.state.UsedMemory() - ceiling; !strings.HasPrefix(reply, "-OOM") || over > overdraft || over < overdraft/2 {
		t.Errorf("got %.50q at %d bytes above the ceiling", reply, over)
	}
	c.send("XGROUP DELCONSUMER s g0 c", 0)
	if reply := c.send("XREADGROUP GROUP g1 c COUNT 1000 STREAMS s >", 0); !strings.HasPrefix(reply, "*1\r\n") {
		t.Errorf("once entries are no longer pending: %.50q", reply)
	}
}
