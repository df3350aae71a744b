//go:build interop

package realclients

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/redoubt-kv/redoubt/integration/internal/cluster"
)

// exampleTTL is that of the locks on examplesPage.
const exampleTTL = 10 * time.Second

// report and settings are the page's own programs. A driver gets a name, a file and the
// nodes' URLs, and does three things at once with the page's lock and watcher:
//
//   - It holds the lock kept:NAME, and prints "lock: held TOKEN". When told that it is lost, it
//     prints "lock: lost TOKEN", tries a write, prints "lock: ERROR-CODE TOKEN", and starts again.
//   - It takes turns at the lock "shared". In each it adds "enter TOKEN NAME" and
//     "leave TOKEN NAME", first to the file and then to the list "journal".
//   - It watches db/ in the store "app", and prints "config: entry …" and "config: change …".
var examples = []struct {
	language
	driver, report, settings string
}{
	{python, "use_examples", "report", "settings"},
	{javascript, "use-examples", "report", "settings"},
	{java, "UseExamples", "Report", "Settings"},
}

func TestExamplesPage(t *testing.T) {
	dir := install(t, python, javascript, java)
	t.Run("programs", func(t *testing.T) { runPagePrograms(t, dir) })

	t.Run("killed", func(t *testing.T) {
		t.Parallel()
		r := startRehearsal(t, dir)
		r.outlast((*cluster.Node).Kill)
		r.replaceStore()
		r.checkJournal()
		for name := range r.drivers {
			do(t, r.survivor, "DEL", "kept:"+name)
		}
		for name, driver := range r.drivers {
			driver.await(t, "lock: NOTHELD "+r.kept[name]+"\n")
		}
	})

	t.Run("frozen", func(t *testing.T) {
		t.Parallel()
		r := startRehearsal(t, dir)
		r.outlast((*cluster.Node).Pause)
		r.leader.Resume() // with commands that have since been sent elsewhere
		check(t, r.AwaitService())
		r.replaceStore()
		r.checkJournal()
		for _, n := range r.Live() {
			n.Pause()
		}
		for name, driver := range r.drivers {
			driver.await(t, "lock: lost "+r.kept[name]+"\n")
		}
	})
}

func runPagePrograms(t *testing.T, dir string) {
	node := cluster.StartFor(t, cluster.Config{Size: 1}).Nodes()[0]
	do(t, node, "CFG.SET", "app", "db/host", "old-host")
	var reports, watchers []process
	for _, e := range examples {
		reports = append(reports, e.launch(t, dir, e.report, "redis://"+node.Addr))
		watchers = append(watchers, e.launch(t, dir, e.settings, "redis://"+node.Addr))
	}
	for _, watcher := range watchers {
		watcher.await(t, "old-host")
	}
	do(t, node, "CFG.SET", "app", "db/host", "new-host")
	for _, watcher := range watchers {
		watcher.await(t, "new-host")
	}
	for _, report := range reports {
		select {
		case <-report.exited:
		case <-time.After(cluster.Patience):
			t.Fatal("a report does not exit")
		}
	}
	equal(t, "the pages", do(t, node, "LRANGE", "report:pages", "0", "-1").Strings(), slices.Repeat([]string{"0", "1", "2"}, len(examples)))
	if holders := do(t, node, "LOCK.INFO", "report"); !holders.Null {
		t.Errorf("the lock is not released: %s", holders)
	}
}

// rehearsal is a cluster with a driver for each language, all of which start at its leader.
type rehearsal struct {
	site
	t       *testing.T
	journal string             // the drivers' file
	drivers map[string]process // by name
	kept    map[string]string  // the token of each driver's own lock
	config  []string           // what each watcher must have printed
}

func startRehearsal(t *testing.T, dir string) *rehearsal {
	r := &rehearsal{site: startSite(t), t: t, journal: filepath.Join(t.TempDir(), "journal"), drivers: map[string]process{}, kept: map[string]string{}}
	check(t, os.WriteFile(r.journal, nil, 0o644))
	r.config = []string{"entry db/first 1 " + do(t, r.survivor, "CFG.SET", "app", "db/first", "1").Text}
	urls := []string{"redis://" + r.leader.Addr}
	for _, n := range r.Others(r.leader) {
		urls = append(urls, "redis://"+n.Addr)
	}
	for _, e := range examples {
		r.drivers[e.name] = e.launch(t, dir, e.driver, append([]string{e.name, r.journal}, urls...)...)
	}
	for name, driver := range r.drivers {
		driver.await(t, "lock: held ")
		r.kept[name] = driver.lines("lock: held ")[0]
	}
	r.checkWatchers()
	r.awaitTurns()
	return r
}

