package web

import (
	"cmp"
	"slices"
	"strconv"

	"github.com/redoubt-kv/redoubt/api/internal/backend"
	"github.com/redoubt-kv/redoubt/fsm/wire"
	"github.com/redoubt-kv/redoubt/raftnode"
)

// shard is one shard as the page shows it. Its status is that of the replica that knows best.
type shard struct {
	raftnode.ShardStatus
	// From names the member with that replica. Only counts from one member can be compared.
	From string `json:"from"`
	// Reachable counts the replicas that have answered, and Lag is the most entries that one has yet to apply.
	Reachable int    `json:"reachable"`
	Lag       uint64 `json:"lag"`
	// Diverged names the members whose replica differs from the majority's.
	Diverged []string `json:"diverged,omitempty"`
}

// shardsOf returns the shards by ID, or nil for an unsharded cluster.
func shardsOf(members []raftnode.Member) (shards []shard) {
	replicas := map[int][]shard{}
	for _, m := range members {
		for _, status := range m.Shards() {
			replicas[status.ID] = append(replicas[status.ID], shard{ShardStatus: status, From: m.Name})
		}
	}
	for _, all := range replicas {
		best := slices.MaxFunc(all, compareKnowledge)
		best.Reachable = len(all)
		for _, replica := range all {
			best.Lag = max(best.Lag, best.CommitIndex-min(replica.AppliedIndex, best.CommitIndex))
			if replica.DivergedIndex != 0 {
				best.Diverged = append(best.Diverged, replica.From)
			}
		}
		shards = append(shards, best)
	}
	slices.SortFunc(shards, func(a, b shard) int { return cmp.Compare(a.ID, b.ID) })
	return shards
}

// compareKnowledge puts the latest leader last. It runs all of a shard's writes and most of its reads.
func compareKnowledge(a, b shard) int {
	return cmp.Or(cmp.Compare(wire.Bit(a.Role == "leader"), wire.Bit(b.Role == "leader")), cmp.Compare(a.Term, b.Term), cmp.Compare(a.AppliedIndex, b.AppliedIndex))
}

// shards adds the series of this node's replica of each shard. groups are by number.
func (m *scrape) shards(shards []raftnode.ShardStatus, groups []*raftnode.Group) {
	for _, s := range shards {
		if s.ID >= len(groups) { // the node has only just opened its shards
			continue
		}
		g, id := groups[s.ID], strconv.Itoa(s.ID)
		gauge := func(name, help string, value uint64) { m.gauge("shard_"+name, help, float64(value), "shard", id) }
		var slots int
		for _, owned := range s.Slots {
			slots += owned.Len()
		}
		gauge("slots", "Slots that a shard owns.", uint64(slots))
		gauge("keys", "Keys in a shard, in all databases.", uint64(s.Keys))
		gauge("memory_used_bytes", "Size of a shard's data, as maxmemory counts it.", uint64(s.MemoryBytes))
		m.counter("shard_operations_total", "Reads and writes that this node's replica of a shard has run.", float64(s.Operations), "shard", id)
		gauge("is_leader", "Whether this node leads a shard.", wire.Bit(s.Role == "leader"))
		gauge("has_quorum", "Whether a shard has had a working quorum within the command timeout.", wire.Bit(!backend.LacksQuorum(g)))
		gauge("diverged", "Whether this node's replica of a shard differs from the majority's.", wire.Bit(s.DivergedIndex != 0))
		gauge("term", "A shard's current term.", s.Term)
		gauge("commit_index", "A shard's last log entry known to be committed.", s.CommitIndex)
		gauge("applied_index", "A shard's last log entry applied.", s.AppliedIndex)
		counted := g.Metrics()
		m.counter("shard_elections_total", "A shard's elections whose winner this node learned of.", float64(counted.Elections), "shard", id)
		for _, f := range counted.Followers {
			m.gauge("shard_follower_lag_entries", "Committed entries of a shard that a follower has yet to store.", float64(f.LagEntries), "shard", id, "follower", f.Name)
		}
	}
}
