package simulation

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/redoubt-kv/redoubt/fsm"
	"github.com/redoubt-kv/redoubt/raftnode"
)

func (s script) expectLevel(limit time.Duration, want uint64, machines ...*machine) {
	for _, m := range machines {
		reached := s.await(limit, func() bool { return s.status(m).FeatureLevel == want && ask(s.world, m.node).FSM().Level() == want })
		s.require(reached, "%s is at feature level %d, not %d", m, s.status(m).FeatureLevel, want)
	}
}

// restartWith gives m another --max-feature-level.
func (s script) restartWith(m *machine, maxLevel uint64) {
	s.locked(func() { m.maxLevel = maxLevel })
	s.stop(m)()
	s.expectService(5*time.Second, m)
}

func (s script) expectUpgradeToWaitFor(asked *machine, want ...string) {
	s.sleep(time.Minute)
	s.expectLevel(0, 1, asked)
	var reasons []string
	said := s.await(time.Second, func() bool {
		reasons = raftnode.OverviewOf(ask(s.world, asked.node).Members()).UpgradeWaitsFor
		return slices.EqualFunc(reasons, want, strings.HasPrefix)
	})
	s.require(said, "the upgrade waits for %q, not %q", reasons, want)
}

func TestANewClusterStartsAtTheNewestLevelThoughAFounderDies(t *testing.T) {
	t.Parallel()
	inBubble(t, func() {
		w := newWorld(setup{founders: 3, idle: true})
		defer w.close()
		s := script{world: w}
		w.onLog(clusterFound, 5*time.Second, func(*machine) {
			w.holdDown(w.machines[2])
			w.machines[2].kill(false)
		})
		s.expectService(5*time.Second, w.machines[:2]...)
		s.expectLevel(0, fsm.NewestLevel(), w.machines[:2]...)
		if violation := ask(w, func() string { return w.violation }); violation != "" {
			t.Error(violation)
		}
	})
}

func TestTheLevelRisesOnlyOnceEveryMemberMayRunIt(t *testing.T) {
	play(t, setup{founders: 3, heldLevel: 1}, func(s script) {
		n1, n2, n3, replica := s.machines[0], s.machines[1], s.machines[2], s.machines[3]
		s.expectUpgradeToWaitFor(n2, "n1 runs with --max-feature-level 1")

		s.locked(func() {
			replica.wanted, replica.nonVoter, replica.maxLevel = true, true, 1
			s.applyConditions()
		})
		s.expectService(5*time.Second, replica)
		s.restartWith(n1, 0)
		s.expectUpgradeToWaitFor(n1, "n4 runs with --max-feature-level 1")

		// It may come back as an older release.
		start := s.stop(n3)
		s.restartWith(replica, 0)
		s.expectUpgradeToWaitFor(n1, "n3 is unreachable")
		start()
		s.expectLevel(5*time.Second, fsm.NewestLevel(), n1, n2, n3, replica)
		s.expectDigests(checkTime, "ok", n1, n2, n3, replica)
	})
}

func TestTheLevelStaysWhileDataDiffers(t *testing.T) {
	play(t, setup{founders: 3, heldLevel: 1, diverges: true}, func(s script) {
		n1, odd := s.machines[0], s.machines[1]
		s.corrupt(odd, 1)
		s.expectDigests(2*checkTime, "diverged", odd)
		s.restartWith(n1, 0)
		s.expectUpgradeToWaitFor(n1, "n2 has diverged")
		s.require(odd.hasStray(), "it has healed by a verdict that an older release may have given")

		s.locked(odd.wipe)
		s.expectLevel(10*time.Second, fsm.NewestLevel(), n1, odd)
	})
}
