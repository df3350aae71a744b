// Package raftnode replicates an FSM with hashicorp/raft, and gives any node of
// the cluster exactly-once writes and linearizable reads.
//
// All methods of a Node are safe for concurrent use. A request belongs to the
// node until the call that took it returns.
package raftnode

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"runtime"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/hashicorp/raft"

	"github.com/redoubt-kv/redoubt/fsm"
	"github.com/redoubt-kv/redoubt/raftnode/internal/peer"
	"github.com/redoubt-kv/redoubt/raftnode/internal/raftlog"
	"github.com/redoubt-kv/redoubt/raftnode/internal/store"
	"github.com/redoubt-kv/redoubt/raftnode/internal/transport"
	"github.com/redoubt-kv/redoubt/raftnode/internal/vfs"
	"github.com/redoubt-kv/redoubt/raftnode/internal/waitlock"
)

// Node is one member of one Raft group.
type Node struct {
	config Config
	logger *slog.Logger
	id     string // the Raft server ID: name/identity

	store     *store.Store
	network   *peer.Network
	transport *transport.Transport
	raft      *raft.Raft
	fsm       *fsm.FSM

	ctx     context.Context
	stop    context.CancelCauseFunc
	workers sync.WaitGroup

	leader      atomic.Pointer[leaderView] // never nil
	term        atomic.Pointer[term]       // set while this node leads and is ready to
	clock       clock
	quorum      quorumWatch
	succession  succession
	elections   electionPace
	resignation resignation
	witness     *witness
	unsynced    chan struct{}
	writes      queue
	reads       readQueue
	intake      *peer.Intake
	snapshots   snapshotter
	audit       audit
	ordered     atomic.Pointer[copyOrder]
	room        roomWatch
	usersScan   usersScan
	meters      meters

	seeds      []string       // peer addresses to join through; only keepMembership uses it
	identityMu waitlock.Mutex // orders changes to the stored identity
	membersMu  waitlock.Mutex // orders changes to the membership
	listeners  atomic.Int64
	leaving    atomic.Bool
}

var errStopped = errors.New("the node is stopping")

// Open starts a node. It returns once the stored state is loaded; finding the
// cluster goes on in the background.
func Open(config Config) (*Node, error) {
	if config.WallClock == nil {
		config.WallClock = time.Now
	}
	if err := config.check(); err != nil {
		return nil, errors.Join(err, config.Listener.Close())
	}
	files := cmp.Or(config.FS, vfs.OS)
	if err := config.checkLevel(store.LevelOf(files, config.Dir)); err != nil {
		return nil, errors.Join(err, config.Listener.Close())
	}
	var peerTLS *tls.Config
	if len(config.Secrets) > 0 {
		var err error
		if peerTLS, err = peer.SecretTLS(config.Secrets); err != nil {
			return nil, errors.Join(err, config.Listener.Close())
		}
	}
	st, err := store.Open(files, config.Dir, config.Name, cmp.Or(config.LogStore, store.Segments), config.Logger)
	if err != nil {
		return nil, errors.Join(err, config.Listener.Close())
	}
	identity := st.Identity()
	if identity.SetBack {
		return nil, errors.Join(setBackError(config.Dir, "an earlier start found that"), st.Close(), config.Listener.Close())
	}
	if identity.Cutting != 0 {
		return nil, errors.Join(interruptedCutError(identity.Cutting), st.Close(), config.Listener.Close())
	}
	if st.Replay.Unfinished {
		config.Logger.Warn("an earlier start ended while it applied the log: if every start does, see redoubt inspect")
	}
	n := &Node{config: config, logger: raftlog.Quiet(config.Logger), id: serverID(identity), store: st}
	n.ctx, n.stop = context.WithCancelCause(context.Background())
	config.FSM.AnswerMemory = n.answerMemory
	n.fsm = fsm.New(config.FSM, originOf(n.id), st.Epoch)
	n.network = peer.New(config.Listener, peer.Node{ID: n.id, Addr: config.PeerAddr}, config.peerSilence(), n.logger)
	n.witness = newWitness(n)
	n.network.TLS, n.network.HungUp, n.network.Witness = peerTLS, n.noteHangUp, n.witness
	n.network.Levels = peer.Levels{Max: config.maxLevel(), InForce: st.Level, Outgrown: func(reason string) { n.fail(config.tooOld(reason)) }}
	n.intake, n.network.MakeRoom = peer.NewIntake(config.logQuota()), n.makeRoomFor
	st.Log.LimitCache(config.logQuota())
	if config.Dial != nil {
		n.network.Dial = config.Dial
	}
	n.network.SetCluster(identity.Cluster)
	n.transport = transport.New(n.ctx, transport.Config{
		Network: n.network, Self: peer.Node{ID: n.id, Addr: config.PeerAddr}, Stalled: st.Stalled, Sync: st.Log.Sync,
		Listening: func() bool { return n.listeners.Load() > 0 }, Snapshotting: &n.snapshots.busy,
		Heartbeat: config.heartbeat(), SnapshotIndex: func() uint64 { return st.Snapshots.Latest().Index },
		Received: n.quorum.received, FlushTerm: st.Stable.Flush, FirstIndex: st.FirstIndex, LastEntry: st.LastEntry, CheckRoom: n.checkRoomForEntries, Failed: func() { signal(n.resignation.failed) },
		Patience: config.peerSilence(), VotePatience: max(config.peerSilence(), longestElection), HoldingBack: n.holdingBack, JustVoted: n.justVoted, Voted: n.timeVoter,
		Vouch: n.vouchFor, Admit: n.admitSnapshot, Entries: st.Log, AppendBytes: config.logQuota(),
	})
	n.seeds = config.Join
	n.clock.init()
	n.quorum.init(config.CommandTimeout)
	n.unsynced = make(chan struct{}, 1)
	n.succession.hungUp = make(chan struct{}, 1)
	n.resignation.failed = make(chan struct{}, 1)
	n.writes.init(n, writePath)
	n.reads.init(n, readPath)
	n.snapshots.init()
	n.audit.findings.Store(&findings{diverged: identity.Diverged}) // it may stand for election at once
	n.leader.Store(newLeaderView(n.ctx, peer.Node{}, 0))

	if err := n.startRaft(); err != nil {
		return nil, errors.Join(err, n.Close())
	}
	n.recallFindings()
	n.network.Serve(n.handle)
	n.Post(fsm.Release(0)) // any first batch releases the clients of the last run
	for _, work := range []func(){
		n.witness.greet, n.watchLeader, n.replaceLostLeaders, n.syncLog, n.sendWrites, n.sendReads, n.probeQuorum, n.takeSnapshots, n.keepMembership,
		n.tendState,
	} {
		n.workers.Go(work)
	}
	return n, nil
}

