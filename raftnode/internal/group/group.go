package group

import (
	"context"
	"errors"
	"log/slog"
	"math"
	"runtime"
	"sync"
	"sync/atomic"
	"time"

	"github.com/hashicorp/raft"

	"github.com/redoubt-kv/redoubt/fsm"
	"github.com/redoubt-kv/redoubt/raftnode/internal/audit"
	"github.com/redoubt-kv/redoubt/raftnode/internal/consensus"
	"github.com/redoubt-kv/redoubt/raftnode/internal/election"
	"github.com/redoubt-kv/redoubt/raftnode/internal/host"
	"github.com/redoubt-kv/redoubt/raftnode/internal/membership"
	"github.com/redoubt-kv/redoubt/raftnode/internal/peer"
	"github.com/redoubt-kv/redoubt/raftnode/internal/quorum"
	"github.com/redoubt-kv/redoubt/raftnode/internal/raftlog"
	"github.com/redoubt-kv/redoubt/raftnode/internal/roster"
	"github.com/redoubt-kv/redoubt/raftnode/internal/store"
	"github.com/redoubt-kv/redoubt/raftnode/internal/timing"
	"github.com/redoubt-kv/redoubt/raftnode/internal/transport"
)

// Config describes a group on one host.
type Config struct {
	// Number names the group's folder, and the group in the peer handshake.
	Number int
	// Discovery is for group 0, whose members are the cluster's.
	Discovery membership.Discovery
	// Founders are the first voters of any other group, the same on each of them. They
	// count only while the group's folder is new.
	Founders []peer.Node
	// Control is group 0, if this is a shard. A shard takes its seed and its members from there.
	Control *Group
	// Shards, for group 0, returns the host's shards in order, once all are open.
	Shards func() []*Group

	FSM       fsm.Config
	Snapshots SnapshotPolicy
	// DigestInterval is the least time between two comparisons of the replicas.
	DigestInterval time.Duration
}

// Group is this node's replica of one Raft group. It connects the parts that do the
// work, and starts and stops them.
type Group struct {
	FSM       *fsm.FSM
	Writes    *Writer
	Reads     *Reader
	Quorum    *quorum.Watch
	Snapshots *Snapshotter
	Admin     *membership.Admin
	Audit     *audit.Audit
	Meters    Meters

	host     *host.Host
	config   Config
	timeouts timing.Timeouts
	logger   *slog.Logger

	store       *store.Group
	release     func() error // gives store back to the host
	link        *peer.Link
	replica     *consensus.Replica
	participant election.Participant
	alarm       quorum.Alarm

	leadership  *leadership
	pace        *election.Pace
	succession  *election.Succession
	resignation *election.Resignation
	healer      *audit.Healer
	joiner      *membership.Joiner // nil unless this is group 0
	witness     *witness
	overlap     *overlap
	disks       diskVerdict
	users       usersScan
	listeners   atomic.Int64

	stop    context.CancelCauseFunc
	workers sync.WaitGroup
}

// Open starts a group on h. It returns once the stored state is loaded; finding the
// other members goes on in the background.
func Open(h *host.Host, config Config) (*Group, error) {
	files, release, err := h.OpenGroup(config.Number)
	if err != nil {
		return nil, err
	}
	ctx, stop := context.WithCancelCause(h.Context())
	g := &Group{
		host: h, config: config, timeouts: h.Config.Timeouts, logger: h.Logger, stop: stop,
		store: files, release: release, link: h.Network.Link(config.Number), replica: consensus.NewReplica(ctx, h.ID),
	}
	if !g.isControl() {
		g.logger = g.logger.With("group", config.Number)
	}
	g.assemble()
	g.connect()
	if err := g.startRaft(); err != nil {
		return nil, errors.Join(err, g.Close())
	}
	g.Audit.Recall()
	g.link.Serve(g.handle)
	g.Writes.Post(fsm.Release(0)) // any first batch releases the clients of the last run
	for _, work := range []func(){
		g.witness.greet, g.watchLeader, g.succession.Run, g.overlap.run, g.Writes.run, g.Reads.run, g.probeQuorum, g.Snapshots.run,
	} {
		g.workers.Go(work)
	}
	if g.joiner != nil {
		g.workers.Go(g.joiner.Run)
	}
	g.workers.Go(func() { g.healer.Run(h.Clock) })
	return g, nil
}

