package cluster

import (
	"encoding/json"
	"fmt"
	"slices"
)

// Leader waits for a live node to lead with a majority of the voters behind it.
func (c *Cluster) Leader() (leader *Node, err error) {
	err = Eventually(func() error {
		infos, following := map[*Node]Info{}, map[string]int64{}
		for _, n := range c.Live() {
			infos[n], _ = n.Info("raft") // empty on error
			following[infos[n]["raft_leader"]+"@"+infos[n]["raft_term"]]++
		}
		for n, info := range infos {
			if info["raft_role"] == "leader" && 2*following[info["raft_leader"]+"@"+info["raft_term"]] > info.Int("raft_voters") {
				leader = n
				return nil
			}
		}
		return fmt.Errorf("no leader has a majority; nodes by leader@term: %v", following)
	})
	return leader, err
}

// AwaitService waits until every live node has answered a read.
func (c *Cluster) AwaitService() error {
	for _, n := range c.Live() {
		if err := Eventually(func() error { _, err := n.Do("DBSIZE"); return err }); err != nil {
			return fmt.Errorf("%s serves no reads: %w\n%s", n.Name, err, n.logTail())
		}
	}
	return nil
}

// awaitSentinels waits until every node's Sentinel port lists all the others.
func (c *Cluster) awaitSentinels() error {
	return Eventually(func() error {
		for _, n := range c.Nodes() {
			r, err := n.AskSentinel("SENTINEL", "SENTINELS", SentinelMaster)
			if err != nil {
				return fmt.Errorf("%s does not answer as Sentinel: %w", n.Name, err)
			} else if len(r.Elems) != len(c.Nodes())-1 {
				return fmt.Errorf("%s knows only the sentinels %v", n.Name, r)
			}
		}
		return nil
	})
}

// EqualDigests waits until all live nodes hold the same state, and returns its
// digest. The cluster must come to rest for that.
func (c *Cluster) EqualDigests() (digest string, err error) {
	err = Eventually(func() error {
		byDigest := map[string][]string{}
		for _, n := range c.Live() {
			r, err := n.Do("DEBUG", "DIGEST")
			if err != nil {
				return fmt.Errorf("%s has no digest: %w", n.Name, err)
			}
			digest, byDigest[r.Text] = r.Text, append(byDigest[r.Text], n.Name)
		}
		if len(byDigest) != 1 {
			return fmt.Errorf("digests differ: %v", byDigest)
		}
		return nil
	})
	return digest, err
}

// IsVoter returns nil if the node knows itself to be a voter.
func (n *Node) IsVoter() error {
	type member struct {
		Name             string
		Voter, Reachable bool
	}
	var members []member
	r, err := n.Do("REDOUBT", "STATUS")
	if err == nil {
		err = json.Unmarshal([]byte(r.Text), &members)
	}
	if err == nil && !slices.Contains(members, member{n.Name, true, true}) {
		err = fmt.Errorf("%s is no voter: %v", n.Name, members)
	}
	return err
}
