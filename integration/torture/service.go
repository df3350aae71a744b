package torture

import (
	"fmt"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/redoubt-kv/redoubt/integration/internal/cluster"
	"github.com/redoubt-kv/redoubt/integration/internal/faultdisk"
)

// probeBytes makes a write that tests for service too large for one packet.
const probeBytes = 2 * packetBytes

func ticksIn(d time.Duration) int { return int(d / recoveryTick) }

// demand is what counts as service.
type demand struct {
	nodes int // through how many a write must succeed
	ticks int // by when
	// latency, if set, is how many ticks a write may take and still count.
	latency int
}

// endure keeps a step's faults in place for hold, and for as long as it takes to
// judge the cluster under them.
func (r *round) endure(s step, hold time.Duration) {
	held := time.After(hold)
	if s.fleeting {
		<-held
		return
	}
	judged := slices.DeleteFunc(r.rig.groups(), func(group int) bool { return !r.rig.hasSoundMajority(group) })
	if len(judged) > 0 {
		r.report.judged++
	}
	served := len(judged) > 0 && r.judgeService(s, judged)
	<-held
	// The first writes may have passed before the fault took effect.
	if served {
		r.judgeService(s, judged)
	}
	r.answers.awaitPending()
}

// judgeService reports whether each of the groups takes writes through a majority of the nodes in time.
func (r *round) judgeService(s step, groups []int) bool {
	nodes := r.rig.Nodes()
	d := demand{nodes: len(nodes)/2 + 1, ticks: recoveryTicks + ticksIn(s.grace())}
	if slices.ContainsFunc(nodes, func(n *cluster.Node) bool { return r.rig.disks[n].Fault().Delay > 0 }) {
		// Writes that wait for the slow disk succeed too, but the majority can do without it.
		d.latency = ticksIn(slowSync * 3 / 4)
	}
	began := time.Now()
	err := inParallel(groups, func(group int) error {
		served := awaitWrites(r.rig.Live(), r.rig.probe(group), d)
		if len(served) < d.nodes {
			return fmt.Errorf("under %s, a sound majority of group %d did not serve within %v: only %s did", s, group, time.Duration(d.ticks)*recoveryTick, names(served))
		}
		r.note("service of group %d through %s after %v", group, names(served), time.Since(began))
		return nil
	})
	took := time.Since(began)
	if err != nil {
		r.violated("%v", err)
		return false
	}
	r.report.add(report{slowestService: took, slowestServiceUnder: s.String()})
	return true
}

// hasSoundMajority reports whether most nodes run, with sound disks and links among
// them that are sound for the group. Such a set is also a majority of the voters while
// one other is replaced.
func (r *rig) hasSoundMajority(group int) bool {
	sound := slices.DeleteFunc(r.Live(), func(n *cluster.Node) bool {
		return r.failing[n] || r.disks[n].Fault() != faultdisk.Fault{}
	})
	return hasClique(names(sound), len(r.Nodes())/2+1, func(a, b string) bool { return r.net.Sound(group, a, b) })
}

// hasClique reports whether size of the nodes are all linked to each other.
func hasClique(nodes []string, size int, linked func(a, b string) bool) bool {
	for i, n := range nodes {
		neighbors := slices.DeleteFunc(slices.Clone(nodes[i+1:]), func(other string) bool { return !linked(n, other) })
		if hasClique(neighbors, size-1, linked) {
			return true
		}
	}
	return size <= 0
}

// probe returns a write that needs one group, and no other.
func (r *rig) probe(group int) []string {
	value := strings.Repeat("x", probeBytes)
	if group == 0 && r.Shards() > 0 {
		return cmd("PUBLISH", "probe", value)
	}
	return cmd("SET", r.layout.Tag("probe", group)+"probe", value)
}

// awaitWrites writes through each node until the demand is met or its time is up,
// and returns the nodes that served.
func awaitWrites(nodes []*cluster.Node, probe []string, d demand) (served []*cluster.Node) {
	var ticks atomic.Int64
	over, succeeded := make(chan struct{}), make(chan *cluster.Node, len(nodes))
	defer close(over)
	for _, n := range nodes {
		go func() {
			for {
				sent := ticks.Load()
				_, err := n.Do(probe...)
				if err == nil && (d.latency == 0 || ticks.Load()-sent <= int64(d.latency)) {
					succeeded <- n
					return
				}
				select {
				case <-over:
					return
				case <-time.After(recoveryTick):
				}
			}
		}()
	}
	ticker := time.NewTicker(recoveryTick)
	defer ticker.Stop()
	for len(served) < d.nodes && ticks.Load() <= int64(d.ticks) {
		select {
		case n := <-succeeded:
			served = append(served, n)
		case <-ticker.C:
			ticks.Add(1)
		}
	}
	return served
}