// assemble makes the parts. It starts none.
func (g *Group) assemble() {
	h, replica, spawn := g.host, g.replica, g.workers.Go
	gather := h.Survey(g.link, g.report, spawn)

	fsmConfig := g.config.FSM
	// Each follower has one round of reads open.
	fsmConfig.AnswerMemory = func() int64 { return replica.Transport.PerFollower(h.GroupQuota()) }
	g.FSM = fsm.New(fsmConfig, roster.OriginOf(h.ID), h.Epoch)
	g.Audit = audit.New(audit.Config{
		Digests: g.FSM, Record: h.Findings(g.config.Number), SnapshotIndex: g.store.SnapshotIndex,
		Interval: g.config.DigestInterval, Pulse: g.timeouts.Pulse(), Dir: h.Config.Dir, Logger: g.logger,
	})
	g.Quorum = quorum.NewWatch(replica.Ctx, g.timeouts.Command)
	h.OnStop(g.Quorum.Close)
	g.alarm = quorum.Alarm{Watch: g.Quorum, Complain: g.complainTo, Self: h.ID, Timeouts: g.timeouts}
	g.leadership = &leadership{stalled: h.Disk.Stalled}

	toLeader := route{replica: replica, leadership: g.leadership, link: g.link, fsm: g.FSM, refusal: g.Audit.Refusal}
	g.Writes = &Writer{
		route: toLeader, queue: newQueue(replica, g.alarm, quorum.Writes),
		lingers: !g.isControl(), pulse: g.timeouts.Pulse(), spawn: spawn, meters: &g.Meters, logger: g.logger,
	}
	g.Reads = &Reader{route: toLeader, queue: newQueue(replica, g.alarm, quorum.Reads), quorum: g.Quorum, writes: g.Writes}
	g.Snapshots = &Snapshotter{
		policy: g.config.Snapshots, replica: replica, leadership: g.leadership, fsm: g.FSM, store: g.store, gather: gather,
		turn: &h.SnapshotTurn, shortOfRoom: h.Disk.Short, failure: h.Err, timeouts: g.timeouts, meters: &g.Meters, logger: g.logger, due: timing.NewSignal(),
	}
	g.overlap = &overlap{replica: replica, leadership: g.leadership, log: g.store.Log, unsynced: timing.NewSignal()}
	g.witness = newWitness(replica, g.store, g.link, g.timeouts, h.Identity.StopSetBack)

	g.participant = election.Participant{Group: g.config.Number, Replica: replica, Gather: gather, Timeouts: g.timeouts, Logger: g.logger}
	g.pace = election.NewPace(g.timeouts, func(d time.Duration) { replica.Transport.SetElectionTimeout(d) }, g.logger)
	g.succession = election.NewSuccession(g.participant, g.link.Redial, h.Disk.Stalled)
	g.resignation = election.NewResignation()

	g.healer = &audit.Healer{
		Audit: g.Audit, Replica: replica, FSM: g.FSM, Store: g.store, Link: g.link, Snapshots: g.Snapshots,
		Gather: gather, Timeouts: g.timeouts, AwaitApplied: g.Reads.awaitApplied,
	}
	g.Admin = &membership.Admin{
		Replica: replica, FSM: g.FSM, Link: g.link, Quorum: g.Quorum, Gather: gather,
		Serving: g.leadership.forAdmin, Level: h.Identity.Level, Shards: g.shardAdmins, Go: spawn, Timeouts: g.timeouts, Logger: g.logger,
	}
	if g.isControl() {
		g.joiner = membership.NewJoiner(h, g.config.Discovery, g.Admin)
	}
	if g.config.Control != nil {
		g.Admin.Control = controlRoster{g.config.Control}
	}
}

