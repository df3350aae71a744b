package torture

import (
	"fmt"
	"path"
	"slices"
	"strings"
	"sync"

	"github.com/redoubt-kv/redoubt/integration/internal/cluster"
)

// The harness runs the product with a few lines patched in at build time, so that
// none of them can reach a release.
var (
	soundProgram = sync.OnceValues(func() (string, error) { return cluster.Build("redoubt-clock", testClock()...) })
	buggyProgram = sync.OnceValues(func() (string, error) {
		return cluster.Build("redoubt-bugs", slices.Concat(testClock(), plantedBugs())...)
	})
)

// withOS patches a file, and lets the new text use package os as testos.
func withOS(file, old, replacement string) []cluster.Patch {
	clause := "package " + path.Base(path.Dir(file)) + "\n"
	return []cluster.Patch{
		{File: file, Old: clause, New: clause + "import testos \"os\"\n"},
		{File: file, Old: old, New: replacement},
	}
}

// testClock shifts a node's wall clock by the duration in the file DIR.clock.
func testClock() []cluster.Patch {
	return withOS("raftnode/node.go", "config.WallClock = time.Now\n", `config.WallClock = func() time.Time {
		text, _ := testos.ReadFile(config.Dir + ".clock")
		shift, _ := time.ParseDuration(string(text))
		return time.Now().Add(shift)
	}
	`)
}

// A bug is awake in the nodes of buggyProgram that have its name in their environment.
type bug string

const (
	unconfirmedReads bug = "PLANTED_UNCONFIRMED_READS"
	replyBeforeSync  bug = "PLANTED_REPLY_BEFORE_SYNC"
	duplicateBatches bug = "PLANTED_DUPLICATE_BATCHES"
	// divergence skips other nodes' commands on the key "diverge".
	divergence bug = "PLANTED_DIVERGENCE"
)

func (b bug) env() []string { return []string{string(b) + "=1"} }

// plant replaces old in file. In the replacement, AWAKE says whether the bug is.
func (b bug) plant(file, old, replacement string) []cluster.Patch {
	return withOS(file, old, strings.ReplaceAll(replacement, "AWAKE", fmt.Sprintf(`(testos.Getenv(%q) != "")`, b)))
}

func plantedBugs() []cluster.Patch {
	return slices.Concat(
		unconfirmedReads.plant("raftnode/read.go", "return point, t.confirm(witness)",
			"if AWAKE { return point, nil }; return point, t.confirm(witness)"),
		// The log is synced, but only now and then.
		replyBeforeSync.plant("raftnode/internal/seglog/writer.go", "if err := syncData(w.file);",
			"if index := entries[0].Index; AWAKE && index >= 8 && index%100 != 0 { return w.ends, nil }; if err := syncData(w.file);"),
		duplicateBatches.plant("fsm/batch.go", "p.sequence > q.sequence",
			"(p.sequence > q.sequence || AWAKE && p.sequence == q.sequence)"),
		divergence.plant("fsm/fsm.go", "f.runner.Apply(f.state, origin, op, &f.discard, nil)",
			`if AWAKE && len(op.Args) > 1 && string(op.Args[1]) == "diverge" { return }; f.runner.Apply(f.state, origin, op, &f.discard, nil)`),
	)
}
