package api

import (
	"crypto/sha1"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/redoubt-kv/redoubt/engine"
	"github.com/redoubt-kv/redoubt/engine/enginetest"
	"github.com/redoubt-kv/redoubt/engine/slot"
	"github.com/redoubt-kv/redoubt/fsm"
	"github.com/redoubt-kv/redoubt/raftnode"
)

// Of four shards, the keys b, c, d and a are in the first to the fourth.
var keyOfShard = []string{1: "b", "c", "d", "a"}

func (c *testClient) texts() (texts []string) {
	for _, v := range c.receive().Elems {
		texts = append(texts, string(v.Text))
	}
	slices.Sort(texts)
	return texts
}

func TestAnyNodeServesEveryShard(t *testing.T) {
	nodes := startShards(t, 3, 4)
	for shard, key := range keyOfShard[1:] {
		if got := slot.Even(4).Owner(slot.Of([]byte(key))); got != shard+1 {
			t.Fatalf("%s is in shard %d", key, got)
		}
	}
	for i, n := range nodes {
		count := strconv.Itoa(i + 1)
		n.dial().send("INCR a", "PING", "INCR b", "GET a", "INCR c", "INCR d", "DBSIZE").
			expect(":"+count, "+PONG", ":"+count, `"`+count+`"`, ":"+count, ":"+count, ":4")
	}
	if got := nodes[0].dial().send("KEYS *").texts(); !slices.Equal(got, []string{"a", "b", "c", "d"}) {
		t.Errorf("KEYS gives %q", got)
	}
}

const crossSlot = "-CROSSSLOT Keys in request don't hash to the same slot: give them one hash tag..."

func TestOneStepTakesOneSlot(t *testing.T) {
	c := startShards(t, 1, 4)[0].dial()
	// The keys b and f share a shard, which must not matter.
	c.send("RENAME a b", "MSET b 1 f 2", "BLPOP a b 0", "WATCH a b", "EVAL return 2 a b", "SSUBSCRIBE a b", "DBSIZE").
		expect(crossSlot, crossSlot, crossSlot, crossSlot, crossSlot, crossSlot, ":0")
	c.send("MSET {u}a 1 {u}b 2", "MULTI", "INCR {u}a", "PING", "INCR {u}b", "EXEC").expect("+OK", "+OK", "+QUEUED", "+QUEUED", "+QUEUED", "[:2 +PONG :3]")
	c.send("MULTI", "SET b 1", "SET f 1", "EXEC", "EXISTS b").expect("+OK", "+QUEUED", crossSlot, "-EXECABORT...", ":0")
	c.send("WATCH a", "MULTI", "SET b 1", "EXEC").expect("+OK", "+OK", crossSlot, "-EXECABORT...")
	c.send("WATCH a", "WATCH b", "UNWATCH", "WATCH b", "UNWATCH").expect("+OK", crossSlot, "+OK", "+OK", "+OK")
	c.send("MULTI", "DBSIZE", "DISCARD").expect("+OK", "-CROSSSLOT 'dbsize' concerns every slot...", "+OK")
	c.send("MULTI", "CONFIG SET maxmemory 0", "SET a 1", "EXEC").expect("+OK", "+QUEUED", "-CROSSSLOT 'config|set' belongs to no slot...", "-EXECABORT...")
	c.send("SWAPDB 0 1").expect("-ERR 'swapdb' is not allowed in a sharded cluster")

	c.send(`EVAL "return redis.call('GET','{u}b')" 1 {u}a`).expect(`"3"`)
	c.send(`EVAL "return redis.call('SET','f',1)" 1 b`).expect(crossSlot)
	c.send(`EVAL "return redis.call('GET','b')" 0`).expect("-CROSSSLOT Script has no slot...")
	c.send(`EVAL "return redis.call('FLUSHALL')" 1 b`).expect("-CROSSSLOT 'flushall' concerns every slot...")
	c.send("RPUSH {u}list a b", "SORT {u}list BY nosort GET {u}*", "SORT {u}list BY weight*").expect(":2", `["2" "3"]`, crossSlot)
	c.send("SELECT 3", "SET a 1", "MOVE a 4", "SELECT 4", "GET a", "DBSIZE").expect("+OK", "+OK", ":1", "+OK", `"1"`, ":1")
}

