package subscriptions

import (
	"iter"
	"maps"

	"github.com/redoubt-kv/redoubt/engine"
)

// Kind is what a subscription names.
type Kind int

// The kinds, each with its own pair of commands.
const (
	Channel Kind = iota
	Pattern
	ShardChannel
	Kinds
)

// Changing are the flags of the commands that change pub/sub subscriptions.
const Changing = engine.Subscribes | engine.Unsubscribes

// KindOf returns what the arguments of such a command name.
func KindOf(cmd *engine.Command) Kind {
	switch {
	case cmd.Flags&engine.OnPatterns != 0:
		return Pattern
	case cmd.Flags&engine.OnShardChannels != 0:
		return ShardChannel
	}
	return Channel
}

// Set is the names that one connection subscribes to. The zero value is empty.
type Set struct {
	names   [Kinds]map[string]struct{}
	count   int
	removed int // since the maps were last rebuilt
}

// Len returns the number of names of all kinds.
func (s *Set) Len() int { return s.count }

// Counts returns the number of names of each kind.
func (s *Set) Counts() (counts [Kinds]int) {
	for kind, names := range &s.names {
		counts[kind] = len(names)
	}
	return counts
}

// Has reports whether the set has the name.
func (s *Set) Has(kind Kind, name string) bool {
	_, has := s.names[kind][name]
	return has
}

// Names iterates over the names of a kind, in no order.
func (s *Set) Names(kind Kind) iter.Seq[string] { return maps.Keys(s.names[kind]) }

// Add adds a name, unless the set has it.
func (s *Set) Add(kind Kind, name string) {
	if s.Has(kind, name) {
		return
	}
	if s.names[kind] == nil {
		s.names[kind] = map[string]struct{}{}
	}
	s.names[kind][name] = struct{}{}
	s.count++
}

// Remove removes a name, if the set has it.
func (s *Set) Remove(kind Kind, name string) {
	if !s.Has(kind, name) {
		return
	}
	delete(s.names[kind], name)
	s.count--
	s.removed++
	if s.removed > s.count { // a map keeps the room of the names that have left
		for kind, names := range &s.names {
			s.names[kind] = maps.Collect(maps.All(names))
		}
		s.removed = 0
	}
}

// RemoveAll removes the names of a kind.
func (s *Set) RemoveAll(kind Kind) {
	s.count -= len(s.names[kind])
	s.names[kind] = nil
}
