package configs

import (
	"math"
	"strings"

	"github.com/redoubt-kv/redoubt/engine/internal/core"
)

// overgrown reports whether the history is beyond its bounds. The last revision
// is always kept: a transaction may still be adding to it, and blocked watchers
// have yet to see it.
func (s *store) overgrown() bool {
	return s.logged > 1 && (s.logged > s.retain || s.bytes-s.liveBytes > maxHistoryBytes)
}

// trim drops the oldest revisions, each one whole, while there are too many.
func (s *store) trim(c *core.Ctx) {
	for s.overgrown() {
		ch, _ := s.log.Min()
		for s.trimmed = ch.revision; ch.revision == s.trimmed; ch, _ = s.log.Min() {
			c.Charge(s.changeSteps(ch.path))
			s.log.Delete(ch)
			if before := s.first(ch.path); before != ch {
				s.forget(before)
			}
			if ch.kind != kindSet {
				s.forget(ch)
			}
		}
		s.logged--
	}
}

// first returns the oldest version of a path that has one.
func (s *store) first(path string) (oldest *change) {
	s.versions.Ascend(&change{path: path}, func(ch *change) bool {
		oldest = ch
		return false
	})
	return oldest
}

func (s *store) forget(ch *change) {
	s.versions.Delete(ch)
	s.bytes -= ch.size()
}

// readableFrom returns the oldest revision whose contents are known.
func (s *store) readableFrom() uint64 { return max(s.born, s.trimmed) }

// versionsOf visits the changes of path up to a revision, newest first.
func (s *store) versionsOf(path string, upTo uint64, visit func(*change) bool) {
	s.versions.Descend(&change{path: path, revision: upTo, serial: math.MaxUint64}, func(ch *change) bool {
		return ch.path == path && visit(ch)
	})
}

// at returns the change that gave path its value as of a revision, or nil.
func (s *store) at(path string, revision uint64) (found *change) {
	s.versionsOf(path, revision, func(ch *change) bool {
		if ch.kind == kindSet {
			found = ch
		}
		return false
	})
	return found
}

// scanAt is scan as of a revision.
func (s *store) scanAt(c *core.Ctx, revision uint64, prefix, from string, visit func(*change) bool) {
	if revision >= s.revision {
		s.scan(c, prefix, from, visit)
		return
	}
	var pending *change // the value so far of the path being passed
	s.versions.Ascend(&change{path: max(prefix, from)}, func(ch *change) bool {
		c.Visit(ch.passSteps())
		if done := pending; done != nil && done.path != ch.path {
			if pending = nil; !visit(done) {
				return false
			}
		}
		if !strings.HasPrefix(ch.path, prefix) {
			return false
		}
		if ch.revision <= revision {
			if pending = nil; ch.kind == kindSet {
				pending = ch
			}
		}
		return true
	})
	if pending != nil {
		visit(pending)
	}
}

// maxWatchBytes ends a watch's reply early, so that a watcher far behind
// catches up in steps that fit its connection.
const maxWatchBytes = 4 << 20

// changes returns the changes with a prefix in the revisions above after, up to
// upTo, and the last revision examined. Once it has count, it begins no other.
func (s *store) changes(c *core.Ctx, after, upTo uint64, prefix string, count int64) (_ []*change, examined uint64) {
	var bytes int64
	list := newChangeList(c)
	examined = upTo
	s.log.Ascend(&change{revision: after + 1}, func(ch *change) bool {
		if ch.revision > upTo {
			return false
		}
		c.Visit(ch.passSteps())
		found := list.changes
		if n := len(found); (int64(n) >= count || bytes >= maxWatchBytes) && found[n-1].revision != ch.revision {
			examined = found[n-1].revision
			return false
		}
		if strings.HasPrefix(ch.path, prefix) {
			list.add(ch)
			bytes += ch.size()
		}
		return true
	})
	return list.changes, examined
}