func (n *Node) startRaft() error {
	identity := n.store.Identity()
	if identity.Name != n.config.Name {
		n.logger.Warn("keeping the name that the data directory was made with", "name", identity.Name, "given", n.config.Name)
	}
	if n.config.LogStore != "" && identity.LogStore != n.config.LogStore {
		n.logger.Warn("keeping the log store that the data directory was made with", "store", identity.LogStore, "given", n.config.LogStore)
	}
	if identity.LogStore == store.Segments { // bolt is the choice of those who want the library's own ways
		n.store.Log.Postpone = n.postponeSync
	}
	if err := n.finishFounding(identity); err != nil {
		return err
	}
	n.store.OnFailure(n.abort)
	started := make(chan struct{})
	go func() { // its own goroutine, since abort may end it
		defer close(started)
		r, err := raft.NewRaft(n.config.raftConfig(raft.ServerID(n.id), n.logger),
			&machine{Node: n}, store.Lean{Log: n.store.Log}, timedVotes{n.store.Stable, n}, n.store.Snapshots, n.transport)
		if err != nil {
			n.fail(err)
			return
		}
		n.raft = r
		n.transport.Attach(r)
	}()
	<-started
	return n.Err()
}

// fail stops the node for good. It takes no further part in the cluster.
func (n *Node) fail(cause error) {
	n.stop(cause)
	n.network.Close()
	n.quorum.close()
}

// abort is fail for Raft's own goroutines, which would panic on the error or
// carry on after it.
func (n *Node) abort(cause error) {
	n.fail(cause)
	runtime.Goexit()
}

// Done is closed when the node has stopped serving.
func (n *Node) Done() <-chan struct{} { return n.ctx.Done() }

// Err returns why the node stopped by itself, or nil.
func (n *Node) Err() error {
	if err := context.Cause(n.ctx); !errors.Is(err, errStopped) {
		return err
	}
	return nil
}

// Close stops the node. Waiting requests fail.
func (n *Node) Close() error {
	n.fail(errStopped)
	if n.raft != nil {
		_ = n.raft.Shutdown().Error() // always nil
	}
	n.network.Wait()
	n.workers.Wait()
	n.transport.Wait()
	n.fsm.Close()
	return n.store.Close()
}

// FSM returns this node's replica, for reading.
func (n *Node) FSM() *fsm.FSM { return n.fsm }

// Listen counts the local clients that wait on other nodes' writes. While there
// are any, the leader tells this node of each commit at once.
func (n *Node) Listen(delta int) { n.listeners.Add(int64(delta)) }

// resolve waits for a Raft future, which may never resolve once Raft has stopped.
func (n *Node) resolve(ctx context.Context, future raft.Future) error {
	outcome := make(chan error, 1)
	go func() { outcome <- future.Error() }()
	select {
	case err := <-outcome:
		return err
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}

// untilPulse returns the time to the next background check. All of them fall on the
// same instants, so an idle node wakes once for them.
func (n *Node) untilPulse() time.Duration {
	return n.config.pulse() - time.Since(n.clock.start)%n.config.pulse()
}

// pause waits for d, and reports whether ctx is still alive.
func pause(ctx context.Context, d time.Duration) bool {
	select {
	case <-time.After(d):
		return true
	case <-ctx.Done():
		return false
	}
}

func (n *Node) updateIdentity(change func(*store.Identity)) {
	n.identityMu.Lock()
	defer n.identityMu.Unlock()
	identity := n.store.Identity()
	change(&identity)
	if err := n.store.SetIdentity(identity); err != nil {
		n.fail(fmt.Errorf("storing the node's identity: %w", err))
	}
}

func serverID(identity store.Identity) string { return identity.Name + "/" + identity.ID }

func nameOf[ID ~string](id ID) string {
	name, _, _ := strings.Cut(string(id), "/")
	return name
}

// originOf returns the number that stands for a node in log entries.
func originOf[ID ~string](id ID) uint64 {
	_, identity, _ := strings.Cut(string(id), "/")
	origin, _ := strconv.ParseUint(identity, 16, 64)
	return origin
}
