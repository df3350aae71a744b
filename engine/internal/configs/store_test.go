package configs

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/redoubt-kv/redoubt/engine/internal/core"
	"github.com/redoubt-kv/redoubt/engine/rdb"
)

// model is every change there has been. It forgets nothing, and replays it all for each question.
type model []change

func (m model) at(revision uint64) map[string]change {
	contents := map[string]change{}
	for _, ch := range m {
		if ch.revision > revision {
			break
		}
		if contents[ch.path] = ch; ch.kind != kindSet {
			delete(contents, ch.path)
		}
	}
	return contents
}

func (m model) changes(after uint64, prefix string, count int) (found []string, examined uint64) {
	for _, ch := range m {
		if len(found) >= count && ch.revision != examined {
			break
		}
		if examined = ch.revision; ch.revision > after && strings.HasPrefix(ch.path, prefix) {
			found = append(found, describe(&ch))
		}
	}
	return found, examined
}

func describe(ch *change) string {
	return fmt.Sprintf("%d %v %s %s", ch.revision, ch.kind, ch.path, ch.value)
}

func randomPath(r *rand.Rand) string { return fmt.Sprintf("%c/%d", 'a'+r.IntN(3), r.IntN(12)) }

func compare(t *testing.T, r *rand.Rand, s *store, m model) {
	t.Helper()
	revision := s.trimmed + r.Uint64N(s.revision-s.trimmed+1)
	prefix, from, count := randomPath(r)[:r.IntN(4)], randomPath(r)[:r.IntN(4)], 1+r.IntN(9)
	contents := m.at(revision)

	var got, want []string
	for _, path := range slices.Sorted(maps.Keys(contents)) {
		if ch := contents[path]; strings.HasPrefix(path, prefix) && path >= from && len(want) < count {
			want = append(want, describe(&ch))
		}
	}
	s.scanAt(new(core.Ctx), revision, prefix, from, func(ch *change) bool {
		got = append(got, describe(ch))
		return len(got) < count
	})
	if !slices.Equal(got, want) {
		t.Fatalf("at %d with prefix %q from %q: got %q, want %q", revision, prefix, from, got, want)
	}

	path := randomPath(r)
	value, exists := contents[path]
	if ch := s.at(path, revision); exists != (ch != nil) || exists && describe(ch) != describe(&value) {
		t.Fatalf("%s at %d: got %v, want %v", path, revision, ch, value)
	}

	found, examined := s.changes(new(core.Ctx), revision, s.revision, prefix, int64(count))
	got = nil
	for _, ch := range found {
		got = append(got, describe(ch))
	}
	if want, upTo := m.changes(revision, prefix, count); !slices.Equal(got, want) || examined != upTo {
		t.Fatalf("after %d: got %q up to %d, want %q up to %d", revision, got, examined, want, upTo)
	}

	kept := len(m.at(s.trimmed))
	for _, ch := range m {
		if ch.revision > s.trimmed {
			kept++
		}
	}
	if s.versions.Len() != kept {
		t.Fatalf("%d versions are kept, want %d", s.versions.Len(), kept)
	}
}

func reloaded(t *testing.T, s *store) *store {
	t.Helper()
	r, err := rdb.OpenDump(rdb.Dump(s.Encode))
	if err != nil {
		t.Fatal(err)
	}
	loaded := decode(core.Decoding{Reader: r, Exact: true}).(*store)
	if r.Err() != nil || loaded.Size() != s.Size() {
		t.Fatalf("decoded to %d bytes, want %d: %v", loaded.Size(), s.Size(), r.Err())
	}
	return loaded
}

func TestHistoryAgainstAModel(t *testing.T) {
	seed := rand.Uint64()
	t.Log("seed", seed)
	r, s := rand.New(rand.NewPCG(seed, 0)), newStore()
	var (
		m, cloneModel model
		clone         *store
	)
	for step := range 600 {
		if step%100 == 0 {
			s.retain = 1 + r.IntN(1+step/4)
		}
		logged := s.logged
		s.revision += 1 + r.Uint64N(3)
		for range 1 + r.IntN(4) {
			ch := change{path: randomPath(r), revision: s.revision, value: fmt.Sprint(step)}
			if s.current(ch.path).change != nil && r.IntN(2) == 0 {
				ch.kind, ch.value = kindDel+kind(r.IntN(2)), ""
			}
			if s.apply(ch); ch.kind == kindSet && r.IntN(4) == 0 {
				s.setDeadline(s.current(ch.path), 1+r.Int64N(5))
			}
			s.trim(new(core.Ctx))
			m = append(m, ch)
		}
		if want := min(logged+1, s.retain); s.logged != want {
			t.Fatalf("%d revisions are kept, want %d", s.logged, want)
		}
		switch step % 20 {
		case 0:
			clone, cloneModel = s.Clone().(*store), m
		case 10:
			s = reloaded(t, s)
		}
		compare(t, r, s, m)
		compare(t, r, clone, cloneModel)
	}
}

func TestHistoryIsBoundedByBytes(t *testing.T) {
	const fit = maxHistoryBytes / maxValueBytes
	s, value := newStore(), strings.Repeat("v", maxValueBytes)
	overwrite := func(times int) {
		s.revision++
		for range times {
			s.apply(change{path: "p", value: value, revision: s.revision})
			s.trim(new(core.Ctx))
		}
	}
	overwrite(2 * fit)
	if found, _ := s.changes(new(core.Ctx), 0, s.revision, "", 1); len(found) != 2*fit {
		t.Fatalf("the last revision has %d of its %d changes", len(found), 2*fit)
	}
	for range 2 * fit {
		overwrite(1)
	}
	if s.Size() > maxHistoryBytes+2*maxValueBytes || s.logged < fit/2 {
		t.Fatalf("%d revisions are kept in %d bytes", s.logged, s.Size())
	}
	if found, examined := s.changes(new(core.Ctx), s.trimmed, s.revision, "", fit); len(found) > maxWatchBytes/maxValueBytes || examined == s.revision {
		t.Fatalf("one reply has %d changes, up to %d", len(found), examined)
	}
}
