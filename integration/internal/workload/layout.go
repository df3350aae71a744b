package workload

import (
	"fmt"

	"github.com/redoubt-kv/redoubt/engine/slot"
)

// Layout is how a cluster's keys are divided among its Raft groups.
type Layout struct{ slots *slot.Map }

// LayoutOf returns that of a cluster with so many shards. 0 is unsharded.
func LayoutOf(shards int) Layout { return Layout{slot.Even(shards)} }

// Shards returns their number.
func (l Layout) Shards() int { return l.slots.Shards() }

// Owners returns the groups that hold keys: the shards, or else group 0.
func (l Layout) Owners() (groups []int) {
	for group := min(1, l.Shards()); group <= l.Shards(); group++ {
		groups = append(groups, group)
	}
	return groups
}

// Owner returns the group that holds a key.
func (l Layout) Owner(key string) int { return l.slots.Owner(slot.Of([]byte(key))) }

// Tag returns a hash tag that puts keys in a shard. Different names mostly get different
// slots there. For group 0, which has all keys or none, the tag is empty.
func (l Layout) Tag(name string, group int) string {
	if group == 0 {
		return ""
	}
	for i := 0; ; i++ {
		tag := fmt.Sprintf("{%s%d}", name, i)
		if l.Owner(tag) == group {
			return tag
		}
	}
}

// Homes returns a tag for each copy of a workload that must stay within one slot. There
// are two, in shards that depend on the name, so that one connection goes back and forth
// between shards. A copy in every shard would leave each too little contention.
func (l Layout) Homes(name string) (tags []string) {
	owners := l.Owners()
	first := slot.Of([]byte(name))
	for i := range min(2, len(owners)) {
		tags = append(tags, l.Tag(name, owners[(first+i)%len(owners)]))
	}
	return tags
}

// copies is one workload in several slots. A client picks one each time that it acts.
type copies []Workload

func (l Layout) spread(name string, at func(tag string) Workload) Workload {
	var all copies
	for _, tag := range l.Homes(name) {
		all = append(all, at(tag))
	}
	if len(all) == 1 {
		return all[0]
	}
	return all
}

func (all copies) Roles() (roles []func(Client)) {
	for i := range all[0].Roles() {
		roles = append(roles, func(c Client) { pick(c, all...).Roles()[i](c) })
	}
	return roles
}

func (all copies) Check(c Client) {
	for _, w := range all {
		w.Check(c)
	}
}
