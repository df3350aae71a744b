package api

import (
	"fmt"
	"slices"
	"strings"

	"github.com/redoubt-kv/redoubt/engine"
)

// infoSection is one section of INFO.
type infoSection struct {
	title string
	write func(s *Server, field func(name string, value any))
}

func infoSections() []infoSection {
	return []infoSection{{"Server", (*Server).infoServer}, {"Raft", (*Server).infoRaft}}
}

func (c *conn) info(args [][]byte) error {
	var sections []string
	for _, section := range infoSections() {
		if len(args) > 1 && !slices.ContainsFunc(args[1:], func(arg []byte) bool { return engine.Is(arg, strings.ToLower(section.title)) }) {
			continue
		}
		text := "# " + section.title + "\r\n"
		section.write(c.server, func(name string, value any) { text += fmt.Sprintf("%s:%v\r\n", name, value) })
		sections = append(sections, text)
	}
	c.reply().Verbatim("txt", strings.Join(sections, "\r\n"))
	return nil
}

func (s *Server) infoServer(field func(string, any)) {
	field("redis_version", redisVersion)
	field("redoubt_version", s.config.Version)
}

func (s *Server) infoRaft(field func(string, any)) {
	status := s.node.Status()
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
	digests := "ok"
	if status.DivergedIndex != 0 {
		digests = "diverged"
	} else if status.MismatchIndex != 0 && status.MismatchIndex >= status.VerifiedIndex {
		digests = "mismatch"
	}
	field("raft_digest_status", digests)
	field("raft_digest_verified_index", status.VerifiedIndex)
	field("raft_digest_mismatch_index", max(status.MismatchIndex, status.DivergedIndex))
}
