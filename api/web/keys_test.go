package web

import (
	"fmt"
	"net/url"
	"slices"
	"strings"
	"testing"
)

type result[T any] struct {
	Partial bool
	Found   []struct {
		DB   int
		Key  string
		Data T
	}
}

func TestLocksAreFoundInEveryDatabase(t *testing.T) {
	s := startOne(t, Config{})
	s.do("SET", "plain", "x")
	s.do("SELECT", "15")
	token := s.do("LOCK.ACQUIRE", "a\xff", "first", "600000", "SHARED", "VALUE", strings.Repeat("v", 5000)).int()
	for i := range maxHolders {
		s.do("LOCK.ACQUIRE", "a\xff", fmt.Sprint(i), "600000", "SHARED")
	}
	for _, path := range []string{"/api/locks", "/api/locks?db=15&key=" + url.QueryEscape(`"a\xff"`)} {
		got := fetch[result[lock]](s, path)
		if got.Partial || len(got.Found) != 1 || got.Found[0].DB != 15 || got.Found[0].Key != `"a\xff"` {
			t.Fatalf("%s: %+v", path, got)
		}
		l := got.Found[0].Data
		if h := l.Holders[0]; l.Mode != "shared" || len(l.Holders) != maxHolders || l.HolderCount != maxHolders+1 ||
			h.Owner != "first" || h.Token != token || h.MillisLeft <= 0 || !strings.HasSuffix(h.Value, `v"… (5000 bytes)`) {
			t.Errorf("%s: %+v", path, l)
		}
	}
	s.expect(200, `"found":[]`, "/api/locks?key=missing")
	s.expect(400, "WRONGTYPE", "/api/locks?key=plain")
	s.expect(400, "db must be", "/api/locks?key=a&db=16")
	s.expect(400, "quoted string", "/api/locks?key=%22a")
}

func TestASearchSaysWhenItGaveUp(t *testing.T) {
	s := startOne(t, Config{})
	s.do("EVAL", "for i = 0, ARGV[1] do redis.call('LOCK.ACQUIRE', 'lock' .. i, 'me', 600000) end", "0", fmt.Sprint(maxFound))
	if got := fetch[result[lock]](s, "/api/locks"); !got.Partial || len(got.Found) != maxFound {
		t.Errorf("partial: %v, with %d locks", got.Partial, len(got.Found))
	}
	s.expect(200, `"partial":false`, "/api/stores")
	fill := []string{"MSET"}
	for i := range 2 * maxScanSteps * scanStep {
		fill = append(fill, fmt.Sprint(i), "")
	}
	s.do(fill...)
	s.do("CFG.SET", "needle", "p", "v")
	s.expect(200, `"partial":true`, "/api/stores")
	s.expect(200, `"key":"needle"`, "/api/stores?key=needle")
}

func TestConfigIsPagedAndHasHistory(t *testing.T) {
	s := startOne(t, Config{})
	first := s.do("CFG.SET", "app", "z\x00", "old").int()
	s.do("CFG.DEL", "app", "z\x00")
	last := s.do("CFG.SET", "app", "z\x00", "new").int()
	s.do("EVAL", "for i = 1, ARGV[1] do redis.call('CFG.SET', 'app', 'p' .. i, i) end", "0", fmt.Sprint(entriesPerPage))

	page := fetch[entryPage](s, "/api/entries?key=app")
	if len(page.Entries) != entriesPerPage || page.Revision <= last {
		t.Errorf("%+v", page)
	}
	want := []entry{{Path: `"z\x00"`, Value: "new", Revision: last}}
	for _, query := range []string{"after=" + url.QueryEscape(page.Next), "prefix=z"} {
		if rest := fetch[entryPage](s, "/api/entries?key=app&"+query); !slices.Equal(rest.Entries, want) || rest.Next != "" {
			t.Errorf("%s: %+v", query, rest)
		}
	}
	changes := fetch[[]entry](s, "/api/history?key=app&path="+url.QueryEscape(want[0].Path))
	if len(changes) != 3 || changes[1].Event != "del" || changes[2] != (entry{Event: "set", Value: "old", Revision: first}) {
		t.Errorf("%+v", changes)
	}
}
