package torture

import (
	"errors"
	"io/fs"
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

const year = 365 * 24 * time.Hour

// A fault breaks something, and leaves it broken until the rig is healed.
type fault struct {
	name   string
	inject func(s scene) error
	// losesData marks a fault that can cost a node its disk. A cluster is only
	// meant to survive one of those at a time.
	losesData bool
	// grace is added to the time within which the cluster must serve and answer under it.
	grace time.Duration
}

// scene is what a fault works with.
type scene struct {
	*rig
	dice *rand.Rand // its own, so that the schedule does not depend on timing
	// The fault aims at one Raft group, and its leader.
	group  int
	leader *cluster.Node
	// victims is every node in a random order, half of the time with the leader first.
	victims []*cluster.Node
	// send has a new client send one command, and does not wait for the answer.
	send func(via *cluster.Node, args ...string)
}

func (s scene) victim() *cluster.Node     { return s.victims[0] }
func (s scene) minority() []*cluster.Node { return s.victims[:len(s.victims)/2] }
func (s scene) majority() []*cluster.Node { return s.victims[:len(s.victims)/2+1] }

func pick[T any](dice *rand.Rand, options ...T) T { return options[dice.IntN(len(options))] }

// always adapts a fault that cannot fail to be injected.
func always(inject func(scene)) func(scene) error {
	return func(s scene) error {
		inject(s)
		return nil
	}
}

func allFaults() []fault {
	return []fault{
		{name: "kill one", inject: always(func(s scene) { s.victim().Kill() })},
		{name: "kill majority", inject: always(func(s scene) { cluster.Kill(s.majority()...) })},
		{name: "kill all", inject: always(func(s scene) { cluster.Kill(s.victims...) })},
		{name: "pause", inject: always(func(s scene) { s.victim().Pause() })},
		{name: "graceful restart", inject: stopGracefully},
		{name: "transfer leadership", inject: always(func(s scene) { s.order(s.victim(), "TRANSFER") })},
		{name: "replace member", inject: replaceMember, losesData: true},

		{name: "isolate leader", inject: always(func(s scene) { s.isolate(s.leader) })},
		{name: "split", inject: always(func(s scene) { s.isolate(s.minority()...) })},
		{name: "bridge", inject: always(func(s scene) { s.cut(s.minority(), s.victims[len(s.majority()):]) })},
		{name: "one-way cut", inject: always(cutOneWay)},
		{name: "delay", inject: always(delayTraffic)},
		{name: "drop", inject: always(dropTraffic)},
		{name: "leader cannot be called", inject: always(blockCallsToLeader)},
		{name: "large writes held", inject: always(holdLargeWrites)},
		{name: "slow link", inject: always(func(s scene) { s.throttle(s.victim(), s.victims[1:2]) }), grace: slowLinkGrace},
		{name: "slow leader links", inject: always(func(s scene) { s.throttle(s.leader, without(s.victims, s.leader)) }), grace: slowLinkGrace},

		{name: "clock jump", inject: jumpClocks},

		{name: "power loss one", inject: func(s scene) error { return s.cutPower(pick(s.dice, 0, 0.5, 0.9), s.victim()) }},
		{name: "power loss all", inject: func(s scene) error { return s.cutPower(pick(s.dice, 0, 0.5, 0.9), s.victims...) }},
		{name: "power loss in a sync", inject: cutPowerInSync},
		{name: "disk full", inject: always(func(s scene) { s.failDisk(s.victim(), faultdisk.Fault{Full: true}) })},
		{name: "failed sync", inject: always(func(s scene) { s.failDisk(s.victim(), faultdisk.Fault{FailSync: true, Spare: s.dice.IntN(8)}) })},
		{name: "stalled disk", inject: always(func(s scene) { s.disks[s.victim()].Set(faultdisk.Fault{Stall: true}) })},
		{name: "slow leader disk", inject: always(func(s scene) { s.disks[s.leader].Set(faultdisk.Fault{Delay: slowSync}) }), grace: slowSyncGrace},
		{name: "stalled leader cut off", inject: always(func(s scene) { s.strand(s.leader) })},
		{name: "flipped bit", inject: flipRandomBit, losesData: true},
	}
}

// groupCut is for sharded clusters without a secret, which would hide whose a connection is.
var groupCut = fault{name: "one group cut", inject: always(func(s scene) {
	for _, n := range pick(s.dice, s.victims[:1], s.victims) {
		for _, other := range without(s.victims, n) {
			s.net.CutGroup(s.group, n.Name, other.Name)
		}
	}
})}

// faultNamed returns one of allFaults.
func faultNamed(name string) fault {
	all := allFaults()
	return all[slices.IndexFunc(all, func(f fault) bool { return f.name == name })]
}

func stopGracefully(s scene) error {
	if !s.victim().Running() {
		return nil
	}
	s.disks[s.victim()].Set(faultdisk.Fault{}) // no process gets out of a stalled sync
	if err := s.victim().Stop(); !s.failing[s.victim()] {
		return err
	}
	return nil
}

// order sends an operator's command, which another fault may keep from working.
func (s scene) order(via *cluster.Node, args ...string) {
	if conn, err := via.Dial(); err == nil {
		defer conn.Close()
		conn.Timeout = time.Second
		_, _ = conn.Do(append([]string{"REDOUBT"}, args...)...)
	}
}

func replaceMember(s scene) error {
	s.failing[s.victim()] = true // it exits on hearing of its removal
	if s.dice.IntN(3) > 0 {
		s.order(s.victims[1], "REMOVE", s.victim().Name)
	}
	return s.wipe(s.victim())
}

// cutOneWay stops either the packets that go one way, or the calls, as a firewall would.
func cutOneWay(s scene) {
	from, to := s.victims[:1], s.victims[1:]
	if s.dice.IntN(2) == 0 {
		from, to = to, from
	}
	s.link(from, to, faultnet.Link{Requests: faultnet.Flow{Hold: true}})
	if s.dice.IntN(2) == 0 {
		s.link(to, from, faultnet.Link{Replies: faultnet.Flow{Hold: true}})
	}
}

func delayTraffic(s scene) {
	delay := func() faultnet.Flow {
		return faultnet.Flow{Delay: pick[time.Duration](s.dice, 0, 5, 40, 400) * time.Millisecond}
	}
	for _, from := range s.victims {
		for _, to := range s.victims {
			s.net.Set(from.Name, to.Name, faultnet.Link{Requests: delay(), Replies: delay()})
		}
	}
}

// dropTraffic loses more replies than requests: those make a node repeat what was done.
func dropTraffic(s scene) {
	s.link(s.victims, s.victims, faultnet.Link{
		Requests: faultnet.Flow{Loss: 0.03, Delay: 10 * time.Millisecond},
		Replies:  faultnet.Flow{Loss: 0.15},
	})
}

// jumpClocks moves a minority's clocks: a majority that is wrong together is believed.
// The small jumps are within the allowed skew, so the cluster's time follows them.
func jumpClocks(s scene) (err error) {
	for _, n := range s.victims {
		err = errors.Join(err, s.shiftClock(n, 0))
	}
	for _, n := range s.minority() {
		err = errors.Join(err, s.shiftClock(n, pick(s.dice, year, -year, time.Minute, 1500*time.Millisecond, -1500*time.Millisecond)))
	}
	return err
}

// awaitHit gives a disk a moment to meet its fault. Under another it may be idle.
func (r *rig) awaitHit(n *cluster.Node) {
	for deadline := time.Now().Add(time.Second); !r.disks[n].Hit() && time.Now().Before(deadline); {
		time.Sleep(time.Millisecond)
	}
}

func cutPowerInSync(s scene) error {
	suffix := pick(s.dice, s.logSuffix(), s.logSuffix(), "/log", "state.bin", "meta.json", ".tmp", "snapshots")
	s.disks[s.victim()].Set(faultdisk.Fault{Stall: true, Suffix: suffix, Spare: s.dice.IntN(2)})
	s.awaitHit(s.victim())
	return s.cutPower(pick(s.dice, 0, 0.5, 0.9), s.victim())
}

func (r *rig) failDisk(n *cluster.Node, f faultdisk.Fault) {
	r.failing[n] = true
	r.disks[n].Set(f)
}

// strand cuts off a leader that waits for its disk. With bolt, Raft's main loop
// does the waiting, so the leader cannot notice that it has lost its followers,
// and goes on believing that it leads.
func (r *rig) strand(leader *cluster.Node) {
	r.disks[leader].Set(faultdisk.Fault{Stall: true, Suffix: r.logSuffix()})
	r.awaitHit(leader)
	r.isolate(leader)
}

func flipRandomBit(s scene) error {
	n := s.victim()
	if err := s.cutPower(1, n); err != nil {
		return err
	}
	var files, logs []string
	err := filepath.WalkDir(n.Dir, func(path string, entry fs.DirEntry, err error) error {
		if err == nil && !entry.IsDir() {
			if files = append(files, path); strings.HasSuffix(path, s.logSuffix()) {
				logs = append(logs, path)
			}
		}
		return err
	})
	if err != nil {
		return err
	}
	// The log is where most of the data and all of the risk is.
	s.damaged[n] = true
	return s.flip(n, pick(s.dice, pick(s.dice, files...), pick(s.dice, logs...)), func(data []byte) (bits []int) {
		// Zeros are mostly unused space.
		for range len(data) {
			if at := s.dice.IntN(len(data)); data[at] != 0 {
				return []int{8*at + s.dice.IntN(8)}
			}
		}
		return nil
	})
}

// flip inverts the bits that choose picks in a file of a node that is down.
func (r *rig) flip(n *cluster.Node, path string, choose func(data []byte) (bits []int)) error {
	defer r.disks[n].Settle()
	data, err := os.ReadFile(path)
	if err != nil {
		return err
	}
	for _, bit := range choose(data) {
		data[bit/8] ^= 1 << (bit % 8)
	}
	return os.WriteFile(path, data, 0o600)
}
