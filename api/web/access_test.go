package web

import (
	"strings"
	"testing"
)

func (s *site) run(lines ...string) {
	s.t.Helper()
	for _, line := range lines {
		s.do(strings.Fields(line)...)
	}
}

func TestAPasswordGuardsAllButTheProbes(t *testing.T) {
	s := startOne(t, Config{Pprof: true})
	s.expect(401, "", "/login")
	s.run("ACL SETUSER default resetpass >secret")
	for _, path := range []string{"/", "/page.js", "/metrics", "/api/status", "/api/locks", "/api/entries", "/debug/pprof/"} {
		if r := s.expect(401, "", path); !strings.HasPrefix(r.header.Get("WWW-Authenticate"), "Basic ") {
			t.Errorf("%s: %v", path, r.header)
		}
		s.expect(401, "WRONGPASS", path, as("default", "wrong"))
		s.expect(200, "", path, as("", "secret"), under("any-name.test"))
	}
	s.expect(303, "", "/login", as("default", "secret"))
	s.expect(200, "ok", "/healthz")
	s.expect(200, "ok", "/readyz")
}

func TestAUserSeesOnlyThePathsThatItMayRead(t *testing.T) {
	s := startOne(t, Config{})
	s.run("ACL SETUSER viewer on >secret %R^app^web/ +scan +@config", "CFG.SET app web/port 80", "CFG.SET app db/password p")
	viewer := as("viewer", "secret")
	if got := fetch[result[any]](s, "/api/stores?prefix=web/", viewer).Found; len(got) != 1 || got[0].Key != "app" {
		t.Errorf("with its prefix it finds %+v", got)
	}
	if got := fetch[entryPage](s, "/api/entries?key=app&prefix=web/&after=a", viewer).Entries; len(got) != 1 || got[0].Path != "web/port" {
		t.Errorf("it lists %+v", got)
	}
	s.expect(200, `"80"`, "/api/history?key=app&path=web/port", viewer)
	for _, path := range []string{
		"/api/stores?key=app", "/api/entries?key=app", "/api/entries?key=app&prefix=web", "/api/history?key=app&path=db/password",
	} {
		s.expect(403, "NOPERM", path, viewer)
	}
}

func TestAUserSeesOnlyWhatItMayRead(t *testing.T) {
	s := startOne(t, Config{Pprof: true})
	s.run("ACL SETUSER viewer on >secret %R~app:* +scan +lock.info +cfg.list +cfg.history", "ACL SETUSER prometheus on >secret +info",
		"LOCK.ACQUIRE app:job me 600000", "LOCK.ACQUIRE hidden:job me 600000", "CFG.SET app:config p v", "CFG.SET hidden:config p v")
	viewer := as("viewer", "secret")
	for path, want := range map[string]string{"/api/locks": "app:job", "/api/stores": "app:config"} {
		if got := fetch[result[any]](s, path, viewer).Found; len(got) != 1 || got[0].Key != want {
			t.Errorf("%s: %+v", path, got)
		}
	}
	for _, path := range []string{
		"/api/locks?key=hidden:job", "/api/locks?key=app:job&db=1", "/api/entries?key=hidden:config", "/api/history?key=hidden:config&path=p",
		"/metrics", "/debug/pprof/heap",
	} {
		s.expect(403, "NOPERM", path, viewer)
	}
	if status := s.expect(200, "", "/api/status", viewer).body; strings.Count(status, "NOPERM") != 3 || strings.Contains(status, `"data"`) {
		t.Error(status)
	}
	s.expect(200, "redoubt_clients", "/metrics", as("prometheus", "secret"))
	s.expect(401, "", "/metrics", as("prometheus", "wrong"))
	if log := s.do("ACL", "LOG"); log.size != 1 || log.at(0).field("reason").text != "auth" {
		t.Errorf("the ACL log should hold only the failed login: %+v", log)
	}
	s.run("ACL DELUSER viewer")
	s.expect(401, "", "/api/locks", viewer)
}
