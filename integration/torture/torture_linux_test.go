package torture

import (
	"cmp"
	"flag"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/redoubt-kv/redoubt/integration/internal/cluster"
	"github.com/redoubt-kv/redoubt/integration/internal/faultnet"
)

const (
	roundTime      = 30 * time.Second
	shortRunShards = 3
)

var (
	seedFlag     = flag.Uint64("seed", 0, "the seed of the first round; random if 0")
	durationFlag = flag.Duration("duration", 0, "how long TestTorture starts new rounds; if 0, it runs one round without shards and one with")
	shardsFlag   = flag.Int("shards", -1, "how many shards each round of TestTorture has; by its seed if negative")
	modeFlag     = flag.String("mode", "paced", "the clients of a round: paced, or unpaced with deep pipelines and a cluster secret")
)

// TestMain runs more tests at once than there are cores, as they mostly wait.
func TestMain(m *testing.M) {
	if err := flag.Set("test.parallel", "5"); err != nil {
		panic(err)
	}
	m.Run()
}

func newSeed() uint64 { return cmp.Or(*seedFlag, 1+rand.Uint64N(1e9)) }

// tortureRound derives everything from the seed, so that one round can be repeated.
// The number of shards comes from the seed only if it is negative.
func tortureRound(seed uint64, shards int, duration time.Duration) plan {
	if shards < 0 {
		shards = []int{0, 0, 2, 0, 3, 0, 4}[seed%7]
	}
	faults := allFaults()
	if shards > 0 && *modeFlag == "paced" {
		faults = append(faults, groupCut, groupCut) // it comes in two forms, and aims at one group of several
	}
	return plan{
		name: "torture", seed: seed, schedule: shuffled(seed, faults), duration: duration,
		cluster: cluster.Config{
			Size: []int{3, 5}[seed%2], Shards: shards,
			Flags: []string{
				"--snapshot-entries", []string{"20", "300", "100000"}[seed%3],
				"--log-store", []string{"segments", "segments", "segments", "segments", "bolt"}[seed%5],
			},
		},
	}
}

// inMode applies the -mode flag to a plan.
func inMode(t *testing.T, p plan) plan {
	t.Helper()
	switch *modeFlag {
	case "paced":
	case "unpaced":
		p.unpaced, p.cluster.Setup = true, giveSecret
	default:
		t.Fatalf("the mode is paced or unpaced, not %q", *modeFlag)
	}
	return p
}

// giveSecret makes a node use TLS with its peers.
func giveSecret(n *cluster.Node) error {
	path := n.Dir + ".secret"
	n.Flags = append(n.Flags, "--cluster-secret-file", path)
	return os.WriteFile(path, []byte("a-cluster-secret-for-the-fault-tests\n"), 0o600)
}

// pass runs a round that must show no violation.
func pass(t *testing.T, p plan) report {
	t.Helper()
	r, err := inMode(t, p).run()
	if err != nil {
		t.Errorf("seed %d: %v", p.seed, err)
	}
	if len(r.violations) > 0 {
		t.Errorf("seed %d with %d shards, files in %s:\n%s", p.seed, p.cluster.Shards, r.artifacts, strings.Join(r.violations, "\n"))
	}
	return r
}

func TestTorture(t *testing.T) {
	t.Parallel()
	total, began := newReport(), time.Now()
	play := func(p plan) (ran bool) {
		r := pass(t, p)
		t.Logf("seed %d: %d nodes, %d shards, %d operations succeeded, %d violations", p.seed, p.cluster.Size, p.cluster.Shards, r.acked, len(r.violations))
		total.add(r)
		return r.rounds > 0
	}
	seed := newSeed()
	if *durationFlag == 0 {
		// An even seed has three nodes, which keeps the sharded round light.
		play(tortureRound(seed, 0, roundTime))
		play(tortureRound(seed+seed%2, shortRunShards, roundTime))
	}
	for rounds := (*durationFlag + roundTime - 1) / roundTime; rounds > 0 && (total.rounds == 0 || time.Since(began) < *durationFlag); seed++ {
		if !play(tortureRound(seed, *shardsFlag, *durationFlag/rounds)) {
			break
		}
	}
	t.Logf("after %v:\n%v", time.Since(began).Round(time.Second), total)
}

// aimed returns a round on three nodes that repeats the named faults.
func aimed(t *testing.T, steps int, hold time.Duration, faults ...string) plan {
	repeated := step{hold: hold}
	for _, name := range faults {
		repeated.faults = append(repeated.faults, faultNamed(name))
	}
	return plan{name: t.Name(), seed: newSeed(), steps: steps, schedule: func() step { return repeated }}
}

// These faults leave the leader able to send heartbeats, so Raft alone keeps it.
func TestAMajorityServesDespiteAnImpairedLeader(t *testing.T) {
	t.Parallel()
	for _, name := range []string{"leader cannot be called", "large writes held", "slow leader links", "slow leader disk"} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			p := aimed(t, 1, time.Second, name)
			p.workloads = []string{"register", "list"}
			t.Logf("service after %v", pass(t, p).slowestService)
		})
	}
}

func TestPlantedBugsAreCaught(t *testing.T) {
	t.Parallel()
	losingEverything := plan{seed: newSeed(), steps: 3, schedule: func() step {
		return step{faults: []fault{{name: "power loss all", inject: func(s scene) error { return s.cutPower(0, s.victims...) }}}}
	}}
	// A follower sends a batch again only if it loses the leader's answer and has not yet heard of
	// the commit from an append. With appends this late, about every other batch goes twice.
	losingAnswers := plan{seed: newSeed(), steps: 2, schedule: func() step {
		return step{hold: 2 * time.Second, faults: []fault{{name: "answers lost", inject: always(func(s scene) {
			leader, followers := []*cluster.Node{s.leader}, without(s.victims, s.leader)
			s.link(leader, followers, faultnet.Link{Requests: faultnet.Flow{Delay: 80 * time.Millisecond}})
			s.link(followers, leader, faultnet.Link{Replies: faultnet.Flow{Loss: 0.4}})
		})}}}
	}}
	for planted, c := range map[cluster.Bug]struct {
		plan
		symptoms []string
	}{
		unconfirmedReads: {aimed(t, 4, 1900*time.Millisecond, "stalled leader cut off"), []string{"not linearizable"}},
		replyBeforeSync:  {losingEverything, []string{"not linearizable", "lost", "NOGROUP"}}, // the last, if it is the group that is lost
		duplicateBatches: {losingAnswers, []string{"not linearizable", "doubled"}},
	} {
		t.Run(string(planted), func(t *testing.T) {
			t.Parallel()
			program, err := buggyProgram()
			must(t, err)
			c.cluster = cluster.Config{Binary: program, Env: planted.Env()}
			if planted == unconfirmedReads { // see strand
				c.cluster = withBolt(c.cluster)
			}
			c.workloads, c.expectViolation = []string{"register", "counter", "list", "stream"}, true
			r, err := inMode(t, c.plan).run()
			must(t, err)
			found := strings.Join(r.violations, "\n")
			if t.Logf("seed %d:\n%s", c.seed, found); !slices.ContainsFunc(c.symptoms, func(s string) bool { return strings.Contains(found, s) }) {
				t.Errorf("no violation mentions any of %q", c.symptoms)
			}
		})
	}
}

func must(t *testing.T, errs ...error) {
	t.Helper()
	for _, err := range errs {
		if err != nil {
			t.Fatal(err)
		}
	}
}
