package torture

import (
	"encoding/json"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/redoubt-kv/redoubt/integration/internal/cluster"
	"github.com/redoubt-kv/redoubt/integration/internal/faultdisk"
	"github.com/redoubt-kv/redoubt/integration/internal/faultnet"
)

const (
	// FrequentDigests is the environment with which nodes compare their data often, from
	// feature level 2 on.
	FrequentDigests = "REDOUBT_DIGEST_INTERVAL=500ms"
	// raiseDelay keeps the news of a raise on the wire for long enough to strike meanwhile.
	raiseDelay = 120 * time.Millisecond
	// identityFile holds a node's record of the feature level.
	identityFile = "node.json"
)

// Builds is two redoubt programs that must work in one cluster, and on each other's data.
type Builds struct {
	Old, New string
	// The newest feature level of each.
	OldLevel, NewLevel int
}

// HoldLevel returns the environment with which a node keeps its cluster at the old
// level. The first release would refuse the flag, but ignores the variable.
func (b Builds) HoldLevel() string { return fmt.Sprint("REDOUBT_MAX_FEATURE_LEVEL=", b.OldLevel) }

// Roll upgrades three nodes one by one under every workload, while one holds the
// feature level. It rolls them back, upgrades them again, and lets the level rise.
// On the way each build leads the other, and sends it a snapshot. It returns the
// round's totals, and its violations as an error.
func (b Builds) Roll(seed uint64) (totals string, err error) {
	// Both peers of a node that is left behind run the other build, so whichever
	// leads, the snapshot crosses from one build to the other.
	upgrade := []fault{
		restartBehind(0, b.New).after(b.hold(0)), lead(0), compareAt(b.OldLevel), restartAs(1, b.New),
		restartBehind(2, b.Old), lead(2), compareAt(b.OldLevel), restartAs(2, b.New), compareAt(b.OldLevel),
	}
	rollBack := []fault{restartAs(0, b.Old), restartAs(1, b.Old), restartAs(2, b.Old)}
	finish := []fault{
		restartAs(0, b.New), restartAs(1, b.New), restartAs(2, b.New),
		restartAs(0, b.New).after(b.release(0)), compareAt(b.NewLevel), restartBehind(1, b.New), compareAt(b.NewLevel),
	}
	return b.runSteps("upgrade", seed, oneByOne(slices.Concat(upgrade, rollBack, finish)...), b.Old, b.Old, b.Old)
}

// RaiseFaults names the faults that Raise can strike with.
var RaiseFaults = []string{lostRecord, "power loss all", "kill one", "isolate leader"}

const lostRecord = "power loss in the record"

// Raise upgrades the last old node of three under every workload, and strikes with one
// of RaiseFaults while the feature level rises. It returns what Roll does.
func (b Builds) Raise(seed uint64, faultName string) (totals string, err error) {
	strike := fault{name: faultName, inject: loseRecordOfLevel}
	if faultName != lostRecord {
		strike = strikeFirstAt(b.NewLevel, faultNamed(faultName))
	}
	steps := []step{
		{faults: []fault{lead(1)}, fleeting: true},
		{faults: []fault{strike.after(restartAs(0, b.New).inject)}, hold: 700 * time.Millisecond},
		{faults: []fault{compareAt(b.NewLevel)}},
	}
	return b.runSteps("raise", seed, steps, b.Old, b.New, b.New)
}

// Torment runs every workload on three nodes of both builds, under faults that any
// release survives. The builds take turns to lead. It returns what Roll does.
func (b Builds) Torment(seed uint64) (totals string, err error) {
	dice := rand.New(rand.NewPCG(seed, 1))
	faults := []string{"kill one", "kill majority", "pause", "isolate leader", "split", "power loss all", "power loss in a sync"}
	var steps []step
	for i, at := range dice.Perm(len(faults)) {
		steps = append(steps,
			step{faults: []fault{lead(i % 2)}, fleeting: true},
			step{faults: []fault{faultNamed(faults[at])}, hold: 700 * time.Millisecond})
	}
	return b.runSteps("mixed", seed, steps, b.Old, b.New, pick(dice, b.Old, b.New))
}

