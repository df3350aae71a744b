package raftnode

import (
	"fmt"
	"slices"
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
		o.FeatureLevel = max(o.FeatureLevel, m.withLevels().FeatureLevel)
		disputed = max(disputed, m.DisputedIndex)
		if m.DivergedIndex != 0 {
			o.Warnings = append(o.Warnings, fmt.Sprintf("%s has data that differs from the majority's since entry %d, and serves no commands until it has healed. See its log.",
				m.Name, m.DivergedIndex))
		}
	}
	if disputed != 0 {
		o.Warnings = append(o.Warnings, fmt.Sprintf("No majority agrees on the data at entry %d. %s", disputed, disputeAdvice))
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
	case m.withLevels().MaxFeatureLevel <= level:
		return fmt.Sprintf("runs with --max-feature-level %d: start it without.", m.MaxFeatureLevel)
	case m.DivergedIndex != 0:
		return "has diverged: see its log."
	case m.differs() && !anyDiverged:
		return "reports that the nodes' data differs: see its log."
	case m.Leaving:
		return "is stopping."
	}
	return ""
}

// differs reports whether the node knows of a difference in the data, its own or another's.
func (s Status) differs() bool { return s.Digests == "diverged" || s.Digests == "mismatch" }

// withLevels fills in what the first release neither reports nor passes on.
func (s Status) withLevels() Status {
	if s.FeatureLevel == 0 && s.LogFormat != 0 {
		s.FeatureLevel, s.MaxFeatureLevel = 1, s.LogFormat
	}
	return s
}
