package changefeed

import (
	"cmp"
	"errors"
	"strings"
	"time"

	"github.com/redoubt-kv/redoubt/engine"
)

const (
	// A step ends with the revision in which it reaches stepBytes, and is taken only while the
	// client's backlog is below that.
	stepBytes = 256 << 10

	// A step tries for its memory at intervals of memoryPause. After memoryPatience it demands it.
	memoryPause, memoryPatience = 50 * time.Millisecond, 5 * time.Second
)

var (
	errGone     = errors.New("COMPACTED the config store was deleted or replaced")
	errNoMemory = errors.New("COMPACTED the next revision is too large for the memory that this node has for its clients")
)

// queue has a subscription that is behind take its next step in turn. The caller holds mu.
func (s *Subscriber) queue(sub *subscription) {
	s.behind = append(s.behind, sub)
	if !s.catchingUp {
		s.catchingUp = true
		s.worker.Go(s.catchUp)
	}
}

// nextBehind returns whose turn it is. After nil the worker must end.
func (s *Subscriber) nextBehind() (sub *subscription, position uint64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for len(s.behind) > 0 {
		sub, s.behind[0], s.behind = s.behind[0], nil, s.behind[1:]
		if !sub.ended {
			return sub, sub.position
		}
	}
	s.behind, s.catchingUp = nil, false
	return nil, 0
}

// catchUp is the worker, which exists only while some subscription is behind. It holds
// neither changes nor memory while it waits.
func (s *Subscriber) catchUp() {
	for fedAt := time.Now(); ; {
		for s.roomForStep() <= 0 && s.Count() > 0 {
			s.client.AwaitDrain(s.stop)
			fedAt = time.Now()
		}
		sub, position := s.nextBehind()
		if sub == nil {
			return
		}
		history, err := s.frozenHistory(sub.Topic, position)
		if err != nil {
			out := s.lock()
			s.end(out, sub, err)
			out.sendAndUnlock()
			continue
		}
		if starved := s.step(sub, history, time.Since(fedAt) >= memoryPatience); !starved {
			fedAt = time.Now()
			continue
		}
		select {
		case <-time.After(memoryPause):
		case <-s.stop:
		}
	}
}

func (s *Subscriber) roomForStep() int {
	backlog, limit := s.client.Backlog()
	return min(stepBytes, limit) - backlog
}

func (s *Subscriber) frozenHistory(topic Topic, position uint64) (history engine.ConfigHistory, err error) {
	s.hub.sources[topic.Group].replica.Exclusively(func(state *engine.State) {
		history, err = engine.ConfigHistoryAfter(state, topic.DB, []byte(topic.Key), position)
		history = history.Freeze()
	})
	if err == nil && history.Revision <= position { // yet it was behind some store
		err = errGone
	}
	return history, err
}

// step sends a subscription that is behind its next changes, if the client has room for
// them, and queues it if it is then still behind. It reports whether memory was lacking.
func (s *Subscriber) step(sub *subscription, history engine.ConfigHistory, demand bool) (starved bool) {
	next := measureStep(history, sub.position, sub.Prefix, s.roomForStep())
	// The changes are encoded, and that is copied to the connection.
	memory, take := 2*next.bytes, s.account.Try
	if demand || memory > s.account.Room() {
		demand, take = true, s.account.Demand
	}
	starved = memory > 0 && !take(memory)
	var list *changeList
	if !starved {
		list = next.read(history, sub.Prefix)
		s.account.Add(-list.bytes) // the connection pays for its copy
		defer s.account.Add(-list.bytes)
	}

	out := s.lock()
	defer out.sendAndUnlock()
	switch {
	case sub.ended:
	case starved && demand:
		s.end(out, sub, errNoMemory)
	case !starved:
		sub.position = next.upTo
		if len(list.changes) > 0 {
			out.changes(sub, list, 0)
		}
	}
	if !sub.ended && sub.isBehind() {
		s.queue(sub)
	}
	return starved
}

// extent is what a step will send. It is measured before it is read, as a revision can have
// a million changes, and all who are behind may come to it at once.
type extent struct {
	first, last    uint64 // the revisions of its changes
	upTo           uint64 // the last revision examined
	changes, bytes int
}

// measureStep finds the changes with a prefix that follow a revision. Once they fill room,
// it begins no other revision that has any.
func measureStep(history engine.ConfigHistory, after uint64, prefix string, room int) (e extent) {
	examining := after
	for change := range history.After(after) {
		if change.Revision() != examining {
			e.upTo, examining = examining, change.Revision()
		}
		if !strings.HasPrefix(change.Path(), prefix) {
			continue
		}
		if e.bytes >= room && e.last != examining {
			return e
		}
		e.first, e.last = cmp.Or(e.first, examining), examining
		e.changes++
		e.bytes += change.Size()
	}
	e.upTo = history.Revision
	return e
}

func (e extent) read(history engine.ConfigHistory, prefix string) *changeList {
	list := &changeList{changes: make([]engine.ConfigChange, 0, e.changes), bytes: e.bytes}
	if e.changes == 0 {
		return list
	}
	for change := range history.After(e.first - 1) {
		if strings.HasPrefix(change.Path(), prefix) {
			list.changes = append(list.changes, change)
		}
		if len(list.changes) == e.changes {
			break
		}
	}
	return list
}