// connect gives the link, the log and Raft's transport their callbacks into the parts.
func (g *Group) connect() {
	h, st, silence := g.host, g.store, g.timeouts.PeerSilence()
	g.link.HungUp, g.link.Witness, g.link.MakeRoom = g.succession.NoteHangUp, g.witness, g.makeRoomFor
	g.LimitCache()
	if h.Identity.Load().LogStore == store.Segments { // bolt is the choice of those who want the library's own ways
		st.Log.Postpone = g.overlap.postponeSync
	}
	g.replica.Transport = transport.New(g.replica.Ctx, transport.Config{
		Link: g.link, Self: peer.Node{ID: h.ID, Addr: h.Config.PeerAddr},
		Heartbeat: g.timeouts.Heartbeat(), Uptime: h.Clock.Uptime, Patience: silence, VotePatience: max(silence, election.Longest),

		Stalled: h.Disk.Stalled, CheckRoom: h.Disk.CheckEntries, AppendBytes: h.GroupQuota,
		Entries: st.Log, Sync: st.Log.Sync, FlushTerm: st.Stable.Flush, FirstIndex: st.FirstIndex, LastEntry: st.LastEntry,
		SnapshotIndex: st.SnapshotIndex, Snapshotting: g.Snapshots, Vouch: g.Audit.VouchFor, Admit: g.Audit.AdmitSnapshot,

		HoldingBack: g.holdingBack, JustVoted: g.pace.JustVoted, Voted: g.pace.NoteVoter,
		Received: g.Quorum.Received, Failed: g.resignation.NoteSendFailure,
		Listening: func() bool { return g.listeners.Load() > 0 }, IsShard: !g.isControl(),
	})
}

func (g *Group) startRaft() error {
	if err := membership.Bootstrap(g.store, g.founders()); err != nil {
		return err
	}
	// abort is for Raft's own goroutines, which would panic on an error or carry on after it.
	abort := func(cause error) {
		g.host.Fail(cause)
		runtime.Goexit()
	}
	g.store.OnFailure(abort)
	m := &machine{
		fsm: g.FSM, store: g.store, identity: g.host.Identity, leadership: g.leadership, snapshots: g.Snapshots,
		abort: abort, dir: g.host.Config.Dir, meters: &g.Meters, logger: g.logger,
	}
	started := make(chan struct{})
	go func() { // its own goroutine, since abort may end it
		defer close(started)
		r, err := raft.NewRaft(g.raftConfig(), m, store.Lean{Log: g.store.Log}, g.pace.TimeVotes(g.store.Stable), g.store.Snapshots, g.replica.Transport)
		if err != nil {
			g.host.Fail(err)
			return
		}
		g.replica.Raft = r
		g.replica.Transport.Attach(r)
	}()
	<-started
	return context.Cause(g.host.Context())
}

// isControl reports whether this is group 0, which decides what all groups of a host share.
func (g *Group) isControl() bool { return g.config.Number == 0 }

// founders returns the group's first membership, or nil if this node was not in it.
func (g *Group) founders() (founders []raft.Server) {
	if g.isControl() {
		return g.host.Identity.Load().Founders
	}
	for _, f := range g.config.Founders {
		founders = append(founders, raft.Server{ID: raft.ServerID(f.ID), Address: raft.ServerAddress(f.Addr)})
	}
	if roster.Index(founders, g.host.ID) < 0 {
		return nil
	}
	return founders
}

func (g *Group) raftConfig() *raft.Config {
	rc, timeout := raft.DefaultConfig(), g.timeouts.Election
	rc.LocalID, rc.Logger, rc.NoLegacyTelemetry = raft.ServerID(g.host.ID), raftlog.New(g.logger), true
	rc.HeartbeatTimeout, rc.ElectionTimeout, rc.LeaderLeaseTimeout = timeout, timeout, timeout
	rc.CommitTimeout = 500 * time.Millisecond // only followers that nobody waits on depend on it
	rc.BatchApplyCh = true
	rc.ShutdownOnRemove = false
	// The Snapshotter decides when to snapshot and how much log to keep.
	rc.SnapshotThreshold, rc.SnapshotInterval, rc.TrailingLogs = math.MaxUint64, time.Hour, 0
	return rc
}

// Listen counts the local clients that wait on other nodes' writes. While there
// are any, the leader tells this node of each commit at once.
func (g *Group) Listen(delta int) { g.listeners.Add(int64(delta)) }

// Close stops the group, and waits for its goroutines. Waiting requests fail. It may be
// called again.
func (g *Group) Close() error {
	g.stop(host.ErrStopped)
	g.link.Close()
	g.Quorum.Close()
	if g.replica.Raft != nil {
		_ = g.replica.Raft.Shutdown().Error() // always nil
	}
	g.link.Wait()
	g.workers.Wait()
	g.replica.Transport.Wait()
	g.FSM.Close()
	return g.release()
}
