package torture

import (
	"encoding/json"
	"errors"
	"fmt"
	"math/rand/v2"
	"sync"

	"github.com/redoubt-kv/redoubt/integration/internal/cluster"
)

// groups returns the numbers of the cluster's Raft groups: 0, and then the shards.
func (r *rig) groups() (numbers []int) {
	for number := range r.Shards() + 1 {
		numbers = append(numbers, number)
	}
	return numbers
}

// aim returns the group at which a step aims. An unsharded cluster draws nothing for it.
func (r *rig) aim(dice *rand.Rand) int {
	if r.Shards() == 0 {
		return 0
	}
	return pick(dice, r.groups()...)
}

func (r *rig) leaderOf(group int) (*cluster.Node, error) {
	if group == 0 {
		return r.Leader()
	}
	return r.ShardLeader(group)
}

// inParallel runs check for all groups at once, so that each has its time from the same moment.
func inParallel(groups []int, check func(group int) error) error {
	var checks sync.WaitGroup
	errs := make([]error, len(groups))
	for i, group := range groups {
		checks.Go(func() { errs[i] = check(group) })
	}
	checks.Wait()
	return errors.Join(errs...)
}

// shardsWhole returns nil once every replica of every shard counts all nodes as voters, and no others.
func (r *rig) shardsWhole() error {
	if r.Shards() == 0 {
		return nil
	}
	var members []struct {
		Name   string
		Shards []struct{ ID, Voters, Members int }
	}
	nodes := r.Nodes()
	status, err := nodes[0].Do("REDOUBT", "STATUS")
	if err == nil {
		err = json.Unmarshal([]byte(status.Text), &members)
	}
	if err != nil {
		return err
	}
	for _, m := range members {
		if len(m.Shards) != r.Shards() {
			return fmt.Errorf("%s reports %d shards, of %d", m.Name, len(m.Shards), r.Shards())
		}
		for _, shard := range m.Shards {
			if shard.Voters != len(nodes) || shard.Members != len(nodes) {
				return fmt.Errorf("%s counts %d voters and %d members in shard %d, of %d", m.Name, shard.Voters, shard.Members, shard.ID, len(nodes))
			}
		}
	}
	return nil
}

// copies is one workload in several slots. A client picks one for each beat.
type copies []workload

// spread returns a workload with a copy at each hash tag.
func spread(tags []string, at func(tag string) workload) workload {
	var all copies
	for _, tag := range tags {
		all = append(all, at(tag))
	}
	if len(all) == 1 {
		return all[0]
	}
	return all
}

func (all copies) roles() (roles []func(*client)) {
	var byCopy [][]func(*client)
	for _, w := range all {
		byCopy = append(byCopy, w.roles())
	}
	for i := range byCopy[0] {
		roles = append(roles, func(c *client) { pick(c.dice, byCopy...)[i](c) })
	}
	return roles
}

func (all copies) check(c *client) {
	for _, w := range all {
		w.check(c)
	}
}