func TestWatchesAndWaitsAreInTheirShard(t *testing.T) {
	nodes := startShards(t, 3, 4)
	c, other := nodes[1].dial(), nodes[2].dial()
	c.send("WATCH c").expect("+OK")
	other.send("SET c 1").expect("+OK")
	c.send("MULTI", "SET c 2", "EXEC").expect("+OK", "+QUEUED", "nil-array")

	gone := nodes[0].dial().send("BLPOP d 0")
	nodes[0].dial().awaitInfo("blocked_clients", 1)
	c.send("SET a 1", "BLPOP d 0", "GET a").expect("+OK")
	other.awaitInfo("total_blocking_keys", 1)
	gone.close()
	eventually(t, "the shard has only the second waiter", func() (only bool) {
		nodes[0].node.Layout().Groups[3].FSM().Inspect(func(s *engine.State) { only = s.Waiting() == 1 })
		return only && !nodes[0].node.Layout().Groups[3].FSM().HasClients(originOf(nodes[0]))
	})
	other.send("RPUSH d job").expect(":1")
	c.expect(`["d" "job"]`, `"1"`)
}

func originOf(n *testNode) uint64 {
	_, identity, _ := strings.Cut(n.node.ID(), "/")
	return must(strconv.ParseUint(identity, 16, 64))
}

func TestSplitMultiKey(t *testing.T) {
	nodes := startShards(t, 3, 4)
	c := nodes[1].dial()
	if v := c.send("MGET a b").receive(); !strings.HasSuffix(string(v.Text), "CONFIG SET split-multi-key yes") {
		t.Errorf("the refusal is %q", v.Text)
	}
	nodes[2].dial().send("CONFIG SET split-multi-key yes").expect("+OK")
	c.send("MSET a 1 b 2 {a}x 3 a 4 c 5", "MGET c none a {a}x b a", "EXISTS a a b none", "TOUCH a b none").
		expect("+OK", `["5" nil "4" "3" "2" "4"]`, ":3", ":2")
	c.send("MSET a 1 b", "MSETNX a 1 b 2", "MULTI", "MGET a b", "DISCARD").expect("-ERR wrong number...", crossSlot, "+OK", crossSlot, "+OK")
	c.send("DEL a b none", "UNLINK c {a}x", "DBSIZE").expect(":2", ":2", ":0")
	nodes[1].dialAt(nodes[1].clusterAddr).send("MGET a b").expect(crossSlot)
	c.send("CONFIG SET maxmemory 800kb", "SETRANGE a 300000 x", "MSET a 1 c 2", "GET c", "MSET a 1 {a}x 2").
		expect("+OK", ":300001", "-UNCERTAIN the command was applied only in part: OOM...", `"2"`, "-OOM...")
}

// scanAll returns the keys of a whole iteration, sorted.
func (c *testClient) scanAll(options string) (keys []string) {
	for cursor := "0"; ; {
		page := c.send("SCAN " + cursor + options).receive()
		for _, key := range page.Elems[1].Elems {
			keys = append(keys, string(key.Text))
		}
		cursor = string(page.Elems[0].Text)
		if cursor == "0" {
			return slices.Sorted(slices.Values(keys))
		}
	}
}

func TestListingCoversEachKeyOnce(t *testing.T) {
	nodes := startShards(t, 3, 4)
	c := nodes[0].dial()
	c.send("RANDOMKEY", "SCAN 0", "KEYS *", "SET d 1", "RANDOMKEY", "DEL d").expect("nil", `["0" []]`, "[]", "+OK", `"d"`, ":1")
	c.send("SCAN x", "SCAN 0 COUNT 0", "SCAN 99999999999999").expect("-ERR invalid cursor", "-ERR syntax error", `["0" []]`)
	c.send("SCAN -1", "SCAN +0", `SCAN ""`).expect(`["0" []]`, `["0" []]`, `["0" []]`)
	var want []string
	for i := range 100 {
		want = append(want, "key"+strconv.Itoa(100+i))
		c.send("SET " + want[i] + " 1").expect("+OK")
	}
	for _, options := range []string{"", " COUNT 1", " COUNT 1000"} {
		if got := c.scanAll(options); !slices.Equal(got, want) {
			t.Errorf("SCAN%s gives %q", options, got)
		}
	}
	if got := c.scanAll(" MATCH key10?"); !slices.Equal(got, want[:10]) {
		t.Errorf("SCAN with MATCH gives %q", got)
	}
	if stats := enginetest.Format(c.send("MEMORY STATS").receive()); !strings.Contains(stats, `"keys.count" :100`) {
		t.Errorf("MEMORY STATS gives %s", stats)
	}
	eventually(t, "the cluster ports list each key once between them", func() bool {
		var scanned, listed []string
		var count int64
		for _, n := range nodes {
			master := n.dialAt(n.clusterAddr)
			scanned, listed = append(scanned, master.scanAll("")...), append(listed, master.send("KEYS *").texts()...)
			count += master.send("DBSIZE").receive().Int()
			master.close()
		}
		slices.Sort(scanned)
		slices.Sort(listed)
		return count == 100 && slices.Equal(scanned, want) && slices.Equal(listed, want)
	})
}

