package transport

import (
	"slices"
	"sync"
	"time"

	"github.com/hashicorp/raft"

	"github.com/redoubt-kv/redoubt/raftnode/internal/peer"
)

const (
	// maxAppendBytes bounds one message. An entry that is larger is streamed by itself.
	maxAppendBytes = 4 << 20
	retryPause     = 50 * time.Millisecond
	// refusedPause follows an attempt that arrived whole, and was turned down.
	refusedPause = 500 * time.Millisecond
)

var payloads = sync.Pool{New: func() any { return new([]byte) }}

func isHeartbeat(req *raft.AppendEntriesRequest) bool {
	return req.PrevLogEntry == 0 && len(req.Entries) == 0 && req.LeaderCommitIndex == 0
}

// matched returns the last index that a successful req proves equal on both nodes.
func matched(req *raft.AppendEntriesRequest) uint64 {
	return req.PrevLogEntry + uint64(len(req.Entries))
}

// AppendEntries implements raft.Transport.
func (t *Transport) AppendEntries(id raft.ServerID, addr raft.ServerAddress, req *raft.AppendEntriesRequest, resp *raft.AppendEntriesResponse) error {
	to := node(id, addr)
	if isHeartbeat(req) {
		t.awaitBeat(to, req.Term)
		return t.send(to, req, message{whole: appendPreamble(nil, req)}, resp)
	}
	payload := payloads.Get().(*[]byte)
	defer func() {
		if cap(*payload) <= maxAppendBytes {
			payloads.Put(payload)
		}
	}()
	limit := int(min(t.PerFollower(t.AppendBytes()), maxAppendBytes))
	for part, rest := *req, req.Entries; ; {
		n, size := t.entriesThatFit(rest, limit)
		part.Entries, rest = rest[:n], rest[n:]
		var m message
		var err error
		if size > limit {
			m.long = streamAppend(&part, t.Entries, size)
		} else {
			*payload, err = encodeAppend(*payload, &part, t.Entries, size)
			m.whole = *payload
		}
		if err != nil {
			return err
		}
		err = t.persist(to, req.Term, func() (again bool, err error) {
			// Once the log has dropped these entries, Raft has a snapshot to offer.
			return t.FirstIndex() <= part.PrevLogEntry+1, t.send(to, &part, m, resp)
		})
		if err != nil || !resp.Success {
			return err
		}
		if len(rest) == 0 {
			t.rest(to, req)
			return t.checkAddress(to)
		}
		part.PrevLogEntry, part.PrevLogTerm = part.Entries[n-1].Index, part.Entries[n-1].Term
	}
}

// entriesThatFit returns how many go in one message, which is at least one, and their size.
func (t *Transport) entriesThatFit(entries []*raft.Log, limit int) (n, size int) {
	for i, e := range entries {
		more := t.Entries.DataSize(e)
		if size+more > limit && i > 0 {
			return i, size
		}
		size += more
	}
	return len(entries), size
}

// message is an encoded append, in one of two forms.
type message struct {
	whole []byte
	long  peer.LongPayload
}

func (t *Transport) callWith(to peer.Node, m message) ([]byte, error) {
	if m.whole == nil {
		return t.Link.CallLong(t.ctx, to, peer.AppendEntries, m.long)
	}
	return t.Link.Call(t.ctx, to, peer.AppendEntries, m.whole)
}

func (t *Transport) send(to peer.Node, req *raft.AppendEntriesRequest, m message, resp *raft.AppendEntriesResponse) error {
	// Any append, even an empty one, would keep the followers from an election.
	if t.Stalled() {
		return errStalled
	}
	if req.Term != 0 && req.Term == t.resigned.Load() {
		return errResigned
	}
	sent := time.Now()
	reply, err := t.callWith(to, m)
	took := time.Since(sent)
	if err != nil {
		return err
	}
	listening, err := decodeAppendResponse(reply, resp)
	if err != nil || !resp.Success {
		return err
	}
	if !isHeartbeat(req) {
		t.promises.note(to.ID, peer.Promises{Term: req.Term, Matched: matched(req), Committed: min(matched(req), req.LeaderCommitIndex)})
	}
	if err := t.Sync(matched(req)); err != nil {
		return err
	}
	t.followers.answered(to, req, took, listening)
	t.tell()
	return nil
}

// persist repeats a failing call for as long as this node leads in term and to
// is a member. Raft sees no failure meanwhile, so it does not back off.
func (t *Transport) persist(to peer.Node, term uint64, call func() (again bool, err error)) error {
	for {
		began := time.Now()
		again, err := call()
		t.followers.tried(to, term, began, err)
		if err != nil {
			t.Failed()
		}
		if err == nil || !again || !t.leads(to, term) {
			return err
		}
		wait := retryPause
		if peer.TurnedDown(err) {
			wait = refusedPause
		}
		if t.sleep(wait, nil); t.ctx.Err() != nil {
			return err
		}
	}
}

func (t *Transport) leads(to peer.Node, term uint64) bool {
	r := t.raft.Load()
	return r != nil && r.State() == raft.Leader && r.CurrentTerm() == term &&
		slices.ContainsFunc(t.members(), func(s raft.Server) bool { return node(s.ID, s.Address) == to })
}
