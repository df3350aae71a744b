package admin

import (
	"fmt"
	"strings"

	"github.com/redoubt-kv/redoubt/api/internal/backend"
	"github.com/redoubt-kv/redoubt/fsm/wire"
)

// raft describes group 0, which in a sharded cluster is the control group.
func (r report) raft(field Field) {
	status := r.Node.Status()
	field("raft_name", status.Name)
	field("raft_cluster_id", status.Cluster)
	field("raft_role", status.Role)
	field("raft_leader", status.Leader)
	field("raft_term", status.Term)
	field("raft_voters", status.Voters)
	field("raft_members", status.Members)
	field("raft_first_index", status.FirstIndex)
	field("raft_last_index", status.LastIndex)
	field("raft_commit_index", status.CommitIndex)
	field("raft_applied_index", status.AppliedIndex)
	field("raft_snapshot_index", status.SnapshotIndex)
	field("raft_disk_free_bytes", r.Node.Metrics().DiskFreeBytes)
	field("raft_feature_level", status.FeatureLevel)
	field("raft_max_feature_level", status.MaxFeatureLevel)
	field("raft_digest_status", status.Digests)
	field("raft_digest_verified_index", status.VerifiedIndex)
	field("raft_digest_mismatch_index", max(status.MismatchIndex, status.DivergedIndex))
	field("raft_digest_disputed_index", status.DisputedIndex)
}

func (r report) shards(field Field) {
	shards := r.Node.Status().Shards()
	field("shards", len(shards))
	for _, s := range shards {
		var slots []string
		for _, owned := range s.Slots {
			slots = append(slots, fmt.Sprintf("%d-%d", owned.First, owned.Last))
		}
		field(fmt.Sprint("shard", s.ID), fmt.Sprintf(
			"slots=%s,role=%s,leader=%s,term=%d,quorum=%d,keys=%d,used_memory=%d,operations=%d,commit_index=%d,applied_index=%d,digest_status=%s",
			strings.Join(slots, "+"), s.Role, s.Leader, s.Term, wire.Bit(!backend.LacksQuorum(r.groups[s.ID])),
			s.Keys, s.MemoryBytes, s.Operations, s.CommitIndex, s.AppliedIndex, s.Digests))
	}
}
