//go:build interop

package released

import (
	"cmp"
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/redoubt-kv/redoubt/integration/internal/cluster"
)

// A surface is one part of what programs use.
type surface struct {
	name string
	read func(*deployment, facts) error
	// A release must show at least this many facts, with the landmarks among them.
	// Otherwise the reader has missed something, or the cluster is not ready.
	atLeast   int
	landmarks []string
	// live marks facts that come and go with the state of the cluster, such as the
	// metrics that only a leader has. This tree gets until the deadline to show them.
	live bool
}

var surfaces = []surface{
	{name: "command line", read: readCommandLine, atLeast: 500, landmarks: []string{
		"redoubt serve --dir default", "redoubt config get --addr", "redoubt --help shorthand",
	}},
	{name: "commands", read: readCommands, atLeast: 5000, landmarks: []string{
		"set argument NX", "get flag readonly", "get category @read", "config|get accepts 3 words", "eval key spec 0",
	}},
	{name: "settings", read: readSettings, atLeast: 40, landmarks: []string{"maxmemory default"}},
	{name: "INFO", read: readInfo, atLeast: 100, live: true, landmarks: []string{
		"INFO raft_role", "INFO db* keys", "INFO slave* offset", "INFO errorstat_* count", "Sentinel INFO master* status",
	}},
	{name: "status", read: readStatus, atLeast: 20, live: true, landmarks: []string{"status .members [] .voter"}},
	{name: "routes", read: readRoutes, atLeast: 100, live: true, landmarks: []string{
		"/healthz", "/debug/pprof/",
		"/api/locks body .found [] .data .holders [] .token",
		"/api/stores body .found [] .key",
		"/api/history" + entryQuery + " body [] .event",
		"/api/status body .node .data .role",
		"/api/status body .members .data [] .voter",
		"/api/status body .slow_log .data [] .command",
	}},
	{name: "metrics", read: readMetrics, atLeast: 70, live: true, landmarks: []string{
		"redoubt_raft_follower_up label follower", "redoubt_errors_total label code", "redoubt_keys label db",
	}},
}

func TestThisTreeKeepsWhatEachReleaseOffers(t *testing.T) {
	if len(cluster.Releases) == 0 {
		t.Fatal("no release is listed")
	}
	for _, release := range cluster.Releases {
		t.Run(release.Commit, func(t *testing.T) { compareWith(t, release.Commit) })
	}
}

func compareWith(t *testing.T, commit string) {
	source := t.TempDir()
	check(t, cluster.ExportCommit(commit, source))
	t.Run("Go API", func(t *testing.T) { compareGoAPI(t, source) })

	routes, err := findRoutes(source)
	check(t, err)
	releasedProgram, err := cluster.BuildCommit(commit)
	check(t, err)
	currentProgram, err := cluster.Binary()
	check(t, err)
	release, current := deploy(t, releasedProgram, routes), deploy(t, currentProgram, routes)
	for _, s := range surfaces {
		t.Run(s.name, func(t *testing.T) { s.compare(t, release, current) })
	}
}

func (s surface) compare(t *testing.T, release, current *deployment) {
	promised, err := s.await(release, s.populated)
	if err != nil {
		t.Fatal("reading the release:", err)
	}
	t.Logf("the release has %d facts", len(promised))
	_, err = s.await(current, func(offered facts) error { return incompatible(breaks(promised, offered)) })
	check(t, err)
}

// await reads the surface, which may fail during an election, and returns accept's
// verdict. It reads a live surface until accept takes it.
func (s surface) await(d *deployment, accept func(facts) error) (f facts, verdict error) {
	err := cluster.Eventually(func() error {
		f = facts{}
		if err := s.read(d, f); err != nil {
			return err
		}
		verdict = accept(f)
		if s.live {
			return verdict
		}
		return nil
	})
	return f, cmp.Or(err, verdict)
}

func (s surface) populated(f facts) error {
	for _, name := range s.landmarks {
		if _, found := f[name]; !found {
			return fmt.Errorf("%q is not among its %d facts", name, len(f))
		}
	}
	if len(f) < s.atLeast {
		return fmt.Errorf("it has %d facts, and should have at least %d", len(f), s.atLeast)
	}
	return nil
}

// incompatible makes an error of the lines, if there are any.
func incompatible(lines []string) error {
	if len(lines) == 0 {
		return nil
	}
	return errors.New("this tree breaks programs written against the release:\n" + strings.Join(lines, "\n"))
}
