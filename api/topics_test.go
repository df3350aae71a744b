package api

import (
	"fmt"
	"runtime"
	"strings"
	"testing"

	"github.com/redoubt-kv/redoubt/engine"
)

func TestARefusedSubscriptionLeavesTheModeAsItWas(t *testing.T) {
	c := startNode(t).dial()
	tooMany := "SUBSCRIBE"
	for i := range 1000 {
		tooMany += fmt.Sprint(" c", i)
	}
	c.send("CONFIG SET command-max-steps 10000").expect("+OK")
	c.send(tooMany, "GET k", "PING").expect("-ERR the command...", "nil", "+PONG")
	c.send("SUBSCRIBE a", tooMany, "GET k", "PING").
		expect(`["subscribe" "a" :1]`, "-ERR the command...", "-ERR Can't execute...", `["pong" ""]`)
	c.send(tooMany, "UNSUBSCRIBE a", "GET k").expect("-ERR the command...", `["unsubscribe" "a" :0]`, "nil")
	if info := string(c.send("CLIENT INFO").receive().Text); !strings.Contains(info, " sub=0 ") {
		t.Errorf("CLIENT INFO: %s", info)
	}
}

func TestAConnectionKeepsNoRoomForNamesThatItLeft(t *testing.T) {
	table, names := engine.NewTable(), make([][]byte, 50_000)
	for i := range names {
		names[i] = fmt.Append(nil, i)
	}
	liveHeap := func() int64 {
		var stats runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&stats)
		return int64(stats.HeapAlloc)
	}
	for _, left := range [][][]byte{names, nil} {
		mirror := topics{names: map[string]map[string]struct{}{"": {}, "s": {"stays": {}}}}
		mirror.active.Store(true)
		mirror.note(nil, table.Named([]byte("subscribe")), append([][]byte{nil}, names...))
		mirror.note(nil, table.Named([]byte("unsubscribe")), append([][]byte{nil}, left...))
		count, before := mirror.count(), liveHeap()
		mirror.names = nil
		if kept := before - liveHeap(); kept > 512<<10 || count != 1 {
			t.Errorf("%d subscriptions keep %d bytes", count, kept)
		}
		runtime.KeepAlive(&mirror)
	}
}
