package clients

import (
	"context"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/redoubt-kv/redoubt/integration/internal/cluster"
)

// shell prepares a command line, in a directory of its own, whose redoubt talks to n.
func shell(t *testing.T, n *cluster.Node, line string) *exec.Cmd {
	dir := t.TempDir()
	check(t, os.Symlink(n.Binary, filepath.Join(dir, "redoubt")))
	ctx, cancel := context.WithTimeout(t.Context(), cluster.Patience)
	t.Cleanup(cancel)
	cmd := exec.CommandContext(ctx, "sh", "-c", line)
	cmd.Dir, cmd.WaitDelay = dir, time.Second
	cmd.Env = []string{"PATH=" + dir + ":" + os.Getenv("PATH"), "REDOUBT_ADDR=" + n.Addr}
	return cmd
}

func run(t *testing.T, n *cluster.Node, line string, code int) string {
	t.Helper()
	cmd := shell(t, n, line)
	out, err := cmd.CombinedOutput()
	if cmd.ProcessState.ExitCode() != code {
		t.Fatalf("%s: %v, want exit code %d: %s", line, err, code, out)
	}
	return string(out)
}

func TestConfigCommands(t *testing.T) {
	t.Parallel()
	n := oneNode(t)
	first := strings.TrimSpace(run(t, n, `redoubt config set app db/host one`, 0))
	revisions := regexp.MustCompile(`(?m)^(\d+|REVISION)\s+|revision \d+: |"revision": ?\d+,?\s*`)
	for _, c := range []struct {
		line string
		code int
		want string
	}{
		{`printf 'a\nb' | redoubt config set app motd >/dev/null; redoubt config get -n app motd`, 0, "a\nb"},
		{`redoubt config set app db/host two --if-rev 0`, 4, "redoubt: \"db/host\" exists\n"},
		{`redoubt config set app db/host two --if-rev FIRST >/dev/null; redoubt config get app db/host`, 0, "two\n"},
		{`redoubt config del app db/host --if-rev FIRST`, 4, "redoubt: \"db/host\" is not at revision FIRST\n"},
		{`redoubt config get app db/host --at FIRST`, 0, "one\n"},
		{`redoubt config get app absent`, 3, "redoubt: \"app\" has no entry \"absent\"\n"},
		{`redoubt config export absent`, 3, "redoubt: there is no store \"absent\"\n"},
		{`redoubt config list app`, 0, "PATH     VALUE\ndb/host  two\nmotd     \"a\\nb\"\n"},
		{`redoubt config history app db/host`, 0, "EVENT  VALUE\nset    two\nset    one\n"},
		{`printf 'x: 1\ny: 2\nx: 3' >f.yml; redoubt config import app f.yml`, 1, "redoubt: f.yml: line 3: \"x\" is already set on line 1\n"},
		{`printf 'x: 1\n"": 2' >f.yml; redoubt config import app f.yml`, 1, "redoubt: f.yml: line 2: a path must have 1 to 1024 bytes\n"},
		{`redoubt config rollback app FIRST --dry-run`, 0, "del\tmotd\nset\tdb/host\tone\ndry run: 1 set, 1 deleted\n"},
		{`redoubt config rollback app FIRST; redoubt config export app`, 0, "1 set, 1 deleted\n{\n  \"db/host\": \"one\"\n}\n"},
		{`echo port=007 | redoubt config import app - --format env --prefix db/ --prune`, 0, "1 set, 1 deleted\n"},
		{`redoubt config export app --prefix db/ --format env`, 0, "port='007'\n"},
		{`redoubt config export app >f.json; redoubt config import app f.json`, 0, "0 set, 0 deleted\n"},
		{`redoubt config del app db/ --as-prefix --json`, 0, "{\n  \"deleted\": 1\n}\n"},
	} {
		got := run(t, n, strings.ReplaceAll(c.line, "FIRST", first), c.code)
		if want := strings.ReplaceAll(c.want, "FIRST", first); revisions.ReplaceAllString(got, "") != want {
			t.Errorf("%s: got %q, want %q", c.line, got, want)
		}
	}
}

