package cli

import (
	"cmp"
	"fmt"
	"io"
	"slices"
	"strings"
	"text/tabwriter"

	"github.com/spf13/cobra"

	"github.com/redoubt-kv/redoubt/engine/slot"
	"github.com/redoubt-kv/redoubt/raftnode"
)

// shardSummary is a shard, as its replicas together describe it.
type shardSummary struct {
	ID     int          `json:"id"`
	Slots  []slot.Range `json:"slots"`
	Leader string       `json:"leader"` // empty if no leader has a quorum
	// Keys and MemoryBytes are those of the replica that is furthest. A node's status lacks
	// them for an unsharded cluster.
	Keys        *int64           `json:"keys,omitempty"`
	MemoryBytes *int64           `json:"memory_bytes,omitempty"`
	Replicas    []replicaSummary `json:"replicas"`

	problem string // why it serves no commands, or ""
}

type replicaSummary struct {
	Name  string `json:"name"`
	Role  string `json:"role"` // as in the table of members, or "starting"
	Lag   uint64 `json:"lag"`  // in log entries
	known bool   // it has reported
}

func shardCommand() *cobra.Command {
	var client clientOptions
	var asJSON bool
	list := &cobra.Command{
		Use:   "list",
		Short: "Show each shard's slots, leader, replicas and data",
		Long:  "Show each shard's slots, leader, replicas and data. The exit code is 1 if a shard has no leader.",
		Args:  cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			status, err := fetchStatus(cmd.Context(), client)
			if err != nil {
				return err
			}
			return listShards(cmd.OutOrStdout(), status, asJSON)
		},
	}
	client.addFlags(list.Flags())
	list.Flags().BoolVar(&asJSON, "json", false, "print JSON")
	return group("shard", "List the shards", list)
}

func listShards(w io.Writer, status clusterStatus, asJSON bool) (err error) {
	shards, sharded := status.Shards, len(status.Shards) > 0
	failure := checkLeaders(shards)
	if !sharded {
		shards, failure = []shardSummary{wholeKeyspace(status)}, status.check()
	}
	if asJSON {
		return cmp.Or(printJSON(w, struct {
			Sharded  bool           `json:"sharded"`
			Shards   []shardSummary `json:"shards"`
			Warnings []string       `json:"warnings,omitempty"`
		}{sharded, shards, status.Warnings}), failure)
	}
	err = printShards(w, shards)
	if !sharded && status.Leader != "" {
		fmt.Fprintln(w, "\nThe cluster is not sharded: one Raft group has every slot.")
	}
	printOverview(w, raftnode.Overview{Warnings: status.Warnings})
	return cmp.Or(err, failure)
}

// summarizeShards returns nil for an unsharded cluster.
func summarizeShards(members []raftnode.Member) (shards []shardSummary) {
	count := 0
	for _, m := range members {
		count = max(count, len(m.Shards()))
	}
	for i := range count {
		shards = append(shards, summarize(members, func(m raftnode.Member) (raftnode.ShardStatus, bool) {
			if replicas := m.Shards(); i < len(replicas) {
				return replicas[i], true
			}
			return raftnode.ShardStatus{}, false
		}))
	}
	return shards
}

// wholeKeyspace describes an unsharded cluster as shard 0.
func wholeKeyspace(status clusterStatus) shardSummary {
	whole := summarize(status.Members, func(m raftnode.Member) (raftnode.ShardStatus, bool) {
		return raftnode.ShardStatus{
			Role: m.Role, Term: m.Term, Voter: m.Voter, Voters: m.Voters, CommitIndex: m.CommitIndex, AppliedIndex: m.AppliedIndex, DivergedIndex: m.DivergedIndex,
		}, m.Reachable
	})
	whole.Slots, whole.Leader, whole.Keys, whole.MemoryBytes = []slot.Range{{Last: slot.Count - 1}}, status.Leader, nil, nil
	return whole
}