// runSteps runs a round of those steps, on one node for each program. Its workloads
// are those of the old feature level.
func (b Builds) runSteps(name string, seed uint64, steps []step, programs ...string) (totals string, err error) {
	p := plan{name: name, seed: seed, steps: len(steps), level: b.OldLevel}
	p.schedule = func() (next step) {
		next, steps = steps[0], steps[1:]
		return next
	}
	p.cluster = cluster.Config{Size: len(programs), Binary: programs[0], Flags: []string{"--snapshot-entries", "300"}}
	p.cluster.Env = []string{FrequentDigests}
	p.cluster.Setup = func(n *cluster.Node) error {
		n.Binary, programs = programs[0], programs[1:]
		return nil
	}
	r, err := p.run()
	if len(r.violations) > 0 {
		err = errors.Join(err, fmt.Errorf("files in %s:\n%s", r.artifacts, strings.Join(r.violations, "\n")))
	}
	return r.String(), err
}

func oneByOne(faults ...fault) (steps []step) {
	for _, f := range faults {
		steps = append(steps, step{faults: []fault{f}})
	}
	return steps
}

// after returns a fault that does prepare and then f, with no pause between them.
func (f fault) after(prepare func(scene) error) fault {
	return fault{name: f.name, inject: func(s scene) error {
		err := prepare(s)
		if err != nil {
			return err
		}
		return f.inject(s)
	}}
}

// lead makes the node at that index the leader.
func lead(index int) fault {
	return fault{name: "choose leader", inject: func(s scene) error { return Lead(s.Cluster, s.Nodes()[index]) }}
}

// Lead makes a node the leader.
func Lead(c *cluster.Cluster, n *cluster.Node) error {
	return cluster.Eventually(func() error {
		_, refusal := n.Do("REDOUBT", "TRANSFER", n.Name)
		leader, err := c.Leader()
		if err == nil && leader != n {
			return errors.Join(fmt.Errorf("%s leads, not %s", leader.Name, n.Name), refusal)
		}
		return err
	})
}

// restartAs stops the node at that index, with a snapshot of its own on disk.
// Healing starts it as program.
func restartAs(index int, program string) fault {
	return fault{name: "restart", inject: func(s scene) error {
		n := s.Nodes()[index]
		_, err := n.Do("SAVE")
		if err != nil {
			return err
		}
		err = n.Stop()
		n.Binary = program
		return err
	}}
}

// restartBehind is restartAs for a node that can then only catch up by a snapshot.
func restartBehind(index int, program string) fault {
	return fault{name: "restart behind", inject: func(s scene) error {
		err := restartAs(index, program).inject(s)
		if err != nil {
			return err
		}
		leader, err := s.Leader()
		if err != nil {
			return err
		}
		info, err := leader.Info("raft")
		if err != nil {
			return err
		}
		for _, n := range s.Live() {
			err = errors.Join(err, compactPast(n, info.Int("raft_last_index")+1))
		}
		return err
	}}
}

// compactPast takes snapshots until a node's log has lost the entry at index.
// Clients must be writing meanwhile.
func compactPast(n *cluster.Node, index int64) error {
	return cluster.Eventually(func() error {
		_, saveErr := n.Do("SAVE")
		info, err := n.Info("raft")
		if info.Int("raft_first_index") > index {
			return nil
		}
		return errors.Join(fmt.Errorf("the log of %s still holds entry %d", n.Name, index), saveErr, err)
	})
}

// hold has the node at that index keep the old feature level, from its next start on.
func (b Builds) hold(index int) func(scene) error {
	return always(func(s scene) { s.Nodes()[index].Env = []string{FrequentDigests, b.HoldLevel()} })
}

// release undoes hold.
func (b Builds) release(index int) func(scene) error {
	return always(func(s scene) { s.Nodes()[index].Env = []string{FrequentDigests} })
}

