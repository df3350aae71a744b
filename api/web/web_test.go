package web

import (
	"io"
	"io/fs"
	"net/http"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"
)

func TestThePortOnlyReads(t *testing.T) {
	s := startOne(t, Config{})
	files, err := fs.ReadDir(page, "page")
	check(t, err)
	for _, f := range files {
		r := s.expect(200, "", "/"+strings.TrimSuffix(f.Name(), "index.html"))
		if !strings.HasPrefix(r.header.Get("Content-Security-Policy"), "default-src 'none'") || strings.HasPrefix(r.header.Get("Content-Type"), "text/plain") {
			t.Errorf("%s: %v", f.Name(), r.header)
		}
	}
	for _, method := range []string{"POST", "PUT", "DELETE", "OPTIONS"} {
		s.expect(405, "read-only", "/api/status", func(r *http.Request) { r.Method = method })
	}
	s.expect(413, "no body", "/healthz", func(r *http.Request) { r.Body, r.ContentLength = io.NopCloser(strings.NewReader("x")), 1 })
	s.expect(431, "", "/healthz", func(r *http.Request) { r.Header.Set("Cookie", strings.Repeat("x", 2*maxHeaderBytes)) })
	s.expect(404, "", "/debug/pprof/")
	s.expect(404, "", "/page/")
}

func TestOtherSitesAreKeptOut(t *testing.T) {
	s := startOne(t, Config{Hosts: []string{"node.test"}})
	for _, host := range []string{"localhost", "localhost:1", "NODE.test:80", "[::1]:1", "[::1]", "127.0.0.1"} {
		s.expect(200, "n1", "/api/status", under(host))
	}
	for _, host := range []string{"other.test", "localhost.other.test:1", "127.0.0.1.other.test"} {
		s.expect(403, "no password", "/api/status", under(host))
		s.expect(403, "no password", "/metrics", under(host), as("default", "any will do"))
		s.expect(200, "ok", "/healthz", under(host))
	}
	crossSite := func(r *http.Request) { r.Header.Set("Sec-Fetch-Site", "cross-site") }
	s.expect(403, "other sites", "/api/status", crossSite)
	s.expect(200, "Redoubt", "/", crossSite)
}

func TestProfilesLeaveOutTheCommandLine(t *testing.T) {
	s := startOne(t, Config{Pprof: true})
	s.expect(200, "goroutine profile", "/debug/pprof/goroutine?debug=1")
	s.expect(404, "", "/debug/pprof/cmdline")
	s.expect(400, "seconds must be", "/debug/pprof/profile?seconds=100000")
}

func TestMetricsCountClientsButNotTheWatching(t *testing.T) {
	s := startOne(t, Config{})
	s.do("CONFIG", "SET", "slowlog-log-slower-than", "0")
	s.do("CONFIG", "RESETSTAT")
	s.do("SLOWLOG", "RESET")
	s.do("SET", "a", "two words")
	s.do("GET", "a")
	s.do("SAVE")
	for _, path := range []string{"/api/status", "/api/locks", "/api/stores", "/metrics"} {
		s.expect(200, "", path)
	}
	metrics := s.get("/metrics").body
	for _, line := range []string{
		`commands_total{command="set"} 1`, `keys{db="0"} 1`, "clients 1", "raft_is_leader 1", "raft_elections_total 1",
		`request_duration_seconds_count{kind="read"} 1`, "snapshot_duration_seconds_count 1",
	} {
		if !strings.Contains(metrics, "\nredoubt_"+line+"\n") {
			t.Errorf("no line %s", line)
		}
	}
	for _, name := range []string{"log_sync_duration_seconds_count", "batch_requests_sum", "batch_bytes_sum", "memory_used_bytes", "snapshot_bytes"} {
		if !regexp.MustCompile(`\nredoubt_` + name + ` [1-9]`).MatchString(metrics) {
			t.Errorf("%s is missing or zero", name)
		}
	}
	if seen := regexp.MustCompile(`command="(scan|info|ping|select)"`).FindString(metrics); seen != "" || !strings.Contains(metrics, "\ngo_goroutines ") {
		t.Error(metrics)
	}
	slow := fetch[struct {
		Log struct{ Data []slowCommand } `json:"slow_log"`
	}](s, "/api/status").Log.Data
	var commands []string
	for _, c := range slow {
		commands = append(commands, c.Command)
	}
	if want := []string{"SAVE", "GET a", `SET a "two words"`, "SLOWLOG RESET"}; !slices.Equal(commands, want) {
		t.Errorf("the slow log is %q, want %q", commands, want)
	}
}

func TestLagAndReadinessFollowTheCluster(t *testing.T) {
	sites := start(t, 3, time.Second, Config{})
	sites[2].stop()
	var leader *site
	eventually(t, "the leader shows n3 behind", func() bool {
		_, _ = sites[0].client.do("INCR", "n") // fails while there is no leader
		for _, leader = range sites[:2] {
			if regexp.MustCompile(`lag_entries{follower="n3"} [1-9]`).MatchString(leader.get("/metrics").body) {
				return true
			}
		}
		return false
	})
	checkDocumented(t, leader.get("/metrics").body)
	s := sites[0]
	s.expect(200, `"reachable":false`, "/api/status")
	eventually(t, "a user is added", func() bool {
		reply, err := s.client.do("ACL", "SETUSER", "prometheus", "on", ">secret", "+info")
		return err == nil && reply.text == "OK"
	})
	sites[1].stop()
	s.expect(503, "not ready", "/readyz")
	<-s.node.QuorumLost()
	s.expect(200, "ok", "/healthz")
	s.expect(200, `"quorum":false`, "/api/status")
	s.expect(200, "redoubt_raft_has_quorum 0", "/metrics", as("prometheus", "secret"))
	s.expect(401, "", "/metrics", as("prometheus", "wrong"))
	s.expect(503, "no quorum", "/api/locks")
}

func checkDocumented(t *testing.T, metrics string) {
	manual, err := os.ReadFile("../../docs/monitoring.md")
	check(t, err)
	for _, match := range regexp.MustCompile(`# TYPE redoubt_(\w+)`).FindAllStringSubmatch(metrics, -1) {
		if !strings.Contains(string(manual), "`"+match[1]+"`") {
			t.Errorf("the manual lacks %s", match[1])
		}
	}
}

func TestShownTextIsUnmistakable(t *testing.T) {
	for text, want := range map[string]string{
		"<b>é</b> x": "<b>é</b> x", "": `""`, " a": `" a"`, `"a"`: `"\"a\""`, "a\x00\xff\n": `"a\x00\xff\n"`, "a\u202eb": `"a\u202eb"`,
	} {
		shown := reply{text: text, size: len(text)}.shown()
		if back, err := parseShown(shown); shown != want || back != text || err != nil {
			t.Errorf("%q is shown as %s, and read back as %q, %v", text, shown, back, err)
		}
	}
}
