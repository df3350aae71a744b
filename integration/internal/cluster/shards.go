package cluster

import (
	"encoding/json"
	"fmt"
)

// replica is what a member says of its replica of one shard.
type replica struct {
	ID           int
	Role, Leader string
	Term         uint64
	Voters       int
}

// report is a member in REDOUBT STATUS.
type report struct {
	Name   string
	Shards []replica
}

// Shards returns how many shards the cluster was founded with. Their IDs count from 1.
func (c *Cluster) Shards() int { return c.config.Shards }

// ShardLeader waits for a live node to lead a shard with a majority of its voters behind it.
func (c *Cluster) ShardLeader(shard int) (leader *Node, err error) {
	err = Eventually(func() error {
		leader, err = c.leaderAmong(c.reports(), shard)
		return err
	})
	return leader, err
}

// ShardLeaders waits until every shard has such a leader, and returns them by shard ID.
func (c *Cluster) ShardLeaders() (map[int]*Node, error) {
	leaders := map[int]*Node{}
	if c.config.Shards == 0 {
		return leaders, nil
	}
	err := Eventually(func() (err error) {
		reports := c.reports()
		for shard := 1; shard <= c.config.Shards && err == nil; shard++ {
			leaders[shard], err = c.leaderAmong(reports, shard)
		}
		return err
	})
	return leaders, err
}

// reports returns what each live node says of itself. One that does not answer is left out.
func (c *Cluster) reports() map[string]report {
	reports := map[string]report{}
	for _, n := range c.Live() {
		if _, heard := reports[n.Name]; heard {
			continue
		}
		var members []report
		r, err := n.do(n.Addr, infoTimeout, []string{"REDOUBT", "STATUS"})
		if err != nil || json.Unmarshal([]byte(r.Text), &members) != nil {
			continue
		}
		for _, m := range members {
			if len(m.Shards) > 0 {
				reports[m.Name] = m
			}
		}
	}
	return reports
}

func (c *Cluster) leaderAmong(reports map[string]report, shard int) (*Node, error) {
	replicas, following := map[*Node]replica{}, map[string]int{}
	reign := func(r replica) string { return fmt.Sprint(r.Leader, "@", r.Term) }
	for _, n := range c.Live() {
		for _, r := range reports[n.Name].Shards {
			if r.ID == shard {
				replicas[n] = r
				following[reign(r)]++
			}
		}
	}
	for n, r := range replicas {
		if r.Role == "leader" && 2*following[reign(r)] > r.Voters {
			return n, nil
		}
	}
	return nil, fmt.Errorf("no leader of shard %d has a majority; nodes by leader@term: %v", shard, following)
}
