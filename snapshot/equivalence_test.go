package snapshot_test

import (
	"bytes"
	"flag"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/redoubt-kv/redoubt/engine/enginetest"
	"github.com/redoubt-kv/redoubt/snapshot"
)

var (
	firstSeed = flag.Uint64("seed", 1, "the first seed of the equivalence test")
	seeds     = flag.Uint64("seeds", 2, "how many sequences the equivalence test runs for each family")
	length    = flag.Int("length", 400, "commands in a sequence of the equivalence test")
)

const (
	replicas = 3
	// How rarely, in steps, each of these happens.
	sleepOneIn, restoreOneIn, freezeOneIn, compareOneIn = 8, 20, 40, 20
	// shownSteps is how much of a sequence a failure prints.
	shownSteps = 40
)

// TestEquivalence feeds the same commands to two clusters. One only replays the
// log. The replicas of the other are, at random, replaced by what their
// snapshots restore, and have views frozen. Nothing may tell any two apart,
// although each replica discards the replies to the others' clients.
func TestEquivalence(t *testing.T) {
	templates, err := enginetest.LoadTemplates("../engine/testdata")
	if err != nil {
		t.Fatal(err)
	}
	run := func(name string, count uint64, families ...string) {
		t.Run(name, func(t *testing.T) {
			for seed := *firstSeed; seed < *firstSeed+count; seed++ {
				r := rand.New(rand.NewPCG(seed, 0))
				tw := newTwins(r, seed)
				if err := tw.run(templates.Generate(r, enginetest.Redoubt, *length, families...)); err != nil {
					t.Fatalf("-seed %d, after:\n%s\n%v", seed, strings.Join(tw.history[max(len(tw.history)-shownSteps, 0):], "\n"), err)
				}
			}
		})
	}
	for _, family := range templates.Families() {
		run(family, *seeds, family)
	}
	run("mixed", 4**seeds, templates.Families()...)
}

type twins struct {
	rand               *rand.Rand
	replayed, restored *enginetest.Cluster
	sessions           [2]*enginetest.Session
	history            []string
	lateWrites         []func() error
	writers            sync.WaitGroup
}

func newTwins(r *rand.Rand, seed uint64) *twins {
	tw := &twins{rand: r, replayed: enginetest.NewCluster(replicas, seed), restored: enginetest.NewCluster(replicas, seed)}
	expireLimit := []int{0, 1, 1000}[r.IntN(3)]
	for i, cluster := range []*enginetest.Cluster{tw.replayed, tw.restored} {
		cluster.ExpireLimit = expireLimit
		tw.sessions[i] = enginetest.NewSession(cluster, seed%2 == 0)
	}
	return tw
}

func (tw *twins) notef(format string, args ...any) {
	tw.history = append(tw.history, fmt.Sprintf(format, args...))
}

func (tw *twins) run(steps []enginetest.Step) error {
	defer tw.writers.Wait()
	events := []struct {
		oneIn  int
		happen func() error
	}{{sleepOneIn, tw.sleep}, {restoreOneIn, tw.restore}, {freezeOneIn, tw.freeze}, {compareOneIn, tw.compareDigests}}
	for _, step := range steps {
		if err := tw.step(step); err != nil {
			return err
		}
		for _, event := range events {
			if tw.rand.IntN(event.oneIn) != 0 {
				continue
			}
			if err := event.happen(); err != nil {
				return err
			}
		}
	}
	for _, write := range tw.lateWrites {
		if err := write(); err != nil {
			return err
		}
	}
	return tw.compare("digest", digestOf, tw.all())
}

func (tw *twins) step(step enginetest.Step) error {
	// Templates expect to stay on one connection; the others change what it watches.
	if step.Conn == "" && tw.rand.IntN(10) == 0 {
		step.Conn = fmt.Sprint("other", tw.rand.IntN(replicas))
	}
	var received [2]string
	for i, session := range tw.sessions {
		o, err := session.Run(step)
		if i == 0 {
			tw.notef("%s> %.300s", o.Conn, enginetest.FormatCommand(step.Args))
		}
		if err != nil {
			return err
		}
		for _, d := range o.Received {
			received[i] += fmt.Sprintf("%s< %q ", d.Conn, d.Value.Raw)
		}
	}
	if received[0] != received[1] {
		return fmt.Errorf("replayed: %.1000s\nrestored: %.1000s", received[0], received[1])
	}
	return tw.compare("used memory", func(n *enginetest.Node) any { return n.State.UsedMemory() }, tw.all())
}

func (tw *twins) sleep() error {
	d := time.Duration(1+tw.rand.IntN(1<<tw.rand.IntN(20))) * time.Millisecond
	tw.notef("sleep %d", d.Milliseconds())
	tw.replayed.Sleep(d)
	tw.restored.Sleep(d)
	return nil
}

func (tw *twins) restore() (err error) {
	i := tw.rand.IntN(replicas)
	tw.notef("# replica %d is restored", i)
	node := tw.restored.Nodes[i]
	var file bytes.Buffer
	if err := snapshot.Write(&file, node.State.Freeze(), nil); err != nil {
		return err
	}
	if node.State, _, err = snapshot.Read(&file, tw.restored.Table, node.Host); err != nil {
		return err
	}
	return tw.compareDigests()
}

// freeze takes a view and checks that later commands leave it alone: once while
// they run, for the race detector, and once after the last.
func (tw *twins) freeze() error {
	i := tw.rand.IntN(replicas)
	tw.notef("# replica %d is frozen", i)
	view, at := tw.restored.Nodes[i].State.Freeze(), len(tw.history)
	want, meanwhile := snapshot.Digest(view, nil), make(chan string, 1)
	tw.writers.Go(func() { meanwhile <- snapshot.Digest(view, nil) })
	tw.lateWrites = append(tw.lateWrites, func() error {
		if <-meanwhile != want || snapshot.Digest(view, nil) != want {
			return fmt.Errorf("the view frozen %d events before the end has changed", len(tw.history)-at)
		}
		return nil
	})
	return nil
}

func digestOf(n *enginetest.Node) any { return snapshot.Digest(n.State.Freeze(), nil) }

// compareDigests spares the other replayed replicas: freezing makes the next
// write clone its value, and a state that never cloned has to be the same too.
func (tw *twins) compareDigests() error { return tw.compare("digest", digestOf, tw.restored.Nodes) }

func (tw *twins) compare(what string, of func(*enginetest.Node) any, nodes []*enginetest.Node) error {
	want := of(tw.replayed.Nodes[0])
	for i, node := range nodes {
		if got := of(node); got != want {
			return fmt.Errorf("%s of replica %d is %v, but the first that replayed has %v", what, i%replicas, got, want)
		}
	}
	return nil
}

func (tw *twins) all() []*enginetest.Node { return slices.Concat(tw.restored.Nodes, tw.replayed.Nodes) }
