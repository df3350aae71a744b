package transport

import (
	"errors"
	"fmt"
	"io"
	"sync"
	"time"

	"github.com/hashicorp/raft"

	"github.com/redoubt-kv/redoubt/fsm/wire"
	"github.com/redoubt-kv/redoubt/raftnode/internal/peer"
)

// Handle answers the calls that are Raft's.
func (t *Transport) Handle(req peer.Request) ([]byte, error) {
	switch req.Method {
	case peer.AppendEntries:
		return t.receiveAppend(req)
	case peer.Committed:
		r := wire.NewReader(req.Payload)
		term, index := r.Uint(), r.Uint()
		if r.Close() == nil {
			t.LearnCommit(term, index)
		}
		return nil, r.Close()
	case peer.RequestVote:
		t.makeWayForElection()
		return t.receiveVote(req)
	case peer.RequestPreVote:
		t.makeWayForElection()
		return t.receivePreVote(req)
	case peer.InstallSnapshot:
		return peer.JSON(req.Payload, func(offer snapshotOffer) (any, error) { return t.install(offer, req.Stream) })
	case peer.TimeoutNow:
		return peer.JSON(req.Payload, func(term uint64) (any, error) {
			r := t.raft.Load()
			if _, leader := r.LeaderWithID(); string(leader) != req.From || term != r.CurrentTerm() {
				return nil, errors.New("only the current leader can hand over")
			}
			return t.Campaign()
		})
	}
	return nil, fmt.Errorf("unknown call %d", req.Method)
}

// deliver passes a message to Raft's main loop and waits for the response.
func (t *Transport) deliver(command any, stream io.Reader) (any, error) {
	responses := make(chan raft.RPCResponse, 1)
	select {
	case t.inbox <- raft.RPC{Command: command, Reader: stream, RespChan: responses}:
	case <-t.ctx.Done():
		return nil, errClosed
	}
	select {
	case r := <-responses:
		return r.Response, r.Error
	case <-t.ctx.Done():
		return nil, errClosed
	}
}

// post is deliver without waiting. It drops the message if the inbox is full.
func (t *Transport) post(req *raft.AppendEntriesRequest) {
	select {
	case t.inbox <- raft.RPC{Command: req, RespChan: make(chan raft.RPCResponse, 1)}:
	default:
	}
}

// Contact is a message from a leader.
type Contact struct {
	peer.Node
	Term uint64
	At   time.Time
}

// LastContact returns the latest, whose ID is empty if there has been none.
func (t *Transport) LastContact() *Contact { return t.contact.Load() }

// Appending reports whether an append has been received, and is not in the log yet.
func (t *Transport) Appending() bool { return t.appending.Load() > 0 }

func (t *Transport) receiveAppend(call peer.Request) ([]byte, error) {
	req, err := decodeAppend(call.From, call.Payload)
	if err != nil {
		return nil, err
	}
	r := t.raft.Load()
	if req.Term >= r.CurrentTerm() {
		t.contact.Store(&Contact{peer.Node{ID: call.From, Addr: string(req.Addr)}, req.Term, time.Now()})
	}
	t.promises.note(call.From, peer.Promises{Term: req.Term, Committed: req.LeaderCommitIndex})
	beat := isHeartbeat(req)
	if beat && r.State() == raft.Follower && r.CurrentTerm() == req.Term {
		// The main loop may be busy with a large write or a snapshot, and the
		// leader would take its silence for a lost quorum. This changes no state.
		if t.Stalled() {
			return nil, errStalled
		}
		t.post(req)
		return encodeAppendResponse(&raft.AppendEntriesResponse{Term: req.Term, Success: true}, t.Listening()), nil
	}
	var noRoom error
	if len(req.Entries) > 0 && matched(req) > t.SnapshotIndex() {
		noRoom = t.CheckRoom(len(call.Payload))
	}
	if noRoom != nil { // the commit index may yet allow a snapshot that makes some
		req.Entries = nil
	}
	// Raft would commit up to its own last entry, even one of a stale tail.
	match := matched(req)
	req.LeaderCommitIndex = min(req.LeaderCommitIndex, match)
	t.appending.Add(1)
	t.storing.Lock()
	skipEntriesUpTo(t.SnapshotIndex(), req)
	response, err := t.deliver(req, nil)
	t.storing.Unlock()
	t.appending.Add(-1)
	if err != nil {
		return nil, err
	}
	resp := response.(*raft.AppendEntriesResponse)
	if resp.Success && !beat {
		// The log may end in entries that this node appended as leader.
		if err := errors.Join(t.FlushTerm(), t.Sync(match)); err != nil {
			return nil, err
		}
		t.Received(noRoom)
	}
	if resp.Success {
		t.advance(req.Term, func(l *leaderLink) {
			l.header = header(req.ID, append([]byte(nil), req.Addr...))
			l.match, l.given = max(l.match, match), max(l.given, req.LeaderCommitIndex)
		})
	}
	if resp.Success && noRoom != nil {
		return nil, noRoom
	}
	return encodeAppendResponse(resp, t.Listening()), nil
}

// skipEntriesUpTo leaves out of req what the snapshot at index holds. That is committed,
// so it matches. Raft would look for it in the log, which has dropped it or holds a stale
// tail there, reject the append, and be sent the same snapshot for ever.
func skipEntriesUpTo(index uint64, req *raft.AppendEntriesRequest) {
	if req.PrevLogEntry <= index {
		req.Entries = req.Entries[min(index-req.PrevLogEntry, uint64(len(req.Entries))):]
		req.PrevLogEntry = 0
	}
}

// leaderLink is the follower's side of replication, in one term.
type leaderLink struct {
	mu     sync.Mutex
	term   uint64
	header raft.RPCHeader
	match  uint64 // the log is the leader's up to here
	commit uint64 // known to be committed
	given  uint64 // the commit index that Raft has been given
}

// LearnCommit notes that index is committed, as the leader of term said. Raft is
// told as soon as, and as far as, this node's log is known to be that leader's.
func (t *Transport) LearnCommit(term, index uint64) {
	t.advance(term, func(l *leaderLink) { l.commit = max(l.commit, index) })
}

func (t *Transport) advance(term uint64, change func(*leaderLink)) {
	l := &t.leader
	l.mu.Lock()
	defer l.mu.Unlock()
	if term < l.term {
		return
	}
	if term > l.term {
		l.term, l.match, l.commit, l.given = term, 0, 0, 0
	}
	change(l)
	if commit := min(l.commit, l.match); commit > l.given {
		l.given = commit
		t.post(&raft.AppendEntriesRequest{RPCHeader: l.header, Term: term, LeaderCommitIndex: commit})
	}
}
