package torture

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"strings"
	"time"

	"github.com/redoubt-kv/redoubt/integration/internal/cluster"
)

// Builds is two redoubt programs that must work in one cluster, and on each other's data.
type Builds struct{ Old, New string }

// Roll upgrades three nodes one by one under every workload, and rolls them back.
// On the way each build leads the other, and sends it a snapshot. It returns the
// round's totals, and its violations as an error.
func (b Builds) Roll(seed uint64) (totals string, err error) {
	// Both peers of a node that is left behind run the other build, so whichever
	// leads, the snapshot crosses from one build to the other.
	faults := []fault{
		restartBehind(0, b.New), lead(0), restartAs(1, b.New),
		restartBehind(2, b.Old), lead(2), restartAs(2, b.New),
		restartAs(0, b.Old), restartAs(1, b.Old), restartAs(2, b.Old),
	}
	var steps []step
	for _, f := range faults {
		steps = append(steps, step{faults: []fault{f}})
	}
	return runSteps("upgrade", seed, steps, b.Old, b.Old, b.Old)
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
	return runSteps("mixed", seed, steps, b.Old, b.New, pick(dice, b.Old, b.New))
}

// runSteps runs a round of those steps, on one node for each program.
func runSteps(name string, seed uint64, steps []step, programs ...string) (totals string, err error) {
	p := plan{name: name, seed: seed, steps: len(steps)}
	p.schedule = func() (next step) {
		next, steps = steps[0], steps[1:]
		return next
	}
	p.cluster = cluster.Config{Size: len(programs), Binary: programs[0], Flags: []string{"--snapshot-entries", "300"}}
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

// lead makes the node at that index the leader.
func lead(index int) fault {
	return fault{name: "choose leader", inject: func(s scene) error {
		n := s.Nodes()[index]
		return cluster.Eventually(func() error {
			_, refusal := n.Do("REDOUBT", "TRANSFER", n.Name)
			leader, err := s.Leader()
			if err == nil && leader != n {
				return errors.Join(fmt.Errorf("%s leads, not %s", leader.Name, n.Name), refusal)
			}
			return err
		})
	}}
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
