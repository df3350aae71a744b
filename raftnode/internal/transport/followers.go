package transport

import (
	"sync"
	"time"

	"github.com/hashicorp/raft"

	"github.com/redoubt-kv/redoubt/fsm/wire"
	"github.com/redoubt-kv/redoubt/raftnode/internal/peer"
)

// Progress is what the leader knows of a follower in the current term.
type Progress struct {
	Match    uint64    // its log is the leader's up to here
	Needs    uint64    // it has yet to be sent the entries after this one
	LastSeen time.Time // when it last answered
	// AppendTime is how long it last took to accept entries, or 0 if it has accepted none.
	AppendTime time.Duration
	// The latest attempts to send it entries have all failed, from the start of the first
	// to the end of the last. Both are zero after one that has not.
	FailingFrom, FailingUntil time.Time
}

type follower struct {
	Progress
	node      peer.Node
	listening bool
	told      uint64 // the commit index it was last given
	telling   bool

	counted  uint64 // the last index for which its answer was needed
	hurried  time.Time
	resting  chan struct{}
	nextBeat time.Duration
}

// followers is the leader's side of replication. It starts afresh with each term.
type followers struct {
	mu     sync.Mutex
	term   uint64
	commit uint64
	byID   map[string]*follower
}

// enter reports whether term is current, moving on to it if it is newer.
func (fs *followers) enter(term uint64) bool {
	if term > fs.term || fs.byID == nil {
		fs.term, fs.commit, fs.byID = term, 0, map[string]*follower{}
	}
	return term == fs.term
}

func (fs *followers) update(to peer.Node, term uint64, change func(*follower)) {
	fs.mu.Lock()
	defer fs.mu.Unlock()
	if !fs.enter(term) {
		return
	}
	if fs.byID[to.ID] == nil {
		fs.byID[to.ID] = new(follower)
	}
	fs.byID[to.ID].node = to
	change(fs.byID[to.ID])
}

func (fs *followers) answered(to peer.Node, req *raft.AppendEntriesRequest, took time.Duration, listening bool) {
	fs.update(to, req.Term, func(f *follower) {
		f.LastSeen, f.listening = time.Now(), listening
		if len(req.Entries) > 0 {
			f.AppendTime = took
		}
		f.Match = max(f.Match, matched(req))
		f.Needs = max(f.Needs, f.Match)
		f.told = max(f.told, min(req.LeaderCommitIndex, matched(req)))
	})
}

func (fs *followers) tried(to peer.Node, term uint64, began time.Time, err error) {
	fs.update(to, term, func(f *follower) {
		switch {
		case err == nil:
			f.FailingFrom, f.FailingUntil = time.Time{}, time.Time{}
		case f.FailingFrom.IsZero():
			f.FailingFrom, f.FailingUntil = began, time.Now()
		default:
			f.FailingUntil = time.Now()
		}
	})
}

func (fs *followers) needs(to peer.Node, term, index uint64) {
	fs.update(to, term, func(f *follower) { f.Needs = index })
}

// Progress returns what is known of the follower with that ID, in term.
func (t *Transport) Progress(term uint64, id string) Progress {
	fs := &t.followers
	fs.mu.Lock()
	defer fs.mu.Unlock()
	if f := fs.byID[id]; f != nil && term == fs.term {
		return f.Progress
	}
	return Progress{}
}

// PerFollower divides memory among the followers of the latest term in which this node
// led, so that none has to wait for another.
func (t *Transport) PerFollower(bytes int64) int64 {
	fs := &t.followers
	fs.mu.Lock()
	defer fs.mu.Unlock()
	return bytes / int64(max(1, len(fs.byID)))
}

// Announce tells the followers that have clients listening that index is
// committed. The others learn it from the next append, which costs nothing.
func (t *Transport) Announce(term, index uint64) {
	fs := &t.followers
	fs.mu.Lock()
	if fs.enter(term) {
		fs.commit = max(fs.commit, index)
	}
	fs.mu.Unlock()
	t.tell()
}

// tell starts at most one message to each follower that is due one.
func (t *Transport) tell() {
	fs := &t.followers
	fs.mu.Lock()
	defer fs.mu.Unlock()
	for _, f := range fs.byID {
		if !f.listening || f.telling || f.told >= fs.commit || t.ctx.Err() != nil {
			continue
		}
		f.telling, f.told = true, fs.commit
		to, payload := f.node, wire.AppendUints(nil, fs.term, fs.commit)
		t.workers.Go(func() {
			_, err := t.Link.Call(t.ctx, to, peer.Committed, payload)
			fs.mu.Lock()
			f.telling, f.listening = false, f.listening && err == nil
			fs.mu.Unlock()
			t.tell()
		})
	}
}
