package transport

import (
	"time"

	"github.com/hashicorp/raft"

	"github.com/redoubt-kv/redoubt/raftnode/internal/peer"
	"github.com/redoubt-kv/redoubt/raftnode/internal/roster"
)

const (
	// restTime is how long a follower waits for its next append after the majority
	// did without it. It then gets several entries for one message and one sync. If
	// the majority does need it, that is the most this adds to a write. 20 ms would gain
	// about 5% in throughput, but add that much whenever the faster follower stalls.
	restTime = 3 * time.Millisecond
	// shardRestTime takes its place in a shard, whose entries are further apart.
	shardRestTime = 12 * time.Millisecond
	// hurryTime is how long a follower goes without rest after it served a client.
	hurryTime = 20 * time.Millisecond
	// maxRestingEntries in an append show that a follower is catching up.
	maxRestingEntries = 48
)

// rest holds back the answer to req, if a majority had its entries already.
func (t *Transport) rest(to peer.Node, req *raft.AppendEntriesRequest) {
	if len(req.Entries) == 0 || len(req.Entries) > maxRestingEntries {
		return
	}
	members := t.members()
	var hurry chan struct{}
	t.followers.update(to, req.Term, func(f *follower) {
		if !f.listening && time.Since(f.hurried) > hurryTime && roster.Majority(members, func(id string) bool {
			other := t.followers.byID[id]
			return id == t.Self.ID || other != nil && other != f && other.counted >= matched(req)
		}) {
			hurry = make(chan struct{})
			f.resting = hurry
		} else {
			f.counted = matched(req)
		}
	})
	switch {
	case hurry == nil:
	case t.IsShard:
		t.sleep(shardRestTime, hurry)
	default:
		t.sleep(restTime, hurry)
	}
}

// Hurry says that the follower with that ID needs its entries without delay.
func (t *Transport) Hurry(id string) {
	fs := &t.followers
	fs.mu.Lock()
	defer fs.mu.Unlock()
	if f := fs.byID[id]; f != nil {
		if f.hurried = time.Now(); f.resting != nil {
			close(f.resting)
			f.resting = nil
		}
	}
}

// awaitBeat spaces heartbeats out, which Raft sends up to ten times per timeout. All
// followers get theirs at the same instant, so an idle leader wakes once for them.
func (t *Transport) awaitBeat(to peer.Node, term uint64) {
	var wait time.Duration
	t.followers.update(to, term, func(f *follower) {
		now := t.Uptime()
		wait = f.nextBeat - now
		f.nextBeat = (max(now, f.nextBeat)/t.Heartbeat + 1) * t.Heartbeat
	})
	t.sleep(wait, nil)
}

func (t *Transport) sleep(d time.Duration, wake <-chan struct{}) {
	select {
	case <-time.After(d):
	case <-wake:
	case <-t.ctx.Done():
	}
}
