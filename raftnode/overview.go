package raftnode

import (
	"fmt"
	"slices"

	"github.com/redoubt-kv/redoubt/raftnode/internal/audit"
	"github.com/redoubt-kv/redoubt/raftnode/internal/survey"
)

// Overview is what the members' statuses say of the whole cluster.
type Overview struct {
	// FeatureLevel is in force, and NewestFeatureLevel the highest that any member's release has.
	FeatureLevel       uint64 `json:"feature_level"`
	NewestFeatureLevel uint64 `json:"newest_feature_level"`
	// UpgradeWaitsFor has a sentence for each member that keeps the level from rising.
	UpgradeWaitsFor []string `json:"upgrade_waits_for,omitempty"`
	// Warnings are sentences on members whose data differs, in any group.
	Warnings []string `json:"warnings,omitempty"`
}

// OverviewOf sums up what Members returns, on a node of any release.
func OverviewOf(members []Member) Overview {
	var o Overview
	groups := 1
	for _, m := range members {
		o.NewestFeatureLevel = max(o.NewestFeatureLevel, m.LogFormat)
		o.FeatureLevel = max(o.FeatureLevel, survey.Status(m.Status).WithLevels().FeatureLevel)
		groups = max(groups, 1+len(m.Shards()))
	}
	for group := range groups {
		o.Warnings = append(o.Warnings, warningsOn(group, members)...)
	}
	anyDiverged := slices.ContainsFunc(members, func(m Member) bool { return survey.Status(m.Status).Diverged() })
	for _, m := range members {
		if reason := m.holdsLevel(o.FeatureLevel, anyDiverged); reason != "" && o.FeatureLevel < o.NewestFeatureLevel {
			o.UpgradeWaitsFor = append(o.UpgradeWaitsFor, m.Name+" "+reason)
		}
	}
	return o
}

// warningsOn returns the sentences on one group's data.
func warningsOn(group int, members []Member) (warnings []string) {
	var disputed uint64
	var ofShard string
	if group != 0 {
		ofShard = fmt.Sprint(" of shard ", group)
	}
	for _, m := range members {
		replica := survey.Status(m.Status).Shard(group)
		if group == 0 {
			replica.DivergedIndex, replica.DisputedIndex = m.DivergedIndex, m.DisputedIndex
		}
		disputed = max(disputed, replica.DisputedIndex)
		if replica.DivergedIndex != 0 {
			warnings = append(warnings, fmt.Sprintf("%s has data that differs from the majority's since entry %d%s, and serves no commands%s until it has healed. See its log.",
				m.Name, replica.DivergedIndex, ofShard, ofShard))
		}
	}
	if disputed != 0 {
		warnings = append(warnings, fmt.Sprintf("No majority agrees on the data at entry %d%s. %s", disputed, ofShard, audit.DisputeAdvice))
	}
	return warnings
}

// holdsLevel says how m keeps the cluster at level, if it does.
func (m Member) holdsLevel(level uint64, anyDiverged bool) string {
	switch {
	case !m.Reachable:
		return "is unreachable: start it, or remove it."
	case m.LogFormat <= level:
		return fmt.Sprintf("runs version %s, which has only level %d: upgrade it.", m.Version, m.LogFormat)
	case survey.Status(m.Status).WithLevels().MaxFeatureLevel <= level:
		return fmt.Sprintf("runs with --max-feature-level %d: start it without.", m.MaxFeatureLevel)
	case survey.Status(m.Status).Diverged():
		return "has diverged: see its log."
	case survey.Status(m.Status).Differs() && !anyDiverged:
		return "reports that the nodes' data differs: see its log."
	case m.Leaving:
		return "is stopping."
	}
	return ""
}
