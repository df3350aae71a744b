package simulation

import (
	"flag"
	"fmt"
	"os"
	"os/exec"
	"regexp"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/redoubt-kv/redoubt/integration/internal/cluster"
)

var searchFlag = flag.Duration("search", 0, "how long TestFindsEachUndoneFix searches for each; it only builds if 0")

// An undoneFix puts a fault back into the product.
type undoneFix struct {
	bug cluster.Bug
	// shows matches the violations that it can cause.
	shows string
	// edits holds a file, a text in it, and the replacement.
	edits [][3]string
}

const (
	unsafety = "two leaders|not linearizable|unequal states"
	silence  = "no service|no answer|a needless|not whole"
)

// guard makes a function return early.
func guard(file, signature, result string) [3]string {
	return [3]string{file, signature + " {", signature + " { if AWAKE { return " + result + " };"}
}

var undoneFixes = []undoneFix{
	{"VOTE_FOR_AN_ADDRESS", unsafety, [][3]string{
		guard("raftnode/internal/transport/votes.go", "EncodePeer(id raft.ServerID, addr raft.ServerAddress) []byte", "[]byte(addr)"),
	}},
	{"UNKNOWN_CANDIDATE_REFUSED", "no service", [][3]string{
		{"raftnode/internal/transport/votes.go", "if voter >= 0 &&", "if !AWAKE && voter >= 0 &&"},
	}},
	{"UNCALLED_LEADER_STAYS", "no service", [][3]string{
		{"raftnode/internal/election/resign.go", "case established && (", "case !AWAKE && established && ("},
	}},
	{"LOST_ENTRIES_UNNOTICED", silence, [][3]string{
		guard("raftnode/internal/consensus/term.go", "CutOff(id string) bool", "false"),
		guard("raftnode/internal/quorum/watch.go", "hinder(p Path, since time.Time)", ""),
	}},
	{"DEADLINE_PER_MESSAGE", silence, [][3]string{{
		"raftnode/internal/peer/frame.go", "	size := int(h.size())",
		"if AWAKE { defer time.AfterFunc(c.patient.silence, func() { c.Close() }).Stop() }; size := int(h.size())",
	}}},
	{"ELECTIONS_IGNORE_SLOW_DISKS", silence, [][3]string{
		guard("raftnode/internal/election/pace.go", "func (p *Pace) fitTimeout()", ""),
		{"raftnode/internal/store/stable.go", "	if string(key) == keyTerm ||", "if AWAKE { s.pending.Store(true); return s.Flush() }; if string(key) == keyTerm ||"},
	}},
	{"SLOW_LEADER_STAYS", "no service", [][3]string{guard("raftnode/internal/election/resign.go", "outpaced() bool", "false")}},
	{"FULL_DISK_STOPS_A_SNAPSHOT_AND_ITS_NODE", "stopped without cause", [][3]string{
		{"raftnode/internal/store/sink.go", "if cleanup == nil &&", "if !AWAKE && cleanup == nil &&"},
	}},
	{"REFUSED_BATCH_SENT_AGAIN", silence, [][3]string{guard("raftnode/internal/group/refusal.go", "func refused(err error) bool", "refusedWith(err, refusedForRoom)")}},
	{"OLDER_COPY_TRUSTED", "older copy went unnoticed|no answer|" + unsafety, [][3]string{guard("raftnode/internal/host/setback.go", "StopSetBack(evidence string) error", "nil")}},
}

// finding picks the seed, the violation and the count of faults from a failed run's output.
var finding = regexp.MustCompile(`(seed \d+), trace in \S+\s+VIOLATION (.*)(?s:.*?)(\d+ faults):`)

// buggySimulation builds these tests with every bug planted.
var buggySimulation = sync.OnceValues(func() (string, error) {
	var patches []cluster.Patch
	for _, fix := range slices.Concat(undoneFixes, plantedBugs, plantedShardBugs, []undoneFix{outageCounts}) {
		for _, edit := range fix.edits {
			patches = append(patches, fix.bug.Plant(edit[0], edit[1], edit[2]))
		}
	}
	return cluster.BuildTests("simulation-bugs", "./integration/simulation", patches...)
})

// The search is TestSimulation as it is, with no hint of what to look for.
func TestFindsEachUndoneFix(t *testing.T) {
	program, err := buggySimulation()
	if err != nil {
		t.Fatal(err)
	}
	if *searchFlag == 0 {
		return
	}
	for _, fix := range undoneFixes {
		t.Run(string(fix.bug), func(t *testing.T) {
			began := time.Now()
			search := exec.Command(program, "-test.run=^TestSimulation$", "-shards=0", "-seed", fmt.Sprint(*seedFlag), "-duration", searchFlag.String())
			search.Env = append(os.Environ(), fix.bug.Env()...)
			out, _ := search.CombinedOutput() // it is meant to fail
			found := finding.FindStringSubmatch(string(out))
			if found == nil || !regexp.MustCompile(fix.shows).MatchString(found[2]) {
				t.Fatalf("want a violation that matches %q, got:\n%s", fix.shows, out)
			}
			t.Logf("found within %s and %v, with %s %s", found[3], time.Since(began).Round(time.Second), found[1], found[2])
		})
	}
}
