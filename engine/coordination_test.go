package engine_test

import (
	"fmt"
	"strconv"
	"strings"
	"testing"

	"github.com/redoubt-kv/redoubt/engine"
	"github.com/redoubt-kv/redoubt/engine/enginetest"
	"github.com/redoubt-kv/redoubt/engine/internal/core"
	"github.com/redoubt-kv/redoubt/engine/rdb"
	"github.com/redoubt-kv/redoubt/engine/resp"
)

func sendOnNewConn(t *testing.T, cluster *enginetest.Cluster, args ...string) enginetest.Conn {
	t.Helper()
	conn, err := cluster.Dial()
	if err == nil {
		err = conn.Send(args)
	}
	if err != nil {
		t.Fatal(err)
	}
	return conn
}

func expectReply(t *testing.T, conn enginetest.Conn, want string) resp.Value {
	t.Helper()
	v, err := conn.Receive()
	if got := enginetest.Format(v); err != nil || !strings.HasPrefix(got, want) {
		t.Fatalf("got %s (%v), want %s", got, err, want)
	}
	return v
}

func TestAReleaseTriesOnlyTheFrontOfTheLine(t *testing.T) {
	const waiters = 10_000
	cluster, tries := enginetest.NewCluster(1, 1), 0
	acquire := cluster.Table.Named([]byte("lock.acquire"))
	handler := acquire.Handler
	acquire.Handler = func(c *core.Ctx, args [][]byte) error {
		tries++
		return handler(c, args)
	}
	conns := make([]enginetest.Conn, waiters)
	for i := range conns {
		conns[i] = sendOnNewConn(t, cluster, "LOCK.ACQUIRE", "k", strconv.Itoa(i), "1000", "WAIT", "0")
	}
	for i, conn := range conns {
		expectReply(t, conn, fmt.Sprint(":", i+1))
		expectReply(t, sendOnNewConn(t, cluster, "LOCK.RELEASE", "k", strconv.Itoa(i)), ":1")
	}
	if tries > 3*waiters { // on arrival, on becoming first, and at the grant
		t.Errorf("%d waiters were tried %d times", waiters, tries)
	}
}

func TestALineMovesOnWhenTheNodeOfItsFirstIsDropped(t *testing.T) {
	cluster := enginetest.NewCluster(3, 1)
	expectReply(t, sendOnNewConn(t, cluster, "LOCK.ACQUIRE", "k", "reader", "1000", "SHARED"), ":1")
	sendOnNewConn(t, cluster, "LOCK.ACQUIRE", "k", "writer", "1000", "WAIT", "0")
	behind := sendOnNewConn(t, cluster, "LOCK.ACQUIRE", "k", "behind", "1000", "SHARED", "WAIT", "0")
	for _, n := range cluster.Nodes {
		n.State.DropOrigin(cluster.Nodes[1].Host.Origin)
	}
	cluster.Tick()
	expectReply(t, behind, ":2")
}

func TestRestoreRaisesTheCounterButCannotUseItUp(t *testing.T) {
	lockWith := func(token uint64) string {
		return string(rdb.Dump(func(w *rdb.Writer) {
			w.Raw([]byte{byte(engine.FirstPrivateType + 2), 1, 1, 1}) // version, permits, holders
			w.String("owner")
			w.String("")
			w.Len(token)
			w.Millis(1 << 50)
		}))
	}
	source, target := enginetest.NewCluster(1, 1), enginetest.NewCluster(1, 1)
	expectReply(t, sendOnNewConn(t, source, "RESTORE", "k", "0", lockWith(1<<52+1)), "-ERR Bad data format")
	expectReply(t, sendOnNewConn(t, source, "RESTORE", "k", "0", lockWith(1000)), "+OK")
	expectReply(t, sendOnNewConn(t, source, "LOCK.GUARD", "k", "1000"), "+OK")
	expectReply(t, sendOnNewConn(t, source, "CFG.SET", "s", "a", "1"), ":1002")

	payload := expectReply(t, sendOnNewConn(t, source, "DUMP", "s"), "").Text
	blocked := sendOnNewConn(t, target, "CFG.WATCH", "s", "0", "BLOCK", "0")
	expectReply(t, sendOnNewConn(t, target, "RESTORE", "s", "0", string(payload)), "+OK")
	expectReply(t, blocked, "-COMPACTED")
	expectReply(t, sendOnNewConn(t, target, "CFG.WATCH", "s", "1002"), "-COMPACTED")
	expectReply(t, sendOnNewConn(t, target, "CFG.LIST", "s"), `[:1003 [["a" "1" :1002]]]`)
	expectReply(t, sendOnNewConn(t, target, "LOCK.ACQUIRE", "k", "a", "1000"), ":1004")
}

func TestLocksAndConfigStoresAreNeverEvicted(t *testing.T) {
	const each = 200
	for policy := range strings.FieldsSeq("allkeys-lru allkeys-lfu allkeys-random volatile-lru volatile-random volatile-ttl") {
		c := newCache(t, "maxmemory-policy "+policy)
		for i := range each {
			c.writeAll("LOCK.ACQUIRE lock%[1]d a 1000;EXPIRE lock%[1]d 1;CFG.SET config%[1]d a 1;EXPIRE config%[1]d 1", i)
		}
		c.write("SET plain x EX 1000")
		c.write("CONFIG SET maxmemory 1")
		if keys, expiring := c.KeyCount(0); keys != 2*each || expiring != keys || c.read("EXISTS plain").Int() != 0 || !c.OutOfMemory() {
			t.Errorf("%s left %d keys, %d with a deadline", policy, keys, expiring)
		}
	}
}
