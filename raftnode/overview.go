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
	// Warnings are sentences on members whose data differs.
	Warnings []string `json:"warnings,omitempty"`
}

// OverviewOf sums up what Members returns, on a node of any release.
func OverviewOf(members []Member) Overview {
	var o Overview
	var disputed uint64
	for _, m := range members {
		o.NewestFeatureLevel = max(o.NewestFeatureLevel, m.LogFormat)
		o.FeatureLevel = max(o.FeatureLevel, survey.Status(m.Status).WithLevels().FeatureLevel)
		disputed = max(disputed, m.DisputedIndex)
		if m.DivergedIndex != 0 {
			o.Warnings = append(o.Warnings, fmt.Sprintf("%s has data that differs from the majority's since entry %d, and serves no commands until it has healed. See its log.",
				m.Name, m.DivergedIndex))
		}
	}
	if disputed != 0 {
		o.Warnings = append(o.Warnings, fmt.Sprintf("No majority agrees on the data at entry %d. %s", disputed, audit.DisputeAdvice))
	}
	anyDiverged := slices.ContainsFunc(members, func(m Member) bool { return m.DivergedIndex != 0 })
	for _, m := range members {
		if reason := m.holdsLevel(o.FeatureLevel, anyDiverged); reason != "" && o.FeatureLevel < o.NewestFeatureLevel {
			o.UpgradeWaitsFor = append(o.UpgradeWaitsFor, m.Name+" "+reason)
		}
	}
	return o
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
	case m.DivergedIndex != 0:
		return "has diverged: see its log."
	case survey.Status(m.Status).Differs() && !anyDiverged:
		return "reports that the nodes' data differs: see its log."
	case m.Leaving:
		return "is stopping."
	}
	return ""
}