func TestImportIsOneRevisionAlsoOnABusyStore(t *testing.T) {
	t.Parallel()
	n := oneNode(t)
	config := connect(t, n).Config("app")
	set(t, config, "p/old", "x")
	updates := watch(t, config, "p/")
	wantUpdate(t, updates, "reset p/old=x")
	ctx, cancel := context.WithCancel(t.Context())
	var writers sync.WaitGroup
	defer writers.Wait()
	defer cancel()
	for range 2 {
		writers.Go(func() {
			for ctx.Err() == nil {
				_, _ = config.Set(ctx, "noise", "x")
			}
		})
	}
	run(t, n, `echo '{"a": 1.10, "b": [no]}' | redoubt config import app - --format yaml --prefix p/ --prune`, 0)
	wantText(t, receive(t, updates), "p/a=1.10", "p/b/0=no", "p/old deleted")
}

// The program checks the server's limits itself, or an import could apply in part.
func TestImportLimitsAreTheServers(t *testing.T) {
	t.Parallel()
	n := oneNode(t)
	for _, c := range []struct{ path, value, code int }{{1025, 1, 1}, {1, 1<<20 + 1, 1}, {1024, 1 << 20, 0}} {
		path, value := strings.Repeat("p", c.path), strings.Repeat("v", c.value)
		if _, err := n.Do("CFG.SET", "direct", path, value); (err != nil) != (c.code != 0) {
			t.Errorf("%+v: the server says %v", c, err)
		}
		file := filepath.Join(t.TempDir(), ".env")
		check(t, os.WriteFile(file, fmt.Appendf(nil, "first=1\n%s=%s\n", path, value), 0o600))
		run(t, n, "redoubt config import app "+file, c.code)
		run(t, n, "redoubt config get app first", 3*c.code)
	}
}

func TestStoredTextCannotControlATerminal(t *testing.T) {
	t.Parallel()
	n := oneNode(t)
	const hostile = "\x1b[2J\u009b31m\u202e\x7f"
	do(t, n, "CFG.SET", "app", "k", hostile)
	do(t, n, "CFG.SET", "app", hostile, "v")
	watcher := start(t, n, `exec redoubt config watch app`)
	watcher.expect("\tset\tk\t" + `"\x1b[2J\u009b31m\u202e\x7f"`)
	do(t, n, "CFG.DEL", "app", hostile)
	watcher.expect("\tdel\t" + `"\x1b[2J`)
	check(t, watcher.cmd.Process.Signal(syscall.SIGTERM))
	watcher.finish(0)

	s, _ := startOnTerminal(t, n, `set -e; for json in false true; do export REDOUBT_JSON=$json
		redoubt config get app k; redoubt config list app; redoubt config history app k; done
		redoubt config export app; redoubt config export app --format yaml`)
	if out := s.finish(0); strings.ContainsAny(out, "\x1b\u009b\u202e\x7f") || strings.Count(out, "31m") != 8 {
		t.Fatalf("got %q", out)
	}
}

func TestHistoryShowsTimeAndUser(t *testing.T) {
	t.Parallel()
	n := oneNode(t)
	do(t, n, "ACL", "SETUSER", "alice", "on", ">secret", "~*", "+@config")
	before := time.Now().Add(-time.Minute)
	run(t, n, `redoubt config set app a 1 --user alice --password secret`, 0)
	var changes []struct {
		Time        time.Time
		User, Value string
	}
	check(t, json.Unmarshal([]byte(run(t, n, `redoubt config history app a --json`, 0)), &changes))
	if c := changes[0]; c.User != "alice" || c.Value != "1" || c.Time.Before(before) || time.Until(c.Time) > time.Minute {
		t.Fatalf("got %+v", c)
	}
	row := changes[0].Time.Format("2006-01-02T15:04:05.000Z") + "  alice  set    1"
	wantText(t, run(t, n, `redoubt config history app a --details`, 0), row)
	s, _ := startOnTerminal(t, n, `redoubt config history app a`)
	wantText(t, s.finish(0), row)

	old := oneNode(t, "--max-feature-level", "1")
	wantText(t, run(t, old, `redoubt config set app a 1; redoubt config history app a --details`, 0), "-     -     set    1")
}