// outlast takes the leader out, and changes the store until over a TTL has passed.
// The store also changes while the watchers look for another node.
func (r *rehearsal) outlast(fault func(*cluster.Node)) {
	r.changeStore(time.Second / 2)
	r.failLeader(r.t, fault)
	r.changeStore(exampleTTL + time.Second/2)
	r.checkWatchers()
	r.awaitTurns()
	for name, driver := range r.drivers {
		driver.await(r.t, "leaving node 0: ")
		equal(r.t, name+"'s own lock", driver.lines("lock: "), []string{"held " + r.kept[name]})
		do(r.t, r.survivor, "LOCK.GUARD", "kept:"+name, r.kept[name])
	}
}

// changeStore makes revisions of two changes each, and others outside the watched prefix.
func (r *rehearsal) changeStore(duration time.Duration) {
	for began := time.Now(); time.Since(began) < duration; time.Sleep(100 * time.Millisecond) {
		path := fmt.Sprint("db/", len(r.config))
		do(r.t, r.survivor, "CFG.SET", "app", "other", path)
		first := do(r.t, r.survivor, "CFG.SET", "app", path, "Zoe").Text
		second := r.transact([]string{"CFG.DEL", "app", path}, []string{"CFG.SET", "app", "db/last", path})
		r.config = append(r.config, "change "+first+" set "+path+" Zoe", "change "+second+" del "+path, "change "+second+" set db/last "+path)
	}
}

// replaceStore gives the watchers COMPACTED. They must list again, and then follow.
func (r *rehearsal) replaceStore() {
	r.config = append(r.config, "entry db/new 1 "+r.transact([]string{"DEL", "app"}, []string{"CFG.SET", "app", "db/new", "1"}))
	r.checkWatchers()
	r.changeStore(time.Second / 5)
	r.checkWatchers()
}

// transact runs two commands in a transaction, and returns the second's reply.
func (r *rehearsal) transact(first, second []string) string {
	conn, err := r.survivor.Dial()
	check(r.t, err)
	defer conn.Close()
	replies, err := conn.Pipeline([]string{"MULTI"}, first, second, []string{"EXEC"})
	check(r.t, err)
	check(r.t, replies[3].Err())
	return replies[3].Elems[1].Text
}

func (r *rehearsal) checkWatchers() {
	for name, driver := range r.drivers {
		driver.await(r.t, "config: "+r.config[len(r.config)-1]+"\n")
		equal(r.t, name+"'s watcher", driver.lines("config: "), r.config)
	}
}

// awaitTurns waits until each driver has had the shared lock once more.
func (r *rehearsal) awaitTurns() {
	from := do(r.t, r.survivor, "LLEN", "journal").Text
	check(r.t, cluster.Eventually(func() error {
		lines := do(r.t, r.survivor, "LRANGE", "journal", from, "-1").Strings()
		for name := range r.drivers {
			isTurn := func(line string) bool { return strings.HasPrefix(line, "enter ") && strings.HasSuffix(line, " "+name) }
			if !slices.ContainsFunc(lines, isTurn) {
				return fmt.Errorf("%s does not get the shared lock", name)
			}
		}
		return nil
	}))
}

// checkJournal looks for overlapping turns in the file, which no guard protects,
// and for writes that were lost or repeated in the list.
func (r *rehearsal) checkJournal() {
	stored := do(r.t, r.survivor, "LRANGE", "journal", "0", "-1").Strings()
	text, err := os.ReadFile(r.journal)
	check(r.t, err)
	lines := strings.Split(string(text), "\n")
	lines = lines[:len(lines)-1]
	equal(r.t, "the guarded writes", stored, lines[:min(len(stored), len(lines))])
	var last int64
	for turn := range slices.Chunk(lines, 2) {
		var token int64
		var name string
		_, err := fmt.Sscanf(turn[0], "enter %d %s", &token, &name)
		if err != nil || token <= last || len(turn) == 2 && turn[1] != fmt.Sprint("leave ", token, " ", name) {
			r.t.Fatalf("after the turn of token %d came %q", last, turn)
		}
		last = token
	}
	r.t.Logf("%d turns at the lock, %d lines from each watcher", len(lines)/2, len(r.config))
}

func do(t *testing.T, n *cluster.Node, args ...string) cluster.Reply {
	t.Helper()
	reply, err := n.Do(args...)
	check(t, err)
	return reply
}

func equal(t *testing.T, what string, got, want []string) {
	t.Helper()
	if !slices.Equal(got, want) {
		t.Fatalf("%s: got\n%s\nwant\n%s", what, strings.Join(got, "\n"), strings.Join(want, "\n"))
	}
}
