package configs

import (
	"iter"
	"strings"

	"github.com/redoubt-kv/redoubt/engine/internal/btree"
	"github.com/redoubt-kv/redoubt/engine/internal/core"
	"github.com/redoubt-kv/redoubt/engine/internal/cost"
	"github.com/redoubt-kv/redoubt/engine/internal/leasetable"
)

// A store is made of immutable changes, in trees that clones share. The log has
// every change after the revision trimmed. versions has those too, by path, and
// before them each path's value as of trimmed, so that any revision from there
// on can be read. live repeats the last of each path, unless that is a removal.
type store struct {
	live       btree.Map[string, entry]
	log        *btree.Tree[*change]
	versions   *btree.Tree[*change]
	byDeadline *btree.Tree[entry]
	ties       leasetable.Ties // by path

	revision uint64 // of the last change, or of arriving at the key
	born     uint64 // lower numbers may be revisions of an earlier store at the key
	moved    uint64 // the revision at which it came from elsewhere, or 0
	trimmed  uint64 // the last revision dropped from the log, or 0
	retain   int    // the most revisions in the log
	logged   int    // how many there are

	signed           bool   // it has had a change with an author
	serial           uint64 // orders the changes within a revision
	bytes, liveBytes int64  // of versions, and of those that are live
}

type change struct {
	path, value      string
	revision, serial uint64
	kind             kind
	by               *author // nil for a change that was made at Level1
}

// author says when a change was made, and by which user. The user is empty for an expiry.
type author struct {
	unixMillis int64
	user       string
}

func authorOf(c *core.Ctx) *author {
	if c.Level() == core.Level1 {
		return nil
	}
	return &author{c.Now, c.UserName()}
}

func (a *author) size() int64 {
	if a == nil {
		return 0
	}
	return authorBytes + int64(len(a.user))
}

// entry is a path that exists now.
type entry struct {
	*change
	deadline int64 // or 0
}

type kind byte

const (
	kindSet kind = iota
	kindDel
	kindExpire
)

func (k kind) String() string { return [...]string{"set", "del", "expire"}[k] }

const (
	maxPaths      = 1_000_000
	maxPathBytes  = 1 << 10
	maxValueBytes = 1 << 20

	defaultRetain = 10_000
	maxRetain     = 1_000_000
	// maxHistoryBytes bounds what a store holds beyond its live entries.
	maxHistoryBytes = 64 << 20

	storeBytes    = 640
	changeBytes   = 90
	authorBytes   = 16
	entryBytes    = 60
	deadlineBytes = 30
)

func earlier(a, b *change) bool {
	return a.revision < b.revision || a.revision == b.revision && a.serial < b.serial
}

func byPath(a, b *change) bool { return a.path < b.path || a.path == b.path && earlier(a, b) }

func sooner(a, b entry) bool {
	return a.deadline < b.deadline || a.deadline == b.deadline && a.path < b.path
}

func newStore() *store {
	return &store{
		log: btree.New(earlier), versions: btree.New(byPath),
		byDeadline: btree.New(sooner), retain: defaultRetain,
	}
}

func (ch *change) size() int64 {
	return changeBytes + cost.Allocated(len(ch.path)) + cost.Allocated(len(ch.value)) + ch.by.size()
}

// current returns the entry at path, whose change is nil if there is none. s may be nil.
func (s *store) current(path string) (e entry) {
	if s != nil {
		e, _ = s.live.Get(path)
	}
	return e
}

// scan visits in order the live entries with a prefix, from the path from on.
func (s *store) scan(c *core.Ctx, prefix, from string, visit func(*change) bool) {
	s.live.Ascend(max(prefix, from), func(path string, e entry) bool {
		c.Visit(e.passSteps())
		return strings.HasPrefix(path, prefix) && visit(e.change)
	})
}

// apply makes a change, which clears the path's deadline. It does not trim.
func (s *store) apply(ch change) {
	s.serial++
	ch.serial, s.signed = s.serial, s.signed || ch.by != nil
	var old entry
	if ch.kind == kindSet {
		old, _ = s.live.Set(ch.path, entry{change: &ch})
		s.liveBytes += ch.size()
	} else {
		old, _ = s.live.Delete(ch.path)
	}
	if old.change != nil {
		s.liveBytes -= old.size()
		s.byDeadline.Delete(old)
	}
	s.versions.Set(&ch)
	s.bytes += ch.size()
	if ch.revision > s.trimmed { // else it is being decoded
		if last, ok := s.log.Max(); !ok || last.revision != ch.revision {
			s.logged++
		}
		s.log.Set(&ch)
	}
}

// remove is apply for the removal of a path that exists in the store at key.
func (s *store) remove(c *core.Ctx, key []byte, path string, how kind, by *author) {
	c.Untie(key, &s.ties, path)
	s.apply(change{path: path, revision: c.Revision(), kind: how, by: by})
}

func (s *store) setDeadline(e entry, deadline int64) {
	s.byDeadline.Delete(e)
	e.deadline = deadline
	s.live.Set(e.path, e)
	s.byDeadline.Set(e)
}

// commit ends a command's changes.
func (s *store) commit(c *core.Ctx, key []byte, event string) {
	s.revision = c.Revision()
	s.trim(c)
	c.Changed(key, core.EventModule, event)
}

// Type implements core.Value.
func (*store) Type() string { return "config" }

// Encoding implements core.Value.
func (*store) Encoding() string { return "btree" }

// Size implements core.Value.
func (s *store) Size() int64 {
	return storeBytes + s.bytes + int64(s.live.Len())*entryBytes + int64(s.byDeadline.Len())*deadlineBytes + s.ties.Size()
}

// Clone implements core.Value.
func (s *store) Clone() core.Value {
	clone := *s
	clone.live, clone.log, clone.versions, clone.byDeadline = s.live.Copy(), s.log.Copy(), s.versions.Copy(), s.byDeadline.Copy()
	clone.ties = s.ties.Copy()
	return &clone
}

// NextDeadline implements core.Expirer.
func (s *store) NextDeadline() int64 {
	e, _ := s.byDeadline.Min()
	return e.deadline
}

// Expire implements core.Expirer. The store stays, even if empty: it has a history.
func (s *store) Expire(c *core.Ctx, key []byte) {
	by := authorOf(c)
	for e, ok := s.byDeadline.Min(); ok && e.deadline < c.Now; e, ok = s.byDeadline.Min() {
		c.Charge(s.changeSteps(e.path))
		s.remove(c, key, e.path, kindExpire, by)
	}
	s.commit(c, key, "cfg.expire")
}

// Ties implements core.Tenant.
func (s *store) Ties() *leasetable.Ties { return &s.ties }

// Vacate implements core.Tenant.
func (s *store) Vacate(c *core.Ctx, key []byte, paths iter.Seq[string], lapsed bool) {
	how, by := kindDel, authorOf(c)
	if lapsed {
		how = kindExpire
	}
	for path := range paths {
		c.Charge(s.changeSteps(path))
		s.remove(c, key, path, how, by)
	}
	s.commit(c, key, "cfg."+how.String())
}

// Arrive implements core.Numbered. It cuts off those who watched the key before.
func (s *store) Arrive(c *core.Ctx) {
	switch {
	case s.revision != 0:
		c.CountFrom(s.revision)
		s.moved = c.Revision()
	case c.DrawnRevision() != 0:
		s.born = c.Revision()
	case c.LastNumber() != 0:
		// A number that no store has had, so that the first revision minus one can be watched from.
		s.born = c.NextNumber()
	}
	s.revision = c.Revision()
}