func TestTheClusterPortRedirectsToTheLeader(t *testing.T) {
	nodes := startShards(t, 3, 4)
	for shard := 1; shard <= 4; shard++ {
		key := keyOfShard[shard]
		for _, n := range nodes {
			eventually(t, "the node serves the key, or names its leader", func() bool {
				c := n.dialAt(n.clusterAddr)
				defer c.close()
				leader := slices.IndexFunc(nodes, func(n *testNode) bool { return n.node.Layout().Groups[shard].Leads() })
				reply := c.send("GET " + key).receive()
				if leader < 0 || nodes[leader] == n {
					return leader >= 0 && reply.Null
				}
				moved := fmt.Sprintf("MOVED %d %s", slot.Of([]byte(key)), nodes[leader].clusterAddr)
				c.send("MULTI", "SET "+key+" 1", "DISCARD").expect("+OK")
				queued := c.receive()
				c.expect("+OK").send("READONLY", "GET "+key).expect("+OK", "nil")
				return string(reply.Text) == moved && string(queued.Text) == moved
			})
		}
	}
}

func TestTheClusterPortKeepsTheOrderOfRepliesAndOfEachKey(t *testing.T) {
	n := startShards(t, 1, 4)[0]
	c := n.dialAt(n.clusterAddr)
	var commands, replies []string
	for i := 1; i <= 500; i++ {
		commands = append(commands, "INCR a", "ECHO x", "GET a", "INCR b", "CLIENT REPLY SKIP", "INCR c", "MULTI", "INCR d", "EXEC", "HLEN b")
		replies = append(replies, fmt.Sprint(":", i), `"x"`, fmt.Sprintf(`"%d"`, i), fmt.Sprint(":", i), "+OK", "+QUEUED", fmt.Sprintf("[:%d]", i), "-WRONGTYPE...")
	}
	c.send(append(commands, "GET c")...).expect(replies...).expect(`"500"`)

	large := strings.Repeat("v", 3<<20) // so that a lane needs several turns
	c.send(bulkCommand("SET", "a", large)).expect("+OK")
	c.send("GET a", "GET c", "GET a", "GET a", "GET c", "GET a")
	for _, want := range []string{large, "500", large, large, "500", large} {
		if got := c.receive().Text; string(got) != want {
			t.Fatalf("got %d bytes, want %d", len(got), len(want))
		}
	}
}

func TestTheCatalogReachesEveryShard(t *testing.T) {
	nodes := startShards(t, 3, 4)
	admin, c := nodes[1].dial(), nodes[2].dial()
	admin.send("ACL SETUSER reader on >secret ~* +get +fcall", `FUNCTION LOAD "#!lua name=lib\nredis.register_function('one', function() return 1 end)"`).
		expect("+OK", `"lib"`)
	c.send("AUTH reader secret").expect("+OK")
	for _, key := range keyOfShard[1:] {
		c.send("GET "+key, "FCALL one 1 "+key).expect("nil", ":1")
	}
	admin.send("MULTI", "ACL SETUSER reader -get", "FUNCTION FLUSH", "EXEC").expect("+OK", "+QUEUED", "+QUEUED", "[+OK +OK]")
	for _, key := range keyOfShard[1:] {
		c.send("GET "+key, "FCALL one 1 "+key).expect("-NOPERM...", "-ERR Function not found")
	}
	admin.send("ACL DELUSER reader").expect(":1")
	c.expectEnd()
}

