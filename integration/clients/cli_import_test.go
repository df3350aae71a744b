package clients

import (
	"fmt"
	"regexp"
	"strings"
	"testing"

	"github.com/redoubt-kv/redoubt/integration/internal/cluster"
)

// step is a command line, its exit code, and its output, in which N stands for any revision.
type step struct {
	line string
	code int
	want string
}

func runSteps(t *testing.T, n *cluster.Node, setUp string, steps []step) {
	t.Helper()
	revisions := regexp.MustCompile(`revision \d+`)
	for _, s := range steps {
		got := revisions.ReplaceAllString(run(t, n, setUp+"\n"+s.line, s.code), "revision N")
		if got != s.want {
			t.Errorf("%s: got %q, want %q", s.line, got, s.want)
		}
	}
}

func wantExpiry(t *testing.T, n *cluster.Node, path string, want int64) {
	t.Helper()
	if got := do(t, n, "CFG.TOUCH", "app", path, "3600000").Int(); got != want {
		t.Errorf("CFG.TOUCH of %s: got %d, want %d", path, got, want)
	}
}

func TestImportAndRollbackMakeAnEqualEntryPermanent(t *testing.T) {
	t.Parallel()
	for _, level := range []string{"1", "2"} {
		n := oneNode(t, "--max-feature-level", level)
		do(t, n, "CFG.SET", "app", "plain", "1")
		do(t, n, "CFG.SET", "app", "registered", "1", "PX", "3600000")
		do(t, n, "CFG.SET", "app", "timed", "1", "PX", "3600000")
		runSteps(t, n, "", []step{{`printf 'plain=1\ntimed=1' >.env; redoubt config import app .env`, 0, "revision N: 1 set, 0 deleted\n"}})
		wantExpiry(t, n, "timed", 0)

		revision := do(t, n, "CFG.SET", "app", "plain", "1").Int()
		do(t, n, "CFG.SET", "app", "timed", "1", "PX", "3600000")
		runSteps(t, n, "", []step{{fmt.Sprint("redoubt config rollback app ", revision), 0, "revision N: 1 set, 0 deleted\n"}})
		wantExpiry(t, n, "timed", 0)
		wantExpiry(t, n, "registered", 1) // it is as it was then
	}
}

func TestImportTakesAnEqualEntryFromItsLease(t *testing.T) {
	t.Parallel()
	n := oneNode(t)
	do(t, n, "ACL", "SETUSER", "blind", "on", ">secret", "~app", "+@config", "+@transaction")
	do(t, n, "CFG.SET", "app", "plain", "1")
	for _, flags := range []string{"", "--user blind --password secret"} {
		id := fmt.Sprint(do(t, n, "LEASE.GRANT", "lease", "3600000").Int())
		do(t, n, "CFG.SET", "app", "leased", "1", "LEASE", "lease", id)
		runSteps(t, n, `printf 'plain=1\nleased=1' >.env`, []step{
			{"redoubt config import app .env " + flags, 0, "revision N: 1 set, 0 deleted\n"},
		})
		do(t, n, "LEASE.REVOKE", "lease", id)
		run(t, n, "redoubt config get app leased", 0)
	}
}

