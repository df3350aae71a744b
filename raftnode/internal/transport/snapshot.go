package transport

import (
	"context"
	"encoding/json"
	"errors"
	"io"
	"sync"
	"time"

	"github.com/hashicorp/raft"

	"github.com/redoubt-kv/redoubt/raftnode/internal/peer"
)

const (
	// snapshotPause separates transfers of a snapshot that broke off or were refused.
	snapshotPause = time.Second
	// After one that was refused, the pause is so many times as long as the transfer.
	refusedPauseRatio = 4
	// missedBeats show that the sender of a snapshot may no longer lead.
	missedBeats = 2
)

var errLeaderLost = errors.New("its sender is silent, and an election has begun")

// Assurance is what the sender of a snapshot knows of digests. The first release gives none.
type Assurance struct {
	// Verified says that a majority has agreed with its state at the snapshot's index or later.
	Verified bool `json:"verified,omitempty"`
	// Settled is the last index at which it knows any majority to have agreed.
	Settled uint64 `json:"settled,omitempty"`
}

type snapshotOffer struct {
	raft.InstallSnapshotRequest
	Assurance
}

// InstallSnapshot implements raft.Transport.
func (t *Transport) InstallSnapshot(id raft.ServerID, addr raft.ServerAddress, req *raft.InstallSnapshotRequest,
	resp *raft.InstallSnapshotResponse, data io.Reader,
) error {
	to, offer := node(id, addr), snapshotOffer{InstallSnapshotRequest: *req}
	offer.Addr, offer.Leader = addressIn(req.Addr), addressIn(req.Leader)
	t.followers.needs(to, req.Term, req.LastLogIndex)
	ctx, cancel := t.whileLeading(to, req.Term)
	defer cancel()
	var reply []byte
	err := t.persist(to, req.Term, func() (again bool, err error) {
		began := time.Now()
		reply, err = t.sendSnapshot(ctx, to, offer, data)
		if err == nil || errors.Is(err, peer.ErrNotSent) {
			return ctx.Err() == nil, err
		}
		wait := snapshotPause
		if peer.TurnedDown(err) {
			wait = max(wait, refusedPauseRatio*time.Since(began))
		}
		t.sleep(wait, ctx.Done())
		return t.rewind(data, req.LastLogIndex), err
	})
	if err != nil {
		return err
	}
	return json.Unmarshal(reply, resp)
}

// sendSnapshot makes one attempt. The node has to vouch for the snapshot until the last byte.
func (t *Transport) sendSnapshot(ctx context.Context, to peer.Node, offer snapshotOffer, data io.Reader) (reply []byte, err error) {
	offer.Assurance, err = t.Vouch(offer.LastLogIndex)
	if err != nil {
		return nil, err
	}
	header, err := json.Marshal(offer)
	if err != nil {
		return nil, err
	}
	return t.Link.Stream(ctx, to, peer.InstallSnapshot, header, vouchedReader{data, t, offer.LastLogIndex})
}

type vouchedReader struct {
	data      io.Reader
	transport *Transport
	index     uint64
}

func (r vouchedReader) Read(p []byte) (int, error) {
	if _, err := r.transport.Vouch(r.index); err != nil {
		return 0, err
	}
	return r.data.Read(p)
}

// whileLeading returns a context that ends soon after this node stops leading to. A node
// cannot vote while it receives a snapshot, so a transfer must not outlast its term.
func (t *Transport) whileLeading(to peer.Node, term uint64) (context.Context, context.CancelFunc) {
	ctx, cancel := context.WithCancel(t.ctx)
	t.workers.Go(func() {
		defer cancel()
		for ctx.Err() == nil && t.leads(to, term) && !t.Stalled() {
			t.sleep(t.Heartbeat, ctx.Done())
		}
	})
	return ctx, cancel
}

// rewind readies the snapshot at index for another transfer, unless there is a newer one.
func (t *Transport) rewind(data io.Reader, index uint64) bool {
	file, ok := data.(io.Seeker)
	if !ok || index != t.SnapshotIndex() {
		return false
	}
	_, err := file.Seek(0, io.SeekStart)
	return err == nil
}

func (t *Transport) install(offer snapshotOffer, stream io.Reader) (any, error) {
	req := &offer.InstallSnapshotRequest
	t.Snapshotting.Lock()
	defer t.Snapshotting.Unlock()
	if r := t.raft.Load(); req.Term >= r.CurrentTerm() && req.LastLogIndex <= r.AppliedIndex() {
		// A late duplicate. Raft would install it and take the state backwards.
		return &raft.InstallSnapshotResponse{Term: req.Term, Success: true}, nil
	}
	// A snapshot alone does not end a candidacy, which would go on to count votes of
	// the new membership against the majority of the old.
	if _, err := t.deliver(&raft.AppendEntriesRequest{RPCHeader: req.RPCHeader, Term: req.Term}, nil); err != nil {
		return nil, err
	}
	if err := t.FlushTerm(); err != nil {
		return nil, err
	}
	// The pipe keeps Raft off the connection should deliver give up first.
	pr, pw := io.Pipe()
	t.installing.Store(pw)
	defer t.installing.Store(nil)
	var copying sync.WaitGroup
	defer copying.Wait()
	defer pr.CloseWithError(errClosed)
	copying.Go(func() {
		_, err := io.Copy(pw, stream)
		if err == nil { // Raft stores nothing for good until the pipe has ended
			err = t.Admit(req.LastLogIndex, offer.Assurance)
		}
		pw.CloseWithError(err)
	})
	t.storing.Lock()
	response, err := t.deliver(req, pr)
	t.storing.Unlock()
	if req.Term >= t.raft.Load().CurrentTerm() {
		t.Received(err)
	}
	return response, err
}

// makeWayForElection gives up a snapshot whose sender has stopped leading. What is
// still in the network's buffers would keep Raft from voting for seconds.
func (t *Transport) makeWayForElection() {
	if pw := t.installing.Load(); pw != nil && time.Since(t.LastContact().At) > missedBeats*t.Heartbeat {
		pw.CloseWithError(errLeaderLost)
	}
}
