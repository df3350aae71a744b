// Package host is what a process has once, however many Raft groups it runs: the data
// directory with its lock, identity and epoch, the listener and peer network, the clock,
// the disk's room, the quota for incoming requests, and the process's part of a survey.
//
// A host stops as a whole, and only once: after Fail it takes no further part in the
// cluster, and every group's context has ended. One group may stop without it.
//
// A host is safe for concurrent use. Its only goroutines are the network's, one that accepts
// and one for each connection, and Close waits for them. Identity.mu is held while node.json
// is written, and a failure of that write calls Fail, which takes Host.mu. Nothing is called
// under Host.mu.
package host

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/redoubt-kv/redoubt/fsm"
	"github.com/redoubt-kv/redoubt/raftnode/internal/peer"
	"github.com/redoubt-kv/redoubt/raftnode/internal/raftlog"
	"github.com/redoubt-kv/redoubt/raftnode/internal/roster"
	"github.com/redoubt-kv/redoubt/raftnode/internal/store"
	"github.com/redoubt-kv/redoubt/raftnode/internal/timing"
	"github.com/redoubt-kv/redoubt/raftnode/internal/vfs"
)

// ErrStopped is the cause of a stop that was asked for.
var ErrStopped = errors.New("the node is stopping")

// Config describes a host. raftnode.Config documents the fields.
type Config struct {
	Dir, Name, LogStore string
	FS                  vfs.FS

	Listener                           net.Listener
	PeerAddr, ClientAddr, SentinelAddr string
	ClusterAddr                        string
	Secrets                            []string
	Dial                               func(ctx context.Context, addr string) (net.Conn, error)

	Shards          int
	Version         string
	MaxFeatureLevel uint64
	MemoryLimit     int64

	Timeouts     timing.Timeouts
	MaxClockSkew time.Duration
	WallClock    func() time.Time
	Logger       *slog.Logger
}

// Host is one process's place in the cluster. Its fields do not change after Open.
type Host struct {
	Config Config
	// ID is the server ID, the same in every group.
	ID string
	// Epoch is higher at each start. It numbers the batches of every group.
	Epoch uint64
	// Logger drops warnings that repeat.
	Logger *slog.Logger

	Identity     *Identity
	Disk         *Disk
	Clock        *timing.Clock
	Timekeeper   Timekeeper
	Network      *peer.Network
	Intake       *peer.Intake
	SnapshotTurn SnapshotTurn

	store   *store.Store
	ctx     context.Context
	stop    context.CancelCauseFunc
	leaving atomic.Bool

	mu      sync.Mutex
	opened  map[int]bool // the groups of this run
	onStops []func()
}

// Open locks and verifies the data directory, and takes over the listener. It accepts
// no connection until a group serves.
func Open(config Config) (*Host, error) {
	files, ceiling := cmp.Or(config.FS, vfs.OS), levelCeiling(config.MaxFeatureLevel)
	if err := ceiling.check(store.LevelOf(files, config.Dir)); err != nil {
		return nil, errors.Join(err, config.Listener.Close())
	}
	peerTLS, err := secretTLS(config.Secrets)
	if err != nil {
		return nil, errors.Join(err, config.Listener.Close())
	}
	st, err := store.Open(files, config.Dir, config.Name, cmp.Or(config.LogStore, store.Segments), config.Logger)
	if err != nil {
		return nil, errors.Join(err, config.Listener.Close())
	}
	identity := st.Identity()
	err = checkStartable(identity, config.Dir)
	if err == nil && identity.Cluster != "" {
		err = config.CheckShards(identity.Shards)
	}
	if err != nil {
		return nil, errors.Join(err, st.Close(), config.Listener.Close())
	}

	h := &Host{Config: config, ID: identity.ServerID(), Epoch: st.Epoch, Logger: raftlog.Quiet(config.Logger), store: st, opened: map[int]bool{}}
	h.ctx, h.stop = context.WithCancelCause(context.Background())
	h.Identity = &Identity{store: st, dir: config.Dir, ceiling: ceiling, logger: h.Logger, fail: h.Fail}
	h.Disk = &Disk{store: st, name: roster.NameOf(h.ID), dir: config.Dir, logger: h.Logger}
	h.Clock = timing.NewClock(config.WallClock, config.Timeouts.Pulse())
	h.Timekeeper = Timekeeper{self: h.ID, clock: h.Clock, maxSkew: config.MaxClockSkew, logger: h.Logger}
	h.Intake = peer.NewIntake(h.LogQuota())
	h.Network = peer.New(config.Listener, peer.Node{ID: h.ID, Addr: config.PeerAddr}, config.Timeouts.PeerSilence(), h.Logger)
	h.Network.TLS = peerTLS
	h.Network.Levels = peer.Levels{Max: ceiling.level(), InForce: st.Level, Outgrown: func(reason string) { h.Fail(ceiling.tooOld(reason)) }}
	if config.Dial != nil {
		h.Network.Dial = config.Dial
	}
	h.Network.SetCluster(identity.Cluster)

	h.warnOfReplay(st.Group)
	if identity.Name != config.Name {
		h.Logger.Warn("keeping the name that the data directory was made with", "name", identity.Name, "given", config.Name)
	}
	if config.LogStore != "" && identity.LogStore != config.LogStore {
		h.Logger.Warn("keeping the log store that the data directory was made with", "store", identity.LogStore, "given", config.LogStore)
	}
	return h, nil
}

