package simulation

import (
	"math/rand/v2"
	"slices"
	"time"

	"github.com/redoubt-kv/redoubt/fsm/fsmtest"
	"github.com/redoubt-kv/redoubt/integration/internal/peerhello"
	"github.com/redoubt-kv/redoubt/integration/internal/simnet"
	"github.com/redoubt-kv/redoubt/raftnode"
)

const year = 365 * 24 * time.Hour

// A fault breaks something. inject runs under the world's lock, and returns what ends
// the fault, or nil if it does not apply to the cluster as it is.
type fault struct {
	name   string
	inject func(s scene) (lift func())
}

// scene is what a fault works with.
type scene struct {
	*world
	dice *rand.Rand // its own, so that the schedule does not depend on timing
	// order is every machine: those in the cluster first, and often the leader before all.
	order []*machine
	// target is the group whose leader that is, and at which the fault aims if it takes one.
	target *raftGroup
}

func (s scene) victim() *machine { return s.order[0] }

// victims returns one machine most of the time, and else several, or all.
func (s scene) victims() []*machine {
	return s.order[:pick(s.dice, 1, 1, 1, 1, 2, 2, 3, machineCount, machineCount)]
}

// ways returns the ends of some links: out of the victims, into them, or between two machines.
func (s scene) ways() (from, to []*machine) {
	from, to = s.victims(), s.order
	if s.dice.IntN(4) == 0 {
		from, to = s.order[:1], s.order[1:2]
	}
	if s.dice.IntN(2) == 0 {
		return to, from
	}
	return from, to
}

// onLinks makes a fault of a change to some links. choose makes its random choices once.
func onLinks(choose func(dice *rand.Rand) func(*simnet.Link)) func(scene) func() {
	return func(s scene) func() {
		from, to := s.ways()
		change := choose(s.dice)
		var sample simnet.Link
		change(&sample)
		s.note("links from %v to %v: %+v", from, to, sample)
		return s.breakLinks(from, to, change)
	}
}

func onHardware(choose func(dice *rand.Rand) func(*hardware)) func(scene) func() {
	return func(s scene) func() {
		victims, change := s.victims(), choose(s.dice)
		var sample hardware
		change(&sample)
		s.note("hardware of %v: %+v", victims, sample)
		return s.breakHardware(victims, change)
	}
}

// peerCalls is how many kinds of call there are between nodes. A call's first byte is its kind.
const peerCalls = 17

var (
	families  = [][]fault{restarts, addressFaults, linkFaults, hardwareFaults, orders}
	allFaults = slices.Concat(families...)
)

// groupCut is for sharded clusters without a secret, which would hide whose a connection is.
var groupCut = fault{"one group cut", func(s scene) func() {
	return s.target.cutOff(s.order[:pick(s.dice, 1, 1, 2, machineCount, machineCount)]...)
}}

var restarts = []fault{
	{"kill", func(s scene) func() { return s.crash(false, s.victims()...) }},
	{"power loss", func(s scene) func() { return s.crash(true, s.victims()...) }},
	{"graceful restart", stopGracefully},
	{"wipe", wipe},
	{"older copy", setBack},
}

var addressFaults = []fault{
	{"new address", moveToNewAddresses},
	{"swapped addresses", swapAddresses},
}

var linkFaults = []fault{
	{"partition", func(s scene) func() { return s.isolate(s.order[:pick(s.dice, 1, 1, 2)]...) }},
	{"one-way cut", onLinks(func(*rand.Rand) func(*simnet.Link) { return func(l *simnet.Link) { l.Cut = true } })},
	{"calls dropped", onLinks(func(*rand.Rand) func(*simnet.Link) { return func(l *simnet.Link) { l.NoCalls = true } })},
	{"calls refused", onLinks(func(*rand.Rand) func(*simnet.Link) { return func(l *simnet.Link) { l.Refused = true } })},
	{"loss by size", onLinks(func(dice *rand.Rand) func(*simnet.Link) {
		limit := pick(dice, 1400, 1400, 1400, 500, 100)
		return func(l *simnet.Link) { l.MaxPacketBytes = limit }
	})},
	{"loss by kind", onLinks(func(dice *rand.Rand) func(*simnet.Link) {
		kind := byte(1 + dice.IntN(peerCalls))
		return func(l *simnet.Link) { l.LostKind = kind }
	})},
	{"resets", onLinks(func(dice *rand.Rand) func(*simnet.Link) {
		chance := pick(dice, 0.02, 0.2, 0.6)
		return func(l *simnet.Link) { l.ResetChance = chance }
	})},
	{"delay", onLinks(func(dice *rand.Rand) func(*simnet.Link) {
		delay := pick(dice, 2*time.Millisecond, longestDelay, 150*time.Millisecond, time.Second)
		return func(l *simnet.Link) { l.Delay = delay }
	})},
	{"slow link", onLinks(func(dice *rand.Rand) func(*simnet.Link) {
		rate := pick(dice, fewestBytesPerSecond, fewestBytesPerSecond, 1_000_000)
		return func(l *simnet.Link) { l.BytesPerSecond = rate }
	})},
}

