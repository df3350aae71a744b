package importer

import (
	"encoding/json"
	"fmt"
	"strconv"

	"github.com/redoubt-kv/redoubt/engine/slot"
)

// layout is where a sharded cluster keeps its keys.
type layout struct {
	shards [slot.Count]int    // by slot
	tags   [slot.Count]string // a {hash tag} for each slot
}

// layoutOf reads the reply to REDOUBT STATUS. It returns nil for an unsharded cluster, and
// for a user who may not ask.
func layoutOf(status any) (*layout, error) {
	text, answered := status.(string)
	if !answered {
		return nil, nil
	}
	var members []struct {
		Shards []struct {
			ID    int
			Slots []slot.Range
		}
	}
	err := json.Unmarshal([]byte(text), &members)
	if err != nil {
		return nil, fmt.Errorf("the cluster's status cannot be read: %w", err)
	}
	var l *layout
	for _, m := range members {
		for _, shard := range m.Shards {
			if l == nil {
				l = newLayout()
			}
			for _, r := range shard.Slots {
				for number := max(r.First, 0); number <= min(r.Last, slot.Count-1); number++ {
					l.shards[number] = shard.ID
				}
			}
		}
	}
	return l, nil
}

func newLayout() *layout {
	l := new(layout)
	for n, missing := 0, slot.Count; missing > 0; n++ {
		tag := "{" + strconv.Itoa(n) + "}"
		if known := &l.tags[slotOf(tag)]; *known == "" {
			*known = tag
			missing--
		}
	}
	return l
}

func slotOf(key string) int { return slot.Of([]byte(key)) }

// shardOf returns the shard of a key. Like tagOf and inOneSlot, it works on the nil of an
// unsharded cluster.
func (l *layout) shardOf(key string) int {
	if l == nil {
		return 0
	}
	return l.shards[slotOf(key)]
}

// tagOf returns what puts a name without braces in the slot of key.
func (l *layout) tagOf(key string) string {
	if l == nil {
		return ""
	}
	return l.tags[slotOf(key)]
}

// inOneSlot reports whether one command may use all the keys.
func (l *layout) inOneSlot(names []keyName) bool {
	for i := 1; l != nil && i < len(names); i++ {
		if slotOf(names[i].key) != slotOf(names[0].key) {
			return false
		}
	}
	return true
}
