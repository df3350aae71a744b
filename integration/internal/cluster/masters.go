package cluster

import (
	"errors"
	"fmt"
	"maps"
	"net"
	"slices"

	"github.com/redoubt-kv/redoubt/engine/slot"
)

// Masters is what a cluster client knows: for each slot, the address that serves it.
type Masters []string

// Of returns the address that serves a key.
func (m Masters) Of(key string) string { return m[slot.Of([]byte(key))] }

// ReadMasters asks a cluster port, Redoubt's or Redis's. It fails unless every slot is served.
func ReadMasters(addr string) (Masters, error) {
	conn, err := Dial(addr)
	if err != nil {
		return nil, err
	}
	defer conn.Close()
	reply, err := conn.Do("CLUSTER", "SLOTS")
	if err := errors.Join(err, reply.Err()); err != nil {
		return nil, err
	}
	masters := make(Masters, slot.Count)
	for _, entry := range reply.Elems {
		first, last, master := entry.Elems[0].Int(), entry.Elems[1].Int(), entry.Elems[2].Elems
		at := net.JoinHostPort(master[0].Text, master[1].Text)
		for s := first; s <= last; s++ {
			masters[s] = at
		}
	}
	if missing := slices.Index(masters, ""); missing >= 0 {
		return nil, fmt.Errorf("%s knows no master of slot %d", addr, missing)
	}
	return masters, nil
}

// SettledMasters waits until the cluster ports of the live nodes agree, and name
// masters that have no reason to change: live ones, with the shards spread evenly over them.
func (c *Cluster) SettledMasters() (masters Masters, err error) {
	err = Eventually(func() error {
		masters, err = c.agreedMasters()
		if err != nil {
			return err
		}
		led := map[string]int{}
		for _, n := range c.Live() {
			led[n.ClusterAddr] = 0
		}
		layout := slot.Even(c.config.Shards)
		for shard := min(1, c.config.Shards); shard <= c.config.Shards; shard++ {
			master := masters[layout.Ranges(shard)[0].First]
			if _, live := led[master]; !live {
				return fmt.Errorf("%s is down, and still a master", master)
			}
			led[master]++
		}
		if counts := slices.Collect(maps.Values(led)); slices.Max(counts) > slices.Min(counts)+1 {
			return fmt.Errorf("the shards' leaders are not spread evenly: %v", led)
		}
		return nil
	})
	return masters, err
}

func (c *Cluster) agreedMasters() (agreed Masters, err error) {
	for _, n := range c.Live() {
		masters, err := ReadMasters(n.ClusterAddr)
		if err != nil {
			return nil, err
		}
		if agreed != nil && !slices.Equal(masters, agreed) {
			return nil, fmt.Errorf("%s names other masters than the nodes before it", n.Name)
		}
		agreed = masters
	}
	return agreed, nil
}