func TestImportFromConsulAndEtcd(t *testing.T) {
	t.Parallel()
	const files = `
		echo '[{"key": "db/", "flags": 0, "value": ""}, {"key": "db/host", "flags": 42, "value": "b25l"}]' >consul.json
		echo '{"header":{"cluster_id":1,"member_id":2},"kvs":[{"key":"L2E=","value":"/wAK"},{"key":"L2I=","value":"eA==","lease":7}],"count":2}' >etcd.json`
	runSteps(t, oneNode(t), files, []step{
		{`redoubt config import c - <consul.json`, 0, "redoubt: standard input: entries have no flags, so only the value is kept of [\"db/host\"]\nrevision N: 2 set, 0 deleted\n"},
		{`redoubt config export c`, 0, "{\n  \"db/\": \"\",\n  \"db/host\": \"one\"\n}\n"},
		{`echo [] | redoubt config import c - --format consul --prune`, 1, "redoubt: standard input has no entries, so --prune would delete all: use del --as-prefix for that\n"},
		{`redoubt config import e etcd.json`, 1, "redoubt: etcd.json: line 1: \"/b\" has a lease in etcd, but would never expire here: give --leased skip or --leased keep\n"},
		{`redoubt config export e`, 3, "redoubt: there is no store \"e\"\n"},
		{`redoubt config import e etcd.json --leased skip`, 0, "redoubt: etcd.json: skipped for having a lease: [\"/b\"]\nrevision N: 1 set, 0 deleted\n"},
		{`redoubt config get -n e /a`, 0, "\xff\x00\n"},
		{`redoubt config import e etcd.json --leased keep --format etcd; redoubt config get e /b`, 0, "revision N: 1 set, 0 deleted\nx\n"},
		{`head -c 90 etcd.json | redoubt config import e -`, 2, "redoubt: standard input is not a whole export of Consul or etcd, and no name tells its format: " +
			"give --format json, yaml, env, consul or etcd\nSee 'redoubt config import --help'.\n"},
		{`redoubt config import j etcd.json --format json >/dev/null; redoubt config get j kvs/1/key`, 0, "L2I=\n"},
	})
}

func TestCommandLineNeedsOnlyItsCategory(t *testing.T) {
	t.Parallel()
	n := oneNode(t)
	do(t, n, "ACL", "SETUSER", "locker", "on", ">secret", "~*", "+@lock")
	runSteps(t, n, "export REDOUBT_USER=locker REDOUBT_PASSWORD=secret", []step{
		{`redoubt lock a -- redoubt lock b -- echo ran`, 0, "ran\n"},
		{`redoubt lock a -- redoubt lock a -- true`, 75, "redoubt: \"a\" is held by the redoubt lock that this one runs under\n"},
	})
	for i, rules := range []string{"+@config ~app", "+@config ^app^web/", "+@config +multi +exec ^app^web/"} {
		do(t, n, "DEL", "app")
		do(t, n, "CFG.SET", "app", "other", "x")
		user := fmt.Sprint("user", i)
		do(t, n, append([]string{"ACL", "SETUSER", user, "on", ">secret"}, strings.Fields(rules)...)...)
		login := "set -e; export REDOUBT_PASSWORD=secret REDOUBT_USER=" + user + "\n"
		if !strings.Contains(rules, "+multi") {
			wantText(t, run(t, n, login+`echo web/a=0 >.env; redoubt config import app .env`, 1), "NOPERM", "--no-transaction")
			run(t, n, `redoubt config get app web/a`, 3)
			login += "export REDOUBT_NO_TRANSACTION=true\n"
		}
		runSteps(t, n, login+`first=$(redoubt config set app web/a 1)`, []step{{`
			printf 'web/b=2\nweb/c=3' >.env; redoubt config import app .env
			redoubt config export app --prefix web/ --format env
			redoubt config rollback app $first --prefix web/
			redoubt config list app --prefix web/ | grep -c web/
			redoubt config history app web/b | grep -c del
			echo '{{ key "app" "web/a" }}' >t; redoubt config render t -
			redoubt config register app web/r up -- redoubt config get app web/r
			redoubt config del app web/a`,
			0, "revision N: 2 set, 0 deleted\na='1'\nb='2'\nc='3'\nrevision N: 0 set, 2 deleted\n1\n1\n1\nup\n1\n"}})
		watcher := start(t, n, login+`exec redoubt config watch app --prefix web/`)
		watcher.expect("reset")
		do(t, n, "CFG.SET", "app", "web/z", "9")
		watcher.expect("web/z\t9")
		watcher.stop(0)
	}
}
