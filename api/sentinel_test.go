package api

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/redoubt-kv/redoubt/api/internal/sentinel"
	"github.com/redoubt-kv/redoubt/engine/resp"
	"github.com/redoubt-kv/redoubt/raftnode"
)

func (n *testNode) dialSentinel() *testClient { return n.dialAt(n.sentinelAddr) }

func spaced(addr string) string { return strings.Replace(addr, ":", " ", 1) }

func fieldsOf(v resp.Value) map[string]string {
	fields := map[string]string{}
	for pair := range slices.Chunk(v.Elems, 2) {
		fields[string(pair[0].Text)] = string(pair[1].Text)
	}
	return fields
}

// flagsByAddr runs a command that lists instances.
func (c *testClient) flagsByAddr(command string) map[string]string {
	flags := map[string]string{}
	for _, v := range c.send(command).receive().Elems {
		f := fieldsOf(v)
		flags[f["ip"]+":"+f["port"]] = f["flags"]
	}
	return flags
}

func (c *testClient) awaitFlags(command string, want map[string]string) {
	c.t.Helper()
	eventually(c.t, fmt.Sprint(command, " lists ", want), func() bool { return maps.Equal(c.flagsByAddr(command), want) })
}

func (c *testClient) master() string {
	c.t.Helper()
	v := c.send("SENTINEL GET-MASTER-ADDR-BY-NAME main").receive()
	if len(v.Elems) != 2 {
		c.t.Fatalf("the master is %q", v.Raw)
	}
	return string(v.Elems[0].Text) + ":" + string(v.Elems[1].Text)
}

// awaitEvent skips messages until one begins so, and returns it.
func (c *testClient) awaitEvent(start string) string {
	c.t.Helper()
	for {
		e := c.receive().Elems
		if event := string(e[len(e)-2].Text) + " " + string(e[len(e)-1].Text); strings.HasPrefix(event, start) {
			return event
		}
	}
}

func TestSentinelPortHasItsOwnCommands(t *testing.T) {
	n := startNode(t)
	n.dial().send("SENTINEL MASTERS", "CLIENT PAUSE 600000").expect(`-"ERR unknown command 'SENTINEL'...`, "+OK")
	c := n.dialSentinel()
	c.send("PING", "ROLE", "CLIENT SETNAME me", "CLIENT SETINFO LIB-NAME test", "GET k", "MULTI", "PUBLISH +switch-master x", "SENTINEL SET main quorum 1").
		expect("+PONG", `["sentinel" ["main"]]`, "+OK", "+OK", `-"ERR unknown command 'GET'...`, `-"ERR unknown command...`, `-"ERR unknown command...`, "-ERR unknown subcommand...")
	c.send("SENTINEL GET-MASTER-ADDR-BY-NAME other", "SENTINEL MASTER other", "SENTINEL REPLICAS main", "SENTINEL CKQUORUM main", "SENTINEL FAILOVER main").
		expect("nil...", "-ERR No such master with that name", "[]", "+OK 1 usable Sentinels...", "-NOGOODSLAVE...")
	if help := c.send("SENTINEL HELP").receive(); !strings.Contains(string(help.Raw), "CKQUORUM") {
		t.Errorf("the help is %q", help.Raw)
	}
	if got := c.info("redis_mode") + " " + c.info("master0") + c.info("role"); got != "sentinel name=main,status=ok,address="+n.addr+",slaves=0,sentinels=1" {
		t.Errorf("INFO gives %q", got)
	}
	if hello := fieldsOf(c.send("HELLO 3").receive()); hello["mode"] != "sentinel" {
		t.Errorf("HELLO gives %v", hello)
	}
	master, id := c.send("CLIENT TRACKING ON OPTIN").expect("+OK").send("SENTINEL MASTER main", "SENTINEL MYID").receive(), c.receive().Text
	if f := fieldsOf(master); master.Kind != '%' || len(id) != 40 || f["runid"] != string(id) || f["name"] != "main" || f["num-other-sentinels"] != "0" {
		t.Errorf("the master is %q, and the ID %q", master.Raw, id)
	}
}

func TestSentinelSubscriptions(t *testing.T) {
	c := startNode(t).dialSentinel()
	c.send("UNSUBSCRIBE", "SUBSCRIBE a b a", "PSUBSCRIBE *", "PING", "ROLE", "UNSUBSCRIBE").expect(`["unsubscribe" nil :0]`,
		`["subscribe" "a" :1]`, `["subscribe" "b" :2]`, `["subscribe" "a" :2]`, `["psubscribe" "*" :3]`, `["pong" ""]`, "-ERR Can't execute 'role'...",
		`["unsubscribe" "a" :2]`, `["unsubscribe" "b" :1]`)
	many := "SUBSCRIBE"
	for i := range sentinel.MaxTopics {
		many += fmt.Sprint(" ", i)
	}
	c.send(many, "SUBSCRIBE "+strings.Repeat("x", sentinel.MaxTopicBytes+1), "RESET", "PING").
		expect("-ERR A Sentinel client can subscribe to at most...", "-ERR A Sentinel client...", "+RESET", "+PONG")
}

