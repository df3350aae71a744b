package torture

import (
	"sync"

	"github.com/redoubt-kv/redoubt/integration/internal/cluster"
)

// The harness runs the product with a few lines patched in at build time, so that
// none of them can reach a release.
var (
	soundProgram = sync.OnceValues(func() (string, error) { return cluster.Build("redoubt-clock", testClock()) })
	buggyProgram = sync.OnceValues(func() (string, error) {
		return cluster.Build("redoubt-bugs", append(plantedBugs(), testClock())...)
	})
)

// testClock shifts a node's wall clock by the duration in the file DIR.clock.
func testClock() cluster.Patch {
	return cluster.Patch{File: "raftnode/node.go", Old: "config.WallClock = time.Now\n", New: `config.WallClock = func() time.Time {
		text, _ := testos.ReadFile(config.Dir + ".clock")
		shift, _ := time.ParseDuration(string(text))
		return time.Now().Add(shift)
	}
	`}
}

// The bugs of buggyProgram.
const (
	unconfirmedReads cluster.Bug = "PLANTED_UNCONFIRMED_READS"
	replyBeforeSync  cluster.Bug = "PLANTED_REPLY_BEFORE_SYNC"
	duplicateBatches cluster.Bug = "PLANTED_DUPLICATE_BATCHES"
	// divergence skips other nodes' commands on the key "diverge".
	divergence cluster.Bug = "PLANTED_DIVERGENCE"
)

func plantedBugs() []cluster.Patch {
	return []cluster.Patch{
		unconfirmedReads.Plant("raftnode/internal/group/read.go", "return at, t.confirmations.confirm(asker)",
			"if AWAKE { return at, nil }; return at, t.confirmations.confirm(asker)"),
		// The log is synced, but only now and then.
		replyBeforeSync.Plant("raftnode/internal/seglog/writer.go", "if err := w.file.SyncData();",
			"if index := entries[0].Index; AWAKE && index >= 8 && index%100 != 0 { return w.ends, nil }; if err := w.file.SyncData();"),
		duplicateBatches.Plant("fsm/batch.go", "p.sequence > q.sequence",
			"(p.sequence > q.sequence || AWAKE && p.sequence == q.sequence)"),
		divergence.Plant("fsm/fsm.go", "f.runner.Apply(f.state, origin, op, &f.discard, nil)",
			`if AWAKE && len(op.Args) > 1 && string(op.Args[1]) == "diverge" { return }; f.runner.Apply(f.state, origin, op, &f.discard, nil)`),
	}
}
