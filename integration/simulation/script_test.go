package simulation

import (
	"strings"
	"testing"
	"time"

	"github.com/redoubt-kv/redoubt/integration/internal/cluster"
	"github.com/redoubt-kv/redoubt/integration/internal/simnet"
	"github.com/redoubt-kv/redoubt/raftnode"
)

// Times here are the simulation's, so they do not depend on the machine.
var (
	commandTimeout = raftnode.DefaultTuning().CommandTimeout
	answerTime     = commandTimeout + 5*time.Millisecond // with the client's own round trips
)

// The first bytes of some calls between nodes.
const (
	appendCall     = 2
	voteCall       = 3
	preVoteCall    = 4
	handOverCall   = 6
	confirmCall    = 8
	proposeCall    = 9
	surveyCall     = 11
	joinCall       = 12
	orderStateCall = 16
)

// script is a world that a test breaks step by step. The judge still watches it.
type script struct {
	*world
	lead      *machine
	followers []*machine
}

// play runs steps on a cluster that has settled, with no clients but the test.
func play(t *testing.T, s setup, steps func(script)) {
	t.Parallel()
	s.idle = true
	simulate(t, s, func(w *world) {
		w.sleep(2 * time.Second)
		lead := ask(w, w.leader)
		steps(script{w, lead, w.others(lead)[:s.founders-1]})
	})
}

func only(machines ...*machine) []*machine { return machines }

func (s script) require(holds bool, format string, args ...any) {
	if !holds {
		s.violated(format, args...)
	}
}

// start begins a fault under the world's lock, and returns what ends it.
func (s script) start(inject func() (lift func())) (end func()) {
	lift := ask(s.world, inject)
	return func() { s.locked(lift) }
}

func (s script) links(from, to []*machine, link simnet.Link) (end func()) {
	return s.start(func() func() { return s.breakLinks(from, to, func(l *simnet.Link) { *l = link }) })
}

func (s script) disks(victims []*machine, change func(*hardware)) (end func()) {
	return s.start(func() func() { return s.breakHardware(victims, change) })
}

func (s script) stop(victims ...*machine) (restart func()) {
	return s.start(func() func() {
		for _, m := range victims {
			m.kill(false)
		}
		return s.holdDown(victims...)
	})
}

// status is that of m's replica of the last group, which is the only one unless there are shards.
func (s script) status(m *machine) (status raftnode.Status) {
	s.locked(func() {
		if replica := s.groups[s.shards].replica(m); replica != nil {
			status = replica.Status()
		}
	})
	return status
}

// expect runs a command, whose reply must come within the limit and begin as wanted.
func (s script) expect(m *machine, limit time.Duration, want string, args ...string) {
	began, r := time.Now(), m.do(args...)
	s.require(strings.HasPrefix(r.String(), want) && r.Kind != 0 && time.Since(began) <= limit,
		"%s answered %.20q with %v after %v, want %q within %v", m, args, r, time.Since(began), want, limit)
}

func (s script) expectService(limit time.Duration, machines ...*machine) {
	began := time.Now()
	for _, m := range machines {
		served := s.await(limit, func() bool { return m.do("SET", "k", m.name).Text == "OK" })
		s.require(served && time.Since(began) <= limit, "no service through %s within %v", m, limit)
	}
}

func (s script) join(m *machine) {
	s.locked(func() {
		m.wanted = true
		s.applyConditions()
	})
	s.require(s.await(5*time.Second, func() bool {
		return ask(s.world, func() bool { return s.rostersKnown() && !s.mayLack(m.id) })
	}), "%s has not become a voter", m)
}

func (s script) background(m *machine, args ...string) <-chan cluster.Reply {
	reply := make(chan cluster.Reply, 1)
	s.workers.Go(func() { reply <- m.do(args...) })
	return reply
}

func large(bytes int) []string { return []string{"SET", "large", strings.Repeat("x", bytes)} }

// expectSteady repeats a command for a minute, in which it must succeed and no term may end.
func (s script) expectSteady(m *machine, want string, args ...string) {
	term := s.status(m).Term
	for range 120 {
		s.expect(m, 100*time.Millisecond, want, args...)
		s.sleep(500 * time.Millisecond)
	}
	s.require(s.status(m).Term == term, "leadership does not stay")
}

// compactLog makes m drop all of its log that it can.
func (s script) compactLog(m *machine) {
	for range 3 {
		for range 40 {
			s.expect(m, time.Second, "OK", "SET", "k", "v")
		}
		s.expect(m, time.Second, "OK", "SAVE")
	}
}

// awaitLog returns the next machine to log message, or nil after the limit.
func (s script) awaitLog(message string, limit time.Duration) (logged *machine) {
	s.onLog(message, limit, func(m *machine) { logged = m })
	return logged
}
