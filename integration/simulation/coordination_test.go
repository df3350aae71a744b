package simulation

import (
	"os"
	"os/exec"
	"regexp"
	"testing"
	"time"
)

// This round is short, so that TestTheWorkloadsFindEachPlantedBug can run it for every bug.
func TestTheWorkloadsThroughAFailover(t *testing.T) {
	t.Parallel()
	simulate(t, setup{founders: 3, snapshotEntries: 100, coordinates: true}, func(w *world) {
		w.sleep(8 * time.Second)
		lead := ask(w, w.leader)
		if lead == nil {
			w.violated("nobody leads") // unless a violation has ended the world
			return
		}
		restart := script{world: w}.stop(lead)
		w.sleep(4 * time.Second)
		restart()
		w.sleep(4 * time.Second)
		w.verify()
		w.checkCoordination()
	})
}

// first makes a function begin with a statement.
func first(file, signature, statement string) [][3]string {
	return [][3]string{{"engine/internal/" + file, signature + " {", signature + " { if AWAKE { " + statement + " };"}}
}

// plantedBugs break what the shared workloads check.
var plantedBugs = []undoneFix{
	{"BOUND_KEY_OUTLIVES_ITS_LEASE", "lease: .* seen in part", [][3]string{
		{"engine/internal/core/ties.go", "case lapsed:", "case AWAKE: db.Unbind(key); case lapsed:"},
	}},
	{"RENEWAL_FORGOTTEN", "lease: .* ended early", first("core/lease.go", "RenewLease(key []byte, ttlMillis int64)", "return")},
	{"LEASE_CLOCK_STANDS", "lease: .* does not end", first("core/leaseclock.go", "NextLeaseTick() (due int64)", "return 0")},
	{"RENEWAL_OF_AN_ENDED_LEASE", "lease: .* (was back|ended early)", first("leases/leases.go", "func renew(c *core.Ctx, args [][]byte) error",
		"if l, _ := named(c, args); l == nil { c.Out.Flag(true); return nil }")},
	{"WAITER_OUTLIVES_ITS_LEASE", "lease: .* (was back|its waiter has the lock)", first("core/ties.go", "CheckTie(ref leasetable.Ref, tiedTo uint64) error", "return nil")},
	{"TOKEN_IGNORED", "token: ", first("locks/holding.go", "grantTo(owner []byte, token uint64) *holder", "token = 0")},
	{"GUARD_IGNORED", "guard: an update was lost", first("configs/guard.go", "func agrees(c *core.Ctx, args [][]byte) bool", "return true")},
	{"SUBSCRIPTION_SKIPS", "subscribe: .* not the history's", first("configs/follow.go", "After(revision uint64) iter.Seq[Change]", "revision += 20")},
	{"SUBSCRIPTION_REPEATS", "subscribe: .* came on the way", first("configs/follow.go", "After(revision uint64) iter.Seq[Change]", "revision -= min(revision, 20)")},
	{"REPLY_NOT_KEPT", "once: ", first("once/once.go", "func keep(c *core.Ctx, key []byte, deadline int64, r *record)", "return")},
}

// outageCounts makes a lease as absolute as a plain time to live.
var outageCounts = undoneFix{"OUTAGE_COUNTS", "the outage has cost", first("leasetable/clock.go", "At(now int64) int64", "return now")}

func TestTheWorkloadsFindEachPlantedBug(t *testing.T) {
	for _, planted := range plantedBugs {
		t.Run(string(planted.bug), func(t *testing.T) { planted.expectToFail(t, "^TestTheWorkloadsThroughAFailover$") })
	}
}

func TestTheOutageTestFindsALeaseThatRunsOn(t *testing.T) {
	outageCounts.expectToFail(t, "^TestAnOutageDoesNotCountAgainstALease$/all_killed_for_6s")
}

// expectToFail runs a test with the bug awake, until that shows.
func (f undoneFix) expectToFail(t *testing.T, test string) {
	program, err := buggySimulation()
	if err != nil {
		t.Fatal(err)
	}
	search := exec.Command(program, "-test.run", test, "-test.count=20", "-test.failfast")
	search.Env = append(os.Environ(), f.bug.Env()...)
	search.Dir = t.TempDir()          // outside the module it keeps no trace
	out, _ := search.CombinedOutput() // it is meant to fail
	found := regexp.MustCompile("VIOLATION .*" + f.shows + ".*").Find(out)
	if found == nil {
		t.Fatalf("want a violation that matches %q, got:\n%s", f.shows, out)
	}
	t.Logf("%s", found)
}
