package clients

import "strings"

// indexedPattern files a pattern under its literal prefix, which every channel that matches has too.
type indexedPattern struct {
	prefix   string
	audience *Audience // nil sorts after all others
}

func indexPattern(a *Audience) indexedPattern {
	if i := strings.IndexAny(a.name, `*?[\`); i >= 0 {
		return indexedPattern{a.name[:i], a}
	}
	return indexedPattern{a.name, a}
}

func (a indexedPattern) before(b indexedPattern) bool {
	if a.prefix != b.prefix {
		return a.prefix < b.prefix
	}
	return a.audience != nil && (b.audience == nil || a.audience.name < b.audience.name)
}

// CandidatePatterns visits the patterns whose literal prefix channel begins with, in an order
// that all replicas share. If visit returns false, the other patterns with that prefix are skipped.
func (s *Subscriptions) CandidatePatterns(channel string, charger Charger, visit func(*Audience) bool) {
	prefixesOf(channel, charger, s.floorOfPatterns, func(prefix string) {
		s.patterns.Descend(indexedPattern{prefix: prefix}, func(p indexedPattern) bool {
			return p.prefix == prefix && visit(p.audience)
		})
	})
}

// floorOfPatterns returns the last prefix of a pattern that is not above text.
func (s *Subscriptions) floorOfPatterns(text string) (prefix string, found bool) {
	s.patterns.Descend(indexedPattern{prefix: text}, func(p indexedPattern) bool {
		prefix, found = p.prefix, true
		return false
	})
	return prefix, found
}
