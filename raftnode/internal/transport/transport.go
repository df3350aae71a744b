// Package transport is the raft.Transport, over the peer network. Beyond
// carrying messages, it keeps hashicorp/raft clear of its own traps:
//
//   - There is no heartbeat fast path, which can raise the term behind the main
//     loop's back, and no pipelining, which can hang after a rejected append.
//   - Appends are split by size, and retried here, so that a returning follower
//     does not wait out a back-off of ten seconds.
//   - A follower is told of a commit at once, not with the next append.
//   - Heartbeats are fewer, and a follower that the majority does not need gets
//     its entries in larger appends.
//   - A follower commits only what it has matched against the leader's log.
package transport

import (
	"context"
	"encoding/json"
	"errors"
	"io"
	"sync"
	"sync/atomic"
	"time"

	"github.com/hashicorp/raft"

	"github.com/redoubt-kv/redoubt/raftnode/internal/peer"
)

// inboxSize is how many messages may wait for Raft's main loop.
const inboxSize = 64

var (
	errClosed  = errors.New("the node is stopping")
	errStalled = errors.New("the node's disk is stalled")
)

// Config is what a Transport needs of its node.
type Config struct {
	Network *peer.Network
	Self    peer.Node
	// Stalled reports a stuck disk. The node then sends no appends and answers no
	// heartbeats, so that the others move on without it.
	Stalled func() bool
	// Sync returns once this node's log is on disk up to index. A leader's may not be
	// yet, and nothing may count as replicated before it is.
	Sync func(index uint64) error
	// Listening reports whether local clients wait on other nodes' writes.
	Listening func() bool
	// Heartbeat is the time between two of them.
	Heartbeat time.Duration
	// Patience bounds the calls of an election.
	Patience time.Duration
	// SnapshotIndex returns the index of the node's latest snapshot.
	SnapshotIndex func() uint64
	// Snapshotting is held while a snapshot is installed, and by the node while
	// it takes one: Raft would let the older of the two become its latest.
	Snapshotting sync.Locker
}

// Transport implements raft.Transport and raft.WithPreVote.
type Transport struct {
	Config
	ctx       context.Context
	inbox     chan raft.RPC
	raft      atomic.Pointer[raft.Raft]
	workers   sync.WaitGroup
	born      time.Time
	contact   atomic.Pointer[Contact]
	appending atomic.Int32

	followers followers
	leader    leaderLink
}

// New returns a transport that works until ctx ends.
func New(ctx context.Context, config Config) *Transport {
	t := &Transport{Config: config, ctx: ctx, inbox: make(chan raft.RPC, inboxSize), born: time.Now()}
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

// Consumer implements raft.Transport.
func (t *Transport) Consumer() <-chan raft.RPC { return t.inbox }

// LocalAddr implements raft.Transport.
func (t *Transport) LocalAddr() raft.ServerAddress { return raft.ServerAddress(t.Self.Addr) }

// EncodePeer implements raft.Transport.
func (*Transport) EncodePeer(_ raft.ServerID, addr raft.ServerAddress) []byte { return []byte(addr) }

// DecodePeer implements raft.Transport.
func (*Transport) DecodePeer(b []byte) raft.ServerAddress { return raft.ServerAddress(b) }

// SetHeartbeatHandler implements raft.Transport, by declining the fast path.
func (*Transport) SetHeartbeatHandler(func(raft.RPC)) {}

// AppendEntriesPipeline implements raft.Transport, by declining.
func (*Transport) AppendEntriesPipeline(raft.ServerID, raft.ServerAddress) (raft.AppendPipeline, error) {
	return nil, raft.ErrPipelineReplicationNotSupported
}

// ask makes a call whose answer is worthless if it is late.
func (t *Transport) ask(to peer.Node, method peer.Method, request, reply any) error {
	ctx, cancel := context.WithTimeout(t.ctx, t.Patience)
	defer cancel()
	return t.Network.CallJSON(ctx, to, method, request, reply)
}

// RequestVote implements raft.Transport.
func (t *Transport) RequestVote(id raft.ServerID, addr raft.ServerAddress, req *raft.RequestVoteRequest, resp *raft.RequestVoteResponse) error {
	return t.ask(node(id, addr), peer.RequestVote, req, resp)
}

// RequestPreVote implements raft.WithPreVote.
func (t *Transport) RequestPreVote(id raft.ServerID, addr raft.ServerAddress, req *raft.RequestPreVoteRequest, resp *raft.RequestPreVoteResponse) error {
	return t.ask(node(id, addr), peer.RequestPreVote, req, resp)
}

// TimeoutNow implements raft.Transport. The message names the sender's term.
func (t *Transport) TimeoutNow(id raft.ServerID, addr raft.ServerAddress, _ *raft.TimeoutNowRequest, resp *raft.TimeoutNowResponse) error {
	return t.ask(node(id, addr), peer.TimeoutNow, t.raft.Load().CurrentTerm(), resp)
}

// InstallSnapshot implements raft.Transport.
func (t *Transport) InstallSnapshot(id raft.ServerID, addr raft.ServerAddress, req *raft.InstallSnapshotRequest,
	resp *raft.InstallSnapshotResponse, data io.Reader,
) error {
	to := node(id, addr)
	header, err := json.Marshal(req)
	if err != nil {
		return err
	}
	t.followers.needs(to, req.Term, req.LastLogIndex)
	var reply []byte
	err = t.persist(to, req.Term, func() (again bool, err error) {
		reply, err = t.Network.Stream(t.ctx, to, peer.InstallSnapshot, header, data)
		return errors.Is(err, peer.ErrNotSent), err
	})
	if err != nil {
		return err
	}
	return json.Unmarshal(reply, resp)
}