// summarize joins the members' accounts of one shard.
func summarize(members []raftnode.Member, replicaOf func(raftnode.Member) (raftnode.ShardStatus, bool)) (s shardSummary) {
	var furthest raftnode.ShardStatus
	var committed, leaderTerm uint64
	answering := 0
	for _, m := range members {
		r, known := replicaOf(m)
		if known && r.AppliedIndex >= furthest.AppliedIndex {
			furthest = r
		}
		if r.Role == "leader" && r.Term > leaderTerm {
			s.Leader, leaderTerm = m.Name, r.Term
		}
		if r.Voter {
			answering++
		}
		committed = max(committed, r.CommitIndex, r.AppliedIndex)
	}
	s.ID, s.Slots, s.Keys, s.MemoryBytes = furthest.ID, furthest.Slots, &furthest.Keys, &furthest.MemoryBytes
	for _, m := range members {
		r, known := replicaOf(m)
		replica := replicaSummary{Name: m.Name, Role: roleOf(m, r, known), known: known}
		if known {
			replica.Lag = committed - r.AppliedIndex
		}
		s.Replicas = append(s.Replicas, replica)
	}
	switch {
	case furthest.Voters > 0 && 2*answering <= furthest.Voters:
		s.Leader, s.problem = "", fmt.Sprintf("has no quorum: %d of its %d voters answer", answering, furthest.Voters)
	case s.Leader == "":
		s.problem = "has no leader"
	}
	return s
}

func roleOf(m raftnode.Member, r raftnode.ShardStatus, known bool) string {
	switch {
	case !m.Reachable:
		return "unreachable"
	case !known:
		return "starting"
	case r.DivergedIndex != 0:
		return "diverged"
	case !r.Voter:
		return "non-voter"
	}
	return r.Role
}

// shardWarnings has a sentence for each shard that serves no commands.
func shardWarnings(shards []shardSummary) (warnings []string) {
	for _, s := range shards {
		if s.problem != "" {
			warnings = append(warnings, fmt.Sprintf("Shard %d %s. Commands on slots %s fail.", s.ID, s.problem, describeSlots(s.Slots)))
		}
	}
	return warnings
}

func checkLeaders(shards []shardSummary) error {
	leaderless := slices.DeleteFunc(slices.Clone(shards), func(s shardSummary) bool { return s.Leader != "" })
	switch len(leaderless) {
	case 0:
		return nil
	case 1:
		return fmt.Errorf("shard %d has no leader", leaderless[0].ID)
	}
	return fmt.Errorf("%d of %d shards have no leader", len(leaderless), len(shards))
}

func printShards(w io.Writer, shards []shardSummary) error {
	table := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, "ID\tSLOTS\tLEADER\tREPLICAS (LAG)\tKEYS\tMEMORY")
	for _, s := range shards {
		keys, memory := "-", "-"
		if s.Keys != nil {
			keys, memory = fmt.Sprint(*s.Keys), fmt.Sprintf("%.1f MiB", float64(*s.MemoryBytes)/(1<<20))
		}
		var replicas []string
		for _, r := range s.Replicas {
			replicas = append(replicas, r.String())
		}
		fmt.Fprintf(table, "%d\t%s\t%s\t%s\t%s\t%s\n", s.ID, describeSlots(s.Slots), cmp.Or(s.Leader, "-"), cmp.Or(strings.Join(replicas, ", "), "-"), keys, memory)
	}
	return table.Flush()
}

func (r replicaSummary) String() string {
	switch {
	case !r.known:
		return fmt.Sprintf("%s (%s)", r.Name, r.Role)
	case r.Role == "diverged" || r.Role == "non-voter":
		return fmt.Sprintf("%s (%d, %s)", r.Name, r.Lag, r.Role)
	}
	return fmt.Sprintf("%s (%d)", r.Name, r.Lag)
}

func describeSlots(ranges []slot.Range) string {
	texts := make([]string, len(ranges))
	for i, r := range ranges {
		texts[i] = fmt.Sprintf("%d-%d", r.First, r.Last)
	}
	return strings.Join(texts, ",")
}