var hardwareFaults = []fault{
	{"slow disk", onHardware(func(dice *rand.Rand) func(*hardware) {
		each := pick[time.Duration](dice, 20, 200, 200, 300, 700, 1800, 1800) * time.Millisecond
		return func(h *hardware) { h.syncTime = each }
	})},
	{"stalled disk", onHardware(func(*rand.Rand) func(*hardware) { return func(h *hardware) { h.syncTime = stall } })},
	{"failing disk", onHardware(func(*rand.Rand) func(*hardware) { return func(h *hardware) { h.failSyncs = true } })},
	{"filling disk", onHardware(func(dice *rand.Rand) func(*hardware) {
		free := pick[int64](dice, ballastBytes, ballastBytes, 3<<20, 3<<19, 0)
		others := pick[int64](dice, 0, 0, 100<<30)
		return func(h *hardware) { h.filled, h.freeBytes, h.otherBytes = true, free, others }
	})},
	{"clock jump", jumpClock},
}

var orders = []fault{
	{"join", join},
	{"remove", func(s scene) func() {
		return s.operate(func(n *raftnode.Node, _ *raftnode.Group) error { return n.RemoveMember(s.victim().name) })
	}},
	{"transfer", func(s scene) func() {
		return s.operate(func(_ *raftnode.Node, g *raftnode.Group) error { return g.TransferLeadership("") })
	}},
	{"malformed batch", sendMalformedBatch},
}

// over ends a fault that takes no time.
func over() {}

// crash kills machines. Some come back before the fault ends.
func (s scene) crash(powerLoss bool, victims ...*machine) (lift func()) {
	s.note("%v crash", victims)
	held := victims
	if s.dice.IntN(3) == 0 {
		held = victims[:s.dice.IntN(len(victims)+1)]
	}
	lift = s.holdDown(held...)
	for _, m := range victims {
		m.kill(powerLoss)
	}
	return lift
}

func stopGracefully(s scene) func() {
	if s.victim().node() == nil {
		return nil
	}
	signal(s.victim().process.leaving)
	return s.holdDown(s.victim())
}

func moveToNewAddresses(s scene) func() {
	victims := s.victims()
	for _, m := range victims {
		m.addr = s.newAddress()
	}
	return s.crash(false, victims...)
}

func swapAddresses(s scene) func() {
	a, b := s.order[0], s.order[1]
	a.addr, b.addr = b.addr, a.addr
	return s.crash(false, s.order[:pick(s.dice, 2, machineCount)]...)
}

func (w *world) isolate(side ...*machine) (lift func()) {
	w.note("%v are cut off", side)
	return w.impose(&condition{link: func(from, to *machine, l *simnet.Link) {
		l.Cut = l.Cut || slices.Contains(side, from) != slices.Contains(side, to)
	}})
}

// cutOff stops the group's traffic to and from each of the victims. Other groups keep theirs.
func (g *raftGroup) cutOff(victims ...*machine) (lift func()) {
	g.note("%v are each cut off in group %d", victims, g.number)
	return g.impose(&condition{link: func(from, to *machine, l *simnet.Link) {
		if slices.Contains(victims, from) || slices.Contains(victims, to) {
			l.CutGroups |= peerhello.Only(g.number)
		}
	}})
}

// jumpClock moves one clock at a time: a majority that is wrong together is believed.
func jumpClock(s scene) func() {
	if slices.ContainsFunc(s.machines, func(m *machine) bool { return m.state.clockShift != 0 }) {
		return nil
	}
	shift := pick(s.dice, year, -year, time.Minute, 1500*time.Millisecond, -1500*time.Millisecond)
	return s.breakHardware(s.order[:1], func(h *hardware) { h.clockShift = shift })
}

func join(s scene) func() {
	i := slices.IndexFunc(s.order, func(m *machine) bool { return !m.wanted })
	if i < 0 {
		return nil
	}
	s.order[i].wanted = true
	s.applyConditions()
	return over
}

// operate gives an order through some node, which other faults may keep from working.
func (s scene) operate(order func(*raftnode.Node, *raftnode.Group) error) func() {
	running := s.target.hosts()
	if len(running) == 0 {
		return nil
	}
	via := pick(s.dice, running...)
	node, replica, waiting := via.node(), s.target.replica(via), &client{machine: via, run: via.process, sent: time.Now()}
	s.openOrders++
	s.judge.waiting[waiting] = nil
	s.workers.Go(func() {
		s.note("the order through %s ends with %v", via, order(node, replica))
		s.locked(func() {
			s.openOrders--
			delete(s.judge.waiting, waiting)
		})
	})
	return over
}

// sendMalformedBatch stands for a node that writes what the leader cannot read.
func sendMalformedBatch(s scene) func() {
	return s.operate(func(_ *raftnode.Node, g *raftnode.Group) error { return g.Write(fsmtest.Request(""), time.Now()) })
}

func wipe(s scene) func() {
	if !s.victim().wanted || !s.canLoseDisk(s.victim()) {
		return nil
	}
	lift := s.holdDown(s.victim())
	s.victim().wipe()
	return lift
}

// setBack starts a node on an older copy of its directory. Only a node that has dealt with
// it since can tell, so one must be within reach; the schedule waits for the outcome.
func setBack(s scene) func() {
	m, leader := s.victim(), s.target.leader()
	if leader == nil || m.copy == nil || time.Since(m.copiedAt) < 5*time.Second || !s.canLoseDisk(m) || s.mayLack(m.id) {
		return nil
	}
	witness := leader
	if m == leader {
		witness = s.order[1]
	}
	pair := machineSet(1<<m.index | 1<<witness.index)
	if m.state.filled || !s.target.servedLately(m, witness) || !s.everyGroup(func(g *raftGroup) bool { return g.gradeOf(pair) == sound }) {
		return nil
	}
	m.wasSetBack = true
	m.replaceDisk(m.copy)
	return over
}
