package group

import (
	"crypto/rand"
	"encoding/binary"
	"errors"
	"slices"
	"time"

	"github.com/hashicorp/raft"

	"github.com/redoubt-kv/redoubt/engine/slot"
	"github.com/redoubt-kv/redoubt/raftnode/internal/consensus"
	"github.com/redoubt-kv/redoubt/raftnode/internal/membership"
	"github.com/redoubt-kv/redoubt/raftnode/internal/quorum"
	"github.com/redoubt-kv/redoubt/raftnode/internal/roster"
	"github.com/redoubt-kv/redoubt/raftnode/internal/survey"
)

// This file is what group 0 and the shards of one host need of each other.

var errMembersChanging = errors.New("the cluster's members are changing")

// Number returns the group's number.
func (g *Group) Number() int { return g.config.Number }

// Found is closed once group 0 knows its cluster.
func (g *Group) Found() <-chan struct{} { return g.joiner.Found() }

// LimitCache fits the log's cache to the number of groups, which a new node learns after group 0 is open.
func (g *Group) LimitCache() { g.store.Log.LimitCache(g.host.LogQuota(), 1+g.host.Shards()) }

// StandIfFirst spares a shard the wait for the election timeout, if this node is its only member,
// or if it has had no election yet and it is this founder's turn. So leaders start out evenly spread.
func (g *Group) StandIfFirst() {
	members := g.replica.Members()
	isNew := g.replica.Raft.CurrentTerm() == 1 && len(members) > 0
	if (isNew || len(members) == 1) && g.replica.IsSelf(members[(g.config.Number-1)%len(members)]) {
		_, _ = g.replica.Transport.Campaign() // fails only when the node stops
	}
}

// seed returns the one for a leader's first entry, which counts only if the log has none yet.
// A shard has to have group 0's, but waits for that only if it is new: it must serve without group 0.
func (g *Group) seed(t *term) (uint64, error) {
	control := g.config.Control
	if control == nil {
		var seed [8]byte
		_, _ = rand.Read(seed[:]) // documented never to fail
		return binary.BigEndian.Uint64(seed[:]), nil
	}
	for {
		advanced := control.FSM.Advanced()
		seed, ok := control.FSM.Seed()
		if ok || g.hasOpened() {
			return seed, nil
		}
		select {
		case <-advanced:
		case <-t.Context().Done():
			return 0, consensus.ErrNotLeader
		}
	}
}

// hasOpened reports whether the log has a leader's first entry, applied or not. No other command comes before that.
func (g *Group) hasOpened() bool {
	var entry raft.Log
	for index := g.store.FirstIndex(); g.store.Log.GetLog(index, &entry) == nil; index++ {
		if entry.Type == raft.LogCommand {
			return true
		}
	}
	_, seeded := g.FSM.Seed()
	return seeded
}

func (g *Group) shards() []*Group {
	if g.config.Shards == nil {
		return nil
	}
	return g.config.Shards()
}

// shardAdmins fails while the host has shards that it has yet to open.
func (g *Group) shardAdmins() (admins []*membership.Admin, err error) {
	for _, shard := range g.shards() {
		admins = append(admins, shard.Admin)
	}
	if g.isControl() && len(admins) < g.host.Shards() {
		return nil, consensus.ErrNotLeader
	}
	return admins, nil
}

// ShardStatuses describes the host's shards, without waiting for anything. It returns nil
// unless this is group 0 and they are open.
func (g *Group) ShardStatuses() *[]survey.ShardStatus {
	shards := g.shards()
	if len(shards) == 0 {
		return nil
	}
	statuses, slots := make([]survey.ShardStatus, len(shards)), slot.Even(len(shards))
	for i, shard := range shards {
		statuses[i] = shard.shardStatus(slots)
	}
	return &statuses
}

func (g *Group) shardStatus(slots *slot.Map) survey.ShardStatus {
	s, tally := g.Status(), g.FSM.Tally()
	return survey.ShardStatus{
		ID: g.config.Number, Slots: slots.Ranges(g.config.Number),
		Role: s.Role, Leader: s.Leader, Term: s.Term, Voters: s.Voters, Members: s.Members,
		Voter: roster.Votes(g.replica.Members(), g.replica.ID), Reluctant: g.resignation.Reluctant(),
		FirstIndex: s.FirstIndex, LastIndex: s.LastIndex, CommitIndex: s.CommitIndex, AppliedIndex: s.AppliedIndex, SnapshotIndex: s.SnapshotIndex,
		Digests: s.Digests, DisputedIndex: s.DisputedIndex, VerifiedIndex: s.VerifiedIndex, DivergedIndex: s.DivergedIndex, MismatchIndex: s.MismatchIndex,
		Keys: tally.Keys, MemoryBytes: tally.MemoryBytes, Operations: tally.Operations,
	}
}

// controlRoster implements membership.Control with this node's replica of group 0.
type controlRoster struct{ control *Group }

func (c controlRoster) Latest() []raft.Server { return c.control.replica.Members() }

func (c controlRoster) Committed() ([]raft.Server, error) {
	g, arrival := c.control, time.Now()
	select {
	case <-g.Quorum.Lost(): // a shard's leader has other things to do than to wait
		return nil, quorum.ErrUnavailable
	default:
	}
	if err := g.Reads.CatchUp(arrival); err != nil {
		return nil, err
	}
	// Raft shows a membership as soon as it is in the log, which may yet lose it.
	members := c.Latest()
	last, _ := g.store.Log.LastIndex() // Raft raises its own only after it shows the membership
	if err := g.Reads.awaitApplied(last, arrival); err != nil {
		return nil, err
	}
	if !slices.Equal(members, c.Latest()) {
		return nil, errMembersChanging
	}
	return members, nil
}