// secretTLS returns nil if there are no secrets.
func secretTLS(secrets []string) (*tls.Config, error) {
	if len(secrets) == 0 {
		return nil, nil
	}
	return peer.SecretTLS(secrets)
}

func (h *Host) warnOfReplay(files *store.Group) {
	if files.Replay.Unfinished {
		h.Config.Logger.Warn("an earlier start ended while it applied the log: if every start does, see redoubt inspect")
	}
}

// OpenGroup returns a group's files, which the caller gives back with release.
// Further calls of release do nothing.
//
// A group opens only once in a run of the host. A second replica would number its
// batches from the start of the same epoch, and the log would drop them as repeats.
func (h *Host) OpenGroup(number int) (files *store.Group, release func() error, err error) {
	if number != 0 && h.Identity.Load().Cluster == "" {
		return nil, nil, fmt.Errorf("cannot open group %d: the node has not joined a cluster yet", number)
	}
	h.mu.Lock()
	again := h.opened[number]
	h.opened[number] = true
	h.mu.Unlock()
	switch {
	case again:
		return nil, nil, fmt.Errorf("group %d has already been opened since the node started", number)
	case number == 0: // its files hold the directory's lock, so they stay open until Close
		return h.store.Group, func() error { return nil }, nil
	}
	files, err = h.store.OpenGroup(number, h.Config.Logger)
	if err != nil {
		return nil, nil, err
	}
	if !slices.Contains(h.Identity.Load().OtherGroups, number) {
		var update sync.WaitGroup // on a goroutine of its own, since a failed write may end that
		update.Go(func() {
			h.Identity.Update(func(id *store.Identity) { id.OtherGroups = append(slices.Clip(id.OtherGroups), number) })
		})
		update.Wait()
	}
	if err := context.Cause(h.ctx); err != nil {
		return nil, nil, errors.Join(err, files.Close())
	}
	h.warnOfReplay(files)
	return files, sync.OnceValue(files.Close), nil
}

// LogQuota returns a quarter of the log's share of memory. There is one such quota each
// for the cache, the requests that arrive from other members, the appends to followers,
// and the answers to their reads. The groups share the second, and divide the others.
//
// An entry may be larger than all of that, and a group holds at most three such: its own
// open batch, one that is arriving, and one that is cached or being applied.
func (h *Host) LogQuota() int64 { return fsm.LogShare(h.Config.MemoryLimit) / 4 }

// Leave notes that the node is about to stop, so that no group chooses it as leader.
func (h *Host) Leave() { h.leaving.Store(true) }

// Leaving reports whether Leave has been called.
func (h *Host) Leaving() bool { return h.leaving.Load() }

// Context ends when the host stops.
func (h *Host) Context() context.Context { return h.ctx }

// OnStop has Fail call stopped before it returns, or calls it now if the host has stopped.
// stopped may be called more than once, and must not wait.
func (h *Host) OnStop(stopped func()) {
	h.mu.Lock()
	h.onStops = append(h.onStops, stopped)
	h.mu.Unlock()
	if h.ctx.Err() != nil {
		stopped()
	}
}

// Fail stops the host and all its groups for good. The first cause is kept. It does not
// wait, so any goroutine may call it.
func (h *Host) Fail(cause error) {
	h.stop(cause)
	h.Network.Close()
	h.mu.Lock()
	onStops := slices.Clone(h.onStops)
	h.mu.Unlock()
	for _, stopped := range onStops {
		stopped()
	}
}

// Err returns why the host stopped by itself, or nil.
func (h *Host) Err() error {
	if err := context.Cause(h.ctx); !errors.Is(err, ErrStopped) {
		return err
	}
	return nil
}

// Close stops the host and unlocks the data directory. Its groups must be closed first.
func (h *Host) Close() error {
	h.Fail(ErrStopped)
	h.Network.Wait()
	return h.store.Close()
}
