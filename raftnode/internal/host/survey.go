package host

import (
	"log/slog"
	"time"

	"github.com/hashicorp/raft"

	"github.com/redoubt-kv/redoubt/fsm"
	"github.com/redoubt-kv/redoubt/raftnode/internal/peer"
	"github.com/redoubt-kv/redoubt/raftnode/internal/roster"
	"github.com/redoubt-kv/redoubt/raftnode/internal/survey"
	"github.com/redoubt-kv/redoubt/raftnode/internal/timing"
)

// Status returns the part of a status that is the same in every group.
func (h *Host) Status() survey.Status {
	c, level := &h.Config, h.Identity.Level()
	return survey.Status{
		Name: roster.NameOf(h.ID), ID: h.ID, Cluster: h.Identity.Load().Cluster, Version: c.Version,
		Addr: c.ClientAddr, PeerAddr: c.PeerAddr, SentinelAddr: c.SentinelAddr, ClusterAddr: c.ClusterAddr, MemoryLimit: c.MemoryLimit,
		FeatureLevel: level, MaxFeatureLevel: h.Identity.MaxLevel(), LogFormat: fsm.NewestLevel(), AgreedLogFormat: level,
		Leaving: h.Leaving(),
	}
}

// Report begins the answer to a survey: a group's status, with the host's clock and disk.
func (h *Host) Report(status survey.Status) survey.Report {
	return survey.Report{Status: status, WallClock: h.Clock.Wall(), Shortage: h.Disk.Measure(), Stalled: h.Disk.Stalled()}
}

// Survey returns how a group surveys its members over link. answer gives the group's own
// report, and spawn starts a goroutine that the group waits for.
func (h *Host) Survey(link *peer.Link, answer func(survey.Verdict) survey.Report, spawn func(func())) survey.Gather {
	return survey.Surveyor{Self: h.ID, Clock: h.Clock, Call: link.CallJSON, Answer: answer, Go: spawn}.Gather
}

// Timekeeper sets the host's clock from the wall clocks in a leader's survey.
type Timekeeper struct {
	self    string
	clock   *timing.Clock
	maxSkew time.Duration
	logger  *slog.Logger
}

// Agreed reports whether the wall clocks of a majority of the voters are near the candidate's.
func (k Timekeeper) Agreed(members []raft.Server, candidate survey.Report, reports survey.Reports) bool {
	return roster.Majority(members, func(id string) bool {
		r, ok := reports[id]
		return ok && max(r.ClockOffset-candidate.ClockOffset, candidate.ClockOffset-r.ClockOffset) <= k.maxSkew.Milliseconds()
	})
}

// Adopt takes the time from this node's wall clock if a majority agrees with it, or else
// from any that a majority agrees with. It reports whether there was one.
func (k Timekeeper) Adopt(members []raft.Server, reports survey.Reports) bool {
	if k.adoptFrom(k.self, members, reports) {
		return true
	}
	for id := range reports {
		if k.adoptFrom(id, members, reports) {
			return true
		}
	}
	return false
}

func (k Timekeeper) adoptFrom(id string, members []raft.Server, reports survey.Reports) bool {
	candidate, ok := reports[id]
	if !ok || !k.Agreed(members, candidate, reports) {
		return false
	}
	k.clock.SetOffset(candidate.ClockOffset)
	return true
}

// Judge is Adopt with warnings. It reports whether a majority agrees on a time that is
// not this node's, in which case another should lead.
func (k Timekeeper) Judge(members []raft.Server, reports survey.Reports) (outvoted bool) {
	if k.adoptFrom(k.self, members, reports) {
		return false
	}
	outvoted = k.Adopt(members, reports)
	ahead := time.Duration(reports[k.self].ClockOffset-k.clock.Offset()) * time.Millisecond
	if outvoted {
		k.logger.Warn("this node's clock is far from the majority's: it stamps nothing with it, and hands over leadership", "ahead", ahead)
	} else if roster.Majority(members, reports.Has) {
		k.logger.Warn("no majority of clocks agrees: time runs on from the last agreed value", "ahead", ahead)
	}
	return outvoted
}