func TestSentinelObeysUsersAndLimits(t *testing.T) {
	n := startNode(t, func(l *Limits, _ *raftnode.Tuning) { l.MaxClients, l.MaxRequestBytes = 2, 1024 })
	n.dial().send("ACL SETUSER app on >secret &+switch-master +@all -@dangerous", "CONFIG SET requirepass other").expect("+OK", "+OK")
	c := n.dialSentinel().send("SENTINEL MASTERS", "SUBSCRIBE +switch-master", "AUTH app wrong", "HELLO 3 AUTH app secret").
		expect("-NOAUTH...", "-NOAUTH...", "-WRONGPASS...", "map...")
	if got := c.master(); got != n.addr {
		t.Errorf("the master is %s", got)
	}
	c.send("SENTINEL FAILOVER main", "SUBSCRIBE +sdown", "SUBSCRIBE +switch-master").expect("-NOPERM...", "-NOPERM...", `push["subscribe" "+switch-master" :1]`)
	n.dialSentinel().expect("-ERR max number of clients reached")
	c.send(bulkCommand("PING", strings.Repeat("x", 2000))).expect("-ERR ...").expectEnd()
}

func TestSentinelFollowsTheLeader(t *testing.T) {
	nodes := startNodes(t, 3, func(_ *Limits, tuning *raftnode.Tuning) { tuning.ElectionTimeout = time.Second })
	c := nodes[1].dialSentinel()
	c.awaitFlags("SENTINEL SLAVES main", map[string]string{nodes[1].addr: "slave", nodes[2].addr: "slave"})
	c.awaitFlags("SENTINEL SENTINELS main", map[string]string{nodes[0].sentinelAddr: "sentinel", nodes[2].sentinelAddr: "sentinel"})
	events := nodes[0].dialSentinel().send("HELLO 3", "SUBSCRIBE +switch-master", "PSUBSCRIBE [-+]sdown").expect("map...", "push...", "push...")
	old := nodes[0].dialSentinel().master()

	next := c.send("SENTINEL FAILOVER main").expect("+OK").master()
	if got, want := events.awaitEvent("+switch-master"), "+switch-master main "+spaced(old)+" "+spaced(next); got != want || next == old {
		t.Fatalf("got %q, want %q", got, want)
	}

	leader := nodes[slices.IndexFunc(nodes, func(n *testNode) bool { return n.addr == next })]
	leader.stop()
	c = nodes[0].dialSentinel()
	last := c.master() // held through the election
	if last == next {
		t.Fatal("the master is a node that has stopped")
	}
	events.awaitEvent("+switch-master main " + spaced(next) + " " + spaced(last))
	events.awaitEvent("+sdown slave " + next + " " + spaced(next) + " @ main " + spaced(last))
	if flags := c.flagsByAddr("SENTINEL REPLICAS main"); flags[next] != "s_down,slave,disconnected" {
		t.Errorf("the replicas are %v", flags)
	}
}

func TestSentinelWithoutAQuorumSendsClientsOn(t *testing.T) {
	nodes := startNodes(t, 3, func(_ *Limits, tuning *raftnode.Tuning) { tuning.CommandTimeout = 3 * time.Second })
	c := nodes[0].dialSentinel()
	c.awaitFlags("SENTINEL SENTINELS main", map[string]string{nodes[1].sentinelAddr: "sentinel", nodes[2].sentinelAddr: "sentinel"})
	master := c.master()
	events := nodes[0].dialSentinel().send("SUBSCRIBE +sdown").expect(`["subscribe"...`)
	nodes[1].stop()
	nodes[2].stop()
	events.awaitEvent("+sdown master main " + spaced(master))
	events.expectEnd()
	c.send("SENTINEL GET-MASTER-ADDR-BY-NAME main", "SENTINEL MASTER main", "SENTINEL CKQUORUM main").expect("-UNAVAILABLE...", "-UNAVAILABLE...", "-NOQUORUM...")
	c.awaitFlags("SENTINEL MASTERS", map[string]string{master: "s_down,master,disconnected"})
	const down = "s_down,sentinel,disconnected"
	c.awaitFlags("SENTINEL SENTINELS main", map[string]string{nodes[1].sentinelAddr: down, nodes[2].sentinelAddr: down})
}
