package cluster

import (
	"fmt"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/redoubt-kv/redoubt/api/internal/admin"
	"github.com/redoubt-kv/redoubt/engine/enginetest"
	"github.com/redoubt-kv/redoubt/engine/resp"
	"github.com/redoubt-kv/redoubt/engine/slot"
	"github.com/redoubt-kv/redoubt/raftnode"
)

func threeMembers() []raftnode.Contact {
	return []raftnode.Contact{
		{ID: "a", ClusterAddr: "10.0.0.1:7000", Reachable: true},
		{ID: "b", ClusterAddr: "[fd00::2]:7000", Reachable: true},
		{ID: "c", ClusterAddr: "c.test:7000", Reachable: true},
	}
}

// ledBy returns even shards with those leaders, all in term 2.
func ledBy(leaders ...string) (groups []group) {
	for i, leader := range leaders {
		groups = append(groups, group{slots: slot.Even(len(leaders)).Ranges(i + 1), leader: leader, term: 2, applied: 10})
	}
	return groups
}

// written returns a reply in the transcripts' notation, with members' names in place of their IDs.
func written(t *testing.T, write func(*resp.Writer, *topology), of *topology, resp3 bool) string {
	t.Helper()
	w := resp.Writer{RESP3: resp3}
	write(&w, of)
	v, err := resp.Parse(w.Bytes())
	if err != nil || len(v.Raw) != w.Len() {
		t.Fatalf("%q is not one reply: %v", w.Bytes(), err)
	}
	text := enginetest.Format(v)
	if v.Kind == '$' {
		text = string(v.Text)
	}
	for _, m := range of.masters {
		text = strings.ReplaceAll(text, admin.RedisID(m.member), m.member)
	}
	return text
}

func expect(t *testing.T, got, want string) {
	t.Helper()
	if got != want {
		t.Errorf("got  %s\nwant %s", got, want)
	}
}

func TestLeadersAreTheMasters(t *testing.T) {
	top := newTopology("a", threeMembers(), ledBy("a", "a", "b", "a"))
	expect(t, written(t, writeSlots, top, false),
		`[[:0 :8191 ["10.0.0.1" :7000 "a" []]] [:8192 :12287 ["fd00::2" :7000 "b" []]] [:12288 :16383 ["10.0.0.1" :7000 "a" []]]]`)
	nodes := regexp.MustCompile(` \d{13} `).ReplaceAllString(written(t, writeNodes, top, false), " now ")
	expect(t, strings.Join(slices.Sorted(strings.Lines(nodes)), ""), "a 10.0.0.1:7000@0 myself,master - 0 now 8 connected 0-8191 12288-16383\n"+
		"b fd00::2:7000@0 master - 0 now 8 connected 8192-12287\nc c.test:7000@0 master - 0 now 8 connected\n")
	if info := written(t, writeInfo, top, false); !strings.Contains(info, "cluster_known_nodes:3\r\ncluster_size:2\r\ncluster_current_epoch:8\r\n") {
		t.Error(info)
	}
}

func TestShardsInBothProtocols(t *testing.T) {
	top := newTopology("a", threeMembers()[:1], ledBy("a"))
	const node = `"id" "a" "port" :7000 "ip" "10.0.0.1" "endpoint" "10.0.0.1" "role" "master" "replication-offset" :10 "health" "online"`
	expect(t, written(t, writeShards, top, false), `[["slots" [:0 :16383] "nodes" [[`+node+`]]]]`)
	expect(t, written(t, writeShards, top, true), `[map["slots" [:0 :16383] "nodes" [map[`+node+`]]]]`)
	expect(t, written(t, writeSlots, top, true), `[[:0 :16383 ["10.0.0.1" :7000 "a" map[]]]]`)
}

func TestEverySlotHasAMasterThatIsUp(t *testing.T) {
	members := append(threeMembers(), raftnode.Contact{ID: "portless", Reachable: true})
	members[2].Reachable = false
	groups := ledBy("", "c", "portless", "removed", "b")
	top := newTopology("a", members, groups)
	covered := 0
	for _, m := range top.masters {
		covered += countSlots(m.slots)
		if !m.up && m.slots != nil || m.member == "portless" {
			t.Errorf("%s is listed with %v", m.member, m.slots)
		}
	}
	if covered != slot.Count {
		t.Errorf("%d slots are covered", covered)
	}
	slices.Reverse(members)
	expect(t, written(t, writeSlots, newTopology("b", members, groups), false), written(t, writeSlots, top, false))
	if nodes := written(t, writeNodes, top, false); !strings.Contains(nodes, "c c.test:7000@0 master,fail - 0 0 10 disconnected\n") {
		t.Error(nodes)
	}
	if shards := written(t, writeShards, top, false); strings.Count(shards, `"health"`) != len(top.masters)-1 {
		t.Error(shards)
	}
}

func TestADeadMemberDoesNotHideItsSuccessor(t *testing.T) {
	members := append(threeMembers(), raftnode.Contact{ID: "wiped", ClusterAddr: "c.test:7000"})
	if nodes := written(t, writeNodes, newTopology("a", members, ledBy("c")), false); strings.Contains(nodes, "wiped") {
		t.Error(nodes)
	}
}

func TestTheStateFailsOnlyWithTheLastShard(t *testing.T) {
	groups := ledBy("", "")
	for i, want := range []string{"ok 0 8192 8192", "fail 0 0 16384"} {
		groups[i].quorumLost = true
		var state string
		var served, suspect, failed int
		_, err := fmt.Sscanf(written(t, writeInfo, newTopology("a", threeMembers(), groups), false),
			"cluster_state:%s\ncluster_slots_assigned:16384\ncluster_slots_ok:%d\ncluster_slots_pfail:%d\ncluster_slots_fail:%d", &state, &served, &suspect, &failed)
		if err != nil {
			t.Fatal(err)
		}
		expect(t, fmt.Sprint(state, " ", served, suspect, failed), want)
	}
}
