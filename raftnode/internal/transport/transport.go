// Package transport is the raft.Transport, over the peer network. Beyond
// carrying messages, it keeps hashicorp/raft clear of its own traps:
//
//   - There is no heartbeat fast path, which can raise the term behind the main
//     loop's back, and no pipelining, which can hang after a rejected append.
//   - Appends are split by size, and retried here, so that a returning follower
//     does not wait out a back-off of ten seconds.
//   - Entries are fetched a message at a time, and a large one is streamed.
//   - A follower is told of a commit at once, not with the next append.
//   - Heartbeats are fewer, and a follower that the majority does not need gets
//     its entries in larger appends.
//   - A follower commits only what it has matched against the leader's log.
//   - A vote is for a node, not for its address, and a candidate with a newer log
//     gets one even if the voter's membership lacks it.
//   - A node that has just voted grants no pre-vote for the same term.
//
// Raft's goroutines send, the peer network's run Handle, and the transport's own tell
// followers of commits. Config.Snapshotting is taken before storing, and both are held
// while Raft works. The mutexes of followers, leaderLink and promises come last, and
// are never held across a wait.
package transport

import (
	"context"
	"errors"
	"io"
	"sync"
	"sync/atomic"
	"time"

	"github.com/hashicorp/raft"

	"github.com/redoubt-kv/redoubt/raftnode/internal/peer"
	"github.com/redoubt-kv/redoubt/raftnode/internal/waitlock"
)

// inboxSize is how many messages may wait for Raft's main loop.
const inboxSize = 64

var (
	errClosed   = errors.New("the node is stopping")
	errResigned = errors.New("the node has resigned")
	errStalled  = errors.New("the node's disk is stalled")
)

// Entries fetches the data that Raft's entries come without. The store's Log describes the methods.
type Entries interface {
	DataSize(*raft.Log) int
	Data(*raft.Log) ([]byte, error)
	WriteData(*raft.Log, io.Writer) error
}

// Config is what a Transport needs of its node.
type Config struct {
	Link *peer.Link
	Self peer.Node
	// Stalled reports a stuck disk. The node then sends no appends and answers no
	// heartbeats, so that the others move on without it.
	Stalled func() bool
	// Sync returns once this node's log is on disk up to index. A leader's may not be
	// yet, and nothing may count as replicated before it is.
	Sync func(index uint64) error
	// FlushTerm returns once this node's term is on disk.
	FlushTerm func() error
	// CheckRoom returns an error if the log cannot take entries of that size.
	CheckRoom func(bytes int) error
	// Entries has the data of what Raft sends.
	Entries Entries
	// AppendBytes returns how much memory the entries on their way to all followers may take.
	AppendBytes func() int64
	// FirstIndex returns the start of this node's log.
	FirstIndex func() uint64
	// LastEntry returns the end of this node's log.
	LastEntry func() (index, term uint64)
	// HoldingBack reports whether this node should leave an election to the others.
	HoldingBack func() bool
	// JustVoted reports whether this node's last vote is so fresh that others may not know of its election.
	JustVoted func() bool
	// Voted is told how long another node took to give its vote.
	Voted func(took time.Duration)
	// Failed is called after each failure to send entries or a snapshot to a follower.
	Failed func()
	// Received is told whether entries or a snapshot from the leader could be taken.
	Received func(error)
	// Listening reports whether local clients wait on other nodes' writes.
	Listening func() bool
	// IsShard says that the group has only a part of the node's writes.
	IsShard bool
	// Heartbeat is the time between two of them.
	Heartbeat time.Duration
	// Uptime is that of the host, so that the heartbeats of all its groups fall on the same instants.
	Uptime func() time.Duration
	// Patience bounds a hand-over's call, and VotePatience those of an election.
	Patience, VotePatience time.Duration
	// SnapshotIndex returns the index of the node's latest snapshot.
	SnapshotIndex func() uint64
	// Vouch returns an error if this node must not send its snapshot at index.
	Vouch func(index uint64) (Assurance, error)
	// Admit is called before a snapshot is installed. An error refuses it.
	Admit func(index uint64, a Assurance) error
	// Snapshotting is held while a snapshot is installed, and by the node while
	// it takes one: Raft would let the older of the two become its latest.
	Snapshotting sync.Locker
}

// Transport implements raft.Transport and raft.WithPreVote.
type Transport struct {
	Config
	ctx        context.Context
	inbox      chan raft.RPC
	raft       atomic.Pointer[raft.Raft]
	workers    sync.WaitGroup
	contact    atomic.Pointer[Contact]
	appending  atomic.Int32
	installing atomic.Pointer[io.PipeWriter] // feeds Raft the snapshot that is arriving
	resigned   atomic.Uint64                 // the last term in which this node stepped down
	// storing is held while Raft takes an append or a snapshot. An append that was
	// trimmed for the old snapshot would land in the log that the new one has emptied.
	storing waitlock.Mutex

	readdressing sync.Map // new addresses, by ID

	followers followers
	leader    leaderLink
	promises  promises
}

// New returns a transport that works until ctx ends.
func New(ctx context.Context, config Config) *Transport {
	t := &Transport{Config: config, ctx: ctx, inbox: make(chan raft.RPC, inboxSize)}
	t.contact.Store(new(Contact))
	return t
}

// Attach gives the transport the Raft that uses it, before any call is handled.
func (t *Transport) Attach(r *raft.Raft) { t.raft.Store(r) }

// Wait waits for background work, after the context has ended and Raft has stopped.
func (t *Transport) Wait() { t.workers.Wait() }

func node(id raft.ServerID, addr raft.ServerAddress) peer.Node {
	return peer.Node{ID: string(id), Addr: string(addr)}
}

func (t *Transport) members() []raft.Server {
	return t.raft.Load().GetConfiguration().Configuration().Servers
}

// Consumer implements raft.Transport.
func (t *Transport) Consumer() <-chan raft.RPC { return t.inbox }

// LocalAddr implements raft.Transport.
func (t *Transport) LocalAddr() raft.ServerAddress { return raft.ServerAddress(t.Self.Addr) }

// SetHeartbeatHandler implements raft.Transport, by declining the fast path.
func (*Transport) SetHeartbeatHandler(func(raft.RPC)) {}

// AppendEntriesPipeline implements raft.Transport, by declining.
func (*Transport) AppendEntriesPipeline(raft.ServerID, raft.ServerAddress) (raft.AppendPipeline, error) {
	return nil, raft.ErrPipelineReplicationNotSupported
}
