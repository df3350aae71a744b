package simulation

import (
	"context"
	"fmt"
	"log/slog"
	"net"
	"strings"
	"sync/atomic"
	"time"

	"github.com/redoubt-kv/redoubt/api"
	"github.com/redoubt-kv/redoubt/integration/internal/simdisk"
	"github.com/redoubt-kv/redoubt/integration/internal/simnet"
	"github.com/redoubt-kv/redoubt/raftnode"
)

// restartPause is how long a node that stopped by itself stays down.
const restartPause = time.Second

// machine is a host with a disk, and an operator who keeps a node running on it.
type machine struct {
	*world
	index int
	name  string
	addr  string // for peers, from the next start
	disk  *simdisk.Disk
	state hardware
	// --max-feature-level and --non-voter, from the next start.
	maxLevel uint64
	nonVoter bool
	// capacity is that of the disk while it is filled.
	capacity int64
	// clockShift is state.clockShift, for the node to read without the world's lock.
	clockShift atomic.Int64
	dials      atomic.Int64
	strays

	wanted  bool     // in the cluster
	process *process // nil while none runs
	id      string   // of the node on its disk; empty until that has started
	changed chan struct{}

	copy       *simdisk.Disk // of the disk, as it was at copiedAt
	copiedAt   time.Time
	wasSetBack bool // and has not noticed yet
}

// process is one run of a node.
type process struct {
	network *simnet.Process
	node    *raftnode.Node // nil while it starts
	killed  chan struct{}
	leaving chan struct{} // asks for a graceful stop
	// diskFailed says that it has met a disk on which it is allowed to stop.
	diskFailed bool
	// addresses is how many had been handed out when it got its flags.
	addresses int
}

func (m *machine) String() string { return m.name }

func (m *machine) clientAddr() string { return m.name + ":6379" }

// node returns the running node, or nil. The caller holds mu.
func (m *machine) node() *raftnode.Node {
	if m.process == nil {
		return nil
	}
	return m.process.node
}

// kill ends the process at once, if there is one. The caller holds mu.
func (m *machine) kill(powerLoss bool) {
	if powerLoss {
		m.losePower()
	}
	if p := m.process; p != nil {
		m.disk.Kill()
		p.network.Kill(powerLoss)
		close(p.killed)
		m.process = nil
		m.reassess()
	}
}

// losePower may bring removed files back. A real disk does not count their room as free
// until the removal is durable, so a filled one is left with as much as it had.
func (m *machine) losePower() {
	before := m.disk.Used()
	m.disk.LosePower(m.dice, pick(m.dice, 0, 0.5, 0.9))
	if m.state.filled {
		m.capacity += max(0, m.disk.Used()-before)
		m.disk.SetCapacity(m.capacity, m.state.otherBytes)
	}
}

// replaceDisk kills the node and gives the machine another disk. The caller holds mu.
func (m *machine) replaceDisk(disk *simdisk.Disk) {
	m.kill(false)
	m.disk, m.copy, m.state = disk, nil, hardware{}
	m.applyConditions()
}

// wipe gives the machine an empty disk. The caller holds mu.
func (m *machine) wipe() {
	m.id, m.wasSetBack = "", false
	m.replaceDisk(simdisk.New(diskBytes))
}

// supervise runs a node whenever one is wanted and nothing holds the machine down.
func (m *machine) supervise() {
	for m.ctx.Err() == nil {
		m.mu.Lock()
		if !m.wanted || m.state.down || m.ctx.Err() != nil {
			m.mu.Unlock()
			select {
			case <-m.changed:
			case <-m.ctx.Done():
			}
			continue
		}
		p := &process{
			network: m.network.Start(m.name), killed: make(chan struct{}), leaving: make(chan struct{}, 1),
			diskFailed: m.state.fails(), addresses: m.addresses,
		}
		m.process = p
		config := m.config(p)
		server := api.New(api.Config{Listener: p.network.Listen(m.clientAddr()), Limits: api.DefaultLimits(), Logger: config.Logger})
		config.FSM = server.FSMConfig()
		config.ShardFSM = server.ShardFSMConfig
		m.plantStrays(&config)
		m.mu.Unlock()

		if err := m.run(p, config, server); err != nil {
			m.locked(func() { m.stopped(p, err) })
			m.sleep(restartPause)
		}
	}
}

// config returns the flags that an operator would give the node now.
func (m *machine) config(p *process) raftnode.Config {
	config := raftnode.Config{
		Dir: "/data", Name: m.name, FS: m.disk.Mount(), Tuning: raftnode.DefaultTuning(),
		Listener: p.network.Listen(m.addr), PeerAddr: m.addr, ClientAddr: m.clientAddr(),
		Logger: slog.New(nodeLog{machine: m}),
		Dial: func(ctx context.Context, addr string) (net.Conn, error) {
			m.dials.Add(1)
			return p.network.Dial(ctx, addr)
		},
		WallClock: func() time.Time { return time.Now().Add(time.Duration(m.clockShift.Load())) },
	}
	if m.snapshotEntries != 0 {
		config.SnapshotEntries = m.snapshotEntries
	}
	config.MaxFeatureLevel, config.NonVoter = m.maxLevel, m.nonVoter
	if m.secret {
		config.Secrets = []string{"the simulated cluster's secret"}
	}
	if !m.founded {
		config.Shards = m.shards
	}
	for _, other := range m.machines {
		switch {
		case !m.founded && other.wanted:
			config.Founders = append(config.Founders, raftnode.Founder{Name: other.name, PeerAddr: other.addr})
		case m.founded && other != m:
			config.Join = append(config.Join, other.addr)
		}
	}
	return config
}

// updateFlags restarts a node that may be no member, if others have moved since it started:
// nobody calls it, and it may know no address of theirs. The caller holds mu.
func (m *machine) updateFlags() {
	if m.process != nil && m.process.addresses < m.addresses && m.mayLack(m.id) {
		m.kill(false)
	}
}

// run returns when the process has ended: with the reason, if it did so by itself.
func (m *machine) run(p *process, config raftnode.Config, server *api.Server) error {
	m.note("%s starts at %s", m, config.PeerAddr)
	node, err := raftnode.Open(config)
	if err != nil {
		return err
	}
	server.Serve(node)
	m.locked(func() {
		if m.process == p {
			p.node, m.id = node, node.Status().ID
			m.reassess()
			m.startClients(p)
		}
	})
	patience := time.Duration(0)
	select {
	case <-p.killed:
	case <-node.Done():
		err = node.Err()
		m.locked(func() { m.stopped(p, err) })
	case <-p.leaving:
		node.Leave()
		patience = 2 * config.CommandTimeout
	}
	if patience == 0 {
		_ = node.Close() // its disk is gone
	}
	server.Shutdown(patience)
	if patience != 0 {
		_ = node.Close() // the disk may be failing
	}
	m.locked(func() {
		if m.process == p {
			m.kill(false)
		}
	})
	return err
}

// stopped does what the node's last words tell an operator to. The caller holds mu.
func (m *machine) stopped(p *process, cause error) {
	if m.process != p {
		return // it was killed, and has met its dead disk
	}
	m.note("%s has stopped: %v", m, cause)
	switch said := cause.Error(); {
	case strings.Contains(said, "was removed from the cluster") && m.mayLack(m.id):
		m.wanted = false
		m.wipe()
	case strings.Contains(said, "older copy") && m.wasSetBack:
		m.wipe()
	case p.diskFailed:
		m.kill(true)
	default:
		m.record(fmt.Errorf("%s stopped without cause: %w", m, cause))
		m.kill(false)
	}
}
