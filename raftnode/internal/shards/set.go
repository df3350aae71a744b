// Package shards runs all the Raft groups of one host: group 0 and, in a sharded cluster, one
// for each shard. It opens them, spreads the shards' leaders over the nodes, and keeps track of
// where clients reach each member.
//
// Each group has a quorum of its own, and nothing here stands between a request and its group.
//
// A Set is safe for concurrent use, and takes no lock. Its goroutines are one that opens the
// shards of a new node and then runs the balancer, and one for the Contacts. Close waits for both.
package shards

import (
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/redoubt-kv/redoubt/fsm"
	"github.com/redoubt-kv/redoubt/raftnode/internal/group"
	"github.com/redoubt-kv/redoubt/raftnode/internal/host"
	"github.com/redoubt-kv/redoubt/raftnode/internal/quorum"
	"github.com/redoubt-kv/redoubt/raftnode/internal/roster"
)

// Set is the groups of one host.
type Set struct {
	Control  *group.Group
	Contacts *Contacts

	host     *host.Host
	config   group.Config
	shardFSM func(shard int) fsm.Config

	shards  atomic.Pointer[[]*group.Group] // nil until all are open
	opened  chan struct{}                  // closed then
	workers sync.WaitGroup
}

// Open starts group 0 as config describes it. It opens the shards before it returns if the
// node knows its cluster, and otherwise once it has found that. After an error the host has stopped.
func Open(h *host.Host, config group.Config, shardFSM func(shard int) fsm.Config) (*Set, error) {
	s := &Set{host: h, config: config, shardFSM: shardFSM, opened: make(chan struct{})}
	known := h.Identity.Load().Cluster != ""
	config.Shards = s.openShards
	control, err := group.Open(h, config)
	if err != nil {
		return nil, err
	}
	s.Control, s.Contacts = control, newContacts(h, control)
	if known {
		if err := s.open(); err != nil {
			h.Fail(err)
			return nil, errors.Join(err, control.Close())
		}
	}
	s.workers.Go(s.run)
	s.workers.Go(s.Contacts.run)
	return s, nil
}

func (s *Set) run() {
	select {
	case <-s.Control.Found():
	case <-s.host.Context().Done():
		return
	}
	if s.shards.Load() == nil {
		if err := s.open(); err != nil {
			s.host.Fail(err)
			return
		}
	}
	if shards := s.openShards(); len(shards) > 0 {
		s.Contacts.want()
		newBalancer(s.host, s.Control, shards).run()
	}
}

// open opens all shards, or none. What it needs was stored with the cluster's ID, so after a
// crash the next start does the rest.
func (s *Set) open() error {
	count := s.host.Shards()
	if count > 0 && s.shardFSM == nil {
		return fmt.Errorf("the cluster has %d shards, and this node has no ShardFSM to hold them", count)
	}
	s.Control.LimitCache()
	var shards []*group.Group
	for number := 1; number <= count; number++ {
		shard, err := group.Open(s.host, s.shardConfig(number, count))
		if err != nil {
			return errors.Join(fmt.Errorf("opening shard %d: %w", number, err), closeAll(shards))
		}
		shards = append(shards, shard)
	}
	s.shards.Store(&shards)
	close(s.opened)
	for _, shard := range shards {
		shard.StandIfFirst()
	}
	return nil
}

func (s *Set) shardConfig(number, count int) group.Config {
	config := group.Config{
		Number: number, Control: s.Control, FSM: s.shardFSM(number),
		Snapshots: s.config.Snapshots.SharedBy(count), DigestInterval: s.config.DigestInterval,
	}
	for _, founder := range s.host.Identity.Load().Founders {
		config.Founders = append(config.Founders, roster.PeerOf(founder))
	}
	return config
}

// Shards returns them in order, once the node has found its cluster and opened them all.
func (s *Set) Shards() (shards []*group.Group, ok bool) {
	if opened := s.shards.Load(); opened != nil {
		return *opened, true
	}
	return nil, false
}

func (s *Set) openShards() []*group.Group {
	shards, _ := s.Shards()
	return shards
}

func (s *Set) all() []*group.Group { return append([]*group.Group{s.Control}, s.openShards()...) }

// AwaitShards returns nil once Shards is ok, unless a command that arrived then is overdue first.
func (s *Set) AwaitShards(arrival time.Time) error {
	_, ok := quorum.Await(s.Control.Quorum, arrival, s.opened)
	if !ok {
		return quorum.ErrUnavailable
	}
	return nil
}

// Abdicate hands over all groups that this node leads, side by side.
func (s *Set) Abdicate() {
	var handovers sync.WaitGroup
	for _, g := range s.all() {
		handovers.Go(g.Abdicate)
	}
	handovers.Wait()
}

// Snapshot has each group take one.
func (s *Set) Snapshot() error {
	err := s.Control.Snapshots.Take()
	for _, shard := range s.openShards() {
		if failure := shard.Snapshots.Take(); failure != nil && err == nil {
			err = fmt.Errorf("shard %d: %w", shard.Number(), failure)
		}
	}
	return err
}

// Close stops all groups, after the host has been stopped.
func (s *Set) Close() error {
	s.workers.Wait()
	// Group 0 is last, since the shards read it.
	return errors.Join(closeAll(s.openShards()), s.Control.Close())
}

func closeAll(groups []*group.Group) (err error) {
	for _, g := range groups {
		err = errors.Join(err, g.Close())
	}
	return err
}