func TestMaxmemoryIsSharedOut(t *testing.T) {
	c := startShards(t, 1, 4)[0].dial()
	c.send("CONFIG SET maxmemory 400kb", "SETRANGE a 110000 x", "SET a 1", "SET b 1").expect("+OK", ":110001", "-OOM...", "+OK")
	c.send("CONFIG SET maxmemory-policy allkeys-lru", "EXISTS a", "EXISTS b").expect("+OK", ":0", ":1")
}

func TestAScriptIsKnownInEveryShard(t *testing.T) {
	nodes := startShards(t, 3, 4)
	c, other := nodes[1].dial(), nodes[2].dial()
	sha := func(source string) string { return fmt.Sprintf("%x", sha1.Sum([]byte(source))) }
	loaded, evaluated := sha("return 1"), sha("return 2")
	c.send(`SCRIPT LOAD "return 1"`, "EVALSHA "+loaded+" 1 a", `EVAL "return 2" 1 b`).expect(`"`+loaded+`"`, ":1", ":2")
	other.send("EVALSHA "+evaluated+" 1 c", "EVALSHA_RO "+evaluated+" 0", "MULTI", "EVALSHA "+loaded+" 1 d", "EXEC").
		expect(":2", ":2", "+OK", "+QUEUED", "[:1]")
	c.send(`EVAL "return 3" 1 d`, "SCRIPT EXISTS "+loaded+" none "+sha("return 3"), "SCRIPT FLUSH").expect(":3", "[:1 :0 :1]", "+OK")
	other.send("EVALSHA "+loaded+" 1 a", "EVALSHA "+loaded+" 1 b", "SCRIPT EXISTS "+evaluated).expect("-NOSCRIPT...", "-NOSCRIPT...", "[:0]")
}

func TestALoadedScriptIsKnownThroughEveryNodeAfterAFlush(t *testing.T) {
	nodes := startShards(t, 3, 4)
	sha := fmt.Sprintf("%x", sha1.Sum([]byte("return 1")))
	for i := range 15 {
		nodes[i%3].dial().send("SCRIPT FLUSH", `SCRIPT LOAD "return 1"`).expect("+OK", `"`+sha+`"`)
		c := nodes[(i+1)%3].dial()
		for _, key := range keyOfShard[1:] {
			c.send("EVALSHA " + sha + " 1 " + key).expect(":1")
		}
	}
	nodes[0].dial().send("SCRIPT LOAD (").expect("-ERR Error compiling script...")
}

func TestOneScriptCannotOverflowAnOutbox(t *testing.T) {
	n := startShards(t, 1, 4)[0]
	c, subscriber := n.dial(), n.dial()
	subscriber.send("SUBSCRIBE news").expect(`["subscribe" "news" :1]`)
	c.send(`EVAL "redis.call('PUBLISH','other',string.rep('x',65*2^20))" 1 a`, "PUBLISH news first").
		expect("-ERR a transaction or script with keys may publish at most...", ":1")
	c.send(`EVAL "local s = string.rep('x',2^20) for i = 1, 70 do redis.call('PUBLISH','other',s) end" 1 a`, "PUBLISH news second").
		expect("-ERR a transaction or script with keys may publish at most...", ":1")
	subscriber.expect(`["message" "news" "first"]`, `["message" "news" "second"]`)
}

func TestAShardsMessagesArriveOnceAndInOrder(t *testing.T) {
	nodes := startShards(t, 3, 4)
	c, subscriber := nodes[1].dial(), nodes[2].dial()
	c.send("CONFIG SET notify-keyspace-events E$x").expect("+OK")
	subscriber.send("PSUBSCRIBE *").expect(`["psubscribe" "*" :1]`)
	message := func(channel, text string) string { return fmt.Sprintf(`["pmessage" "*" %q %q]`, channel, text) }
	for _, key := range keyOfShard[1:] {
		c.send("SET "+key+" 1", "PUBLISH news after", `EVAL "redis.call('PUBLISH','news','script')" 1 `+key, "PUBLISH news last").
			expect("+OK", ":1", "nil", ":1")
		subscriber.expect(message("__keyevent@0__:set", key), message("news", "after"), message("news", "script"), message("news", "last"))
	}
	c.send("PEXPIRE a 1").expect(":1")
	subscriber.expect(message("__keyevent@0__:expired", "a"))
	eventually(t, "the outboxes are empty", func() bool {
		return !slices.ContainsFunc(nodes[0].node.Layout().Groups, func(g *raftnode.Group) (holds bool) {
			g.FSM().Inspect(func(s *engine.State) {
				after, last := s.Outbox()
				holds = after < last
			})
			return holds
		})
	})
	subscriber.send("PING").expect(`["pong" ""]`)
}