// strikeFirstAt starts the nodes that are down, and aims f at the first node to reach
// level. That is the leader, whose followers have seldom heard of the commit by then.
func strikeFirstAt(level int, f fault) fault {
	return fault{name: f.name, inject: func(s scene) error {
		// Followers hear of a commit in the leader's calls, and in its replies to theirs.
		nodes, leader, slow := s.Nodes(), []*cluster.Node{s.leader}, faultnet.Flow{Delay: raiseDelay}
		s.link(leader, nodes, faultnet.Link{Requests: slow})
		s.link(nodes, leader, faultnet.Link{Replies: slow})
		first, err := startUntil(s, func(n *cluster.Node) bool { return storedLevel(n) == level })
		if err != nil {
			return fmt.Errorf("no node reached feature level %d: %w", level, err)
		}
		s.leader, s.victims = first, append([]*cluster.Node{first}, without(nodes, first)...)
		return f.inject(s)
	}}
}

// storedLevel returns the format of a node's directory, or 0 if that cannot be read.
// Over slow links, INFO shows a raise too late to strike before it has spread.
func storedLevel(n *cluster.Node) int {
	var identity struct{ Node struct{ Format int } }
	text, _ := os.ReadFile(filepath.Join(n.Dir, identityFile))
	_ = json.Unmarshal(text, &identity)
	return identity.Node.Format
}

// loseRecordOfLevel starts the nodes that are down, and cuts all power when one of the
// others has applied the raise, but not yet stored the level as its directory's format.
func loseRecordOfLevel(s scene) error {
	for _, n := range s.Live() {
		s.disks[n].Set(faultdisk.Fault{Stall: true, Suffix: identityFile + ".tmp"})
	}
	_, err := startUntil(s, func(n *cluster.Node) bool { return s.disks[n].Hit() })
	if err != nil {
		return fmt.Errorf("no node began to store a new feature level: %w", err)
	}
	return s.cutPower(pick(s.dice, 0, 0.5, 0.9), s.victims...)
}

// startUntil starts the nodes that are down, and returns the first of the others that is
// ready. It does not wait for the new ones to answer, as the raise may be over by then.
func startUntil(s scene, ready func(*cluster.Node) bool) (first *cluster.Node, err error) {
	others := s.Live()
	for _, n := range without(s.Nodes(), others...) {
		err = n.Launch()
		if err != nil {
			return nil, err
		}
	}
	err = cluster.Eventually(func() error {
		i := slices.IndexFunc(others, ready)
		if i < 0 {
			return errors.New("the wait has timed out")
		}
		first = others[i]
		return nil
	})
	return first, err
}

// compareAt breaks nothing: it is AwaitComparison as a step.
func compareAt(level int) fault {
	return fault{name: "compare digests", inject: func(s scene) error { return AwaitComparison(level, s.Nodes()...) }}
}

// AwaitComparison waits until the nodes are at a feature level, and each has found its
// digest of a later entry to be the majority's. The leader has then heard from them all
// and left the level as it is, which a look at the level alone does not show. It writes
// the key "probe", as only writes bring new digests.
func AwaitComparison(level int, nodes ...*cluster.Node) error {
	err := AwaitLevel(level, nodes...)
	if err != nil {
		return err
	}
	var since int64
	for _, n := range nodes {
		info, err := n.Info("raft")
		if err != nil {
			return err
		}
		since = max(since, info.Int("raft_applied_index"))
	}
	for _, n := range nodes {
		err = cluster.Eventually(func() error { return verifiedAfter(since, n) })
		if err != nil {
			return err
		}
	}
	return atLevel(level, nodes...)
}

func verifiedAfter(index int64, n *cluster.Node) error {
	_, writeErr := n.Do("SET", "probe", "x")
	info, err := n.Info("raft")
	if info.Int("raft_digest_verified_index") > index && info.Int("raft_digest_mismatch_index") == 0 {
		return nil
	}
	return errors.Join(fmt.Errorf("%s has no clean comparison of digests after entry %d: %v", n.Name, index, info), writeErr, err)
}

// AwaitLevel waits until the nodes are at a feature level.
func AwaitLevel(level int, nodes ...*cluster.Node) error {
	return cluster.Eventually(func() error { return atLevel(level, nodes...) })
}

func atLevel(level int, nodes ...*cluster.Node) error {
	for _, n := range nodes {
		info, err := n.Info("raft")
		if err != nil {
			return err
		}
		got := max(info.Int("raft_feature_level"), 1) // the first release names none
		if got != int64(level) {
			return fmt.Errorf("%s is at feature level %d, not %d", n.Name, got, level)
		}
	}
	return nil
}
