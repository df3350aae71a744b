package api

import (
	"slices"
	"strconv"
	"testing"

	"github.com/redoubt-kv/redoubt/engine/slot"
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