func TestShardChannels(t *testing.T) {
	nodes := startShards(t, 3, 4)
	c, subscriber := nodes[1].dial(), nodes[2].dial()
	subscriber.send("SSUBSCRIBE a {a}x", "SSUBSCRIBE b", "GET a").
		expect(`["ssubscribe" "a" :1]`, `["ssubscribe" "{a}x" :2]`, `["ssubscribe" "b" :3]`, "-ERR Can't execute...")
	c.send("SPUBLISH a one", "SPUBLISH c none", "PUBSUB SHARDNUMSUB b c a").expect(":1", ":0", `["b" :1 "c" :0 "a" :1]`)
	subscriber.expect(`["smessage" "a" "one"]`)
	if got := c.send("PUBSUB SHARDCHANNELS").texts(); !slices.Equal(got, []string{"a", "b", "{a}x"}) {
		t.Errorf("the channels are %q", got)
	}
	subscriber.send("SUNSUBSCRIBE", "SUNSUBSCRIBE", "GET a", "SSUBSCRIBE d").
		expect(`["sunsubscribe" "a" :2]`, `["sunsubscribe" "b" :1]`, `["sunsubscribe" "{a}x" :0]`, `["sunsubscribe" nil :0]`, "nil", `["ssubscribe" "d" :1]`)
	c.send("SPUBLISH d two").expect(":1")
	subscriber.expect(`["smessage" "d" "two"]`).close()
	eventually(t, "the shard has forgotten the subscriber", func() bool { return len(c.send("PUBSUB SHARDCHANNELS").texts()) == 0 })
}

func TestCachesAndConfigSubscribersHearFromEveryShard(t *testing.T) {
	nodes := startShards(t, 3, 4)
	writer, c := nodes[1].dial(), nodes[2].dial()
	writer.send("CONFIG SET split-multi-key yes").expect("+OK")
	c.send("HELLO 3", "CLIENT TRACKING ON", "GET b", "MGET c d").expect("map...", "+OK", "null", "[null null]")
	for _, key := range []string{"b", "c", "d"} {
		writer.send("SET " + key + " 1").expect("+OK")
		c.expect(`push["invalidate" ["` + key + `"]]`)
	}
	c.send("CFG.SUBSCRIBE {a}app 0", "CFG.SUBSCRIBE {b}app 0").expect(`["cfg.subscribe" "{a}app" :1]`, `["cfg.subscribe" "{b}app" :2]`)
	for _, store := range []string{"{a}app", "{b}app", "{a}app"} {
		writer.send("CFG.SET " + store + " path value").receive()
		for got := ""; !strings.Contains(got, `"value"`); { // past the notices of progress
			got = enginetest.Format(c.receive())
			if strings.Contains(got, `"value"`) && !strings.Contains(got, store) {
				t.Fatalf("a change of %s gives %s", store, got)
			}
		}
	}
}

func TestLeasesStandStillWhileTheirShardIsHeld(t *testing.T) {
	n := startShards(t, 1, 1)[0]
	c, shard := n.dial(), n.node.Layout().Groups[1]
	id := c.send("LEASE.GRANT lease 2000").receive().Int()
	b := engine.Barrier{ID: 1, Action: engine.BackupAction, PatienceMillis: 2500}
	if err := shard.Write(fsm.Directive(b.Hold()...), time.Now()); err != nil {
		t.Fatal(err)
	}
	c.send(fmt.Sprint("LEASE.RENEW lease ", id)).expect(":1") // once the node has given up on the barrier
	eventually(t, "the lease runs out", func() bool { return shard.FSM().Tally().Keys == 0 })
}
