// Package clients is what the connections of the whole cluster hold in the replicated state:
// watches, blocked commands ("waiters") and subscriptions.
//
// Replicas that made the same calls serve waiters in the same order, account the same bytes
// and steps, and write the same snapshot, even though their maps and queues are laid out
// differently. The package runs no command, sees no value and writes no reply. The caller
// reports changed keys, and is told whom to try again or send a message to.
//
// Nothing here has a lock. One goroutine writes, and any number may read while none writes.
// The function that a Freeze method returns may run on any goroutine, while writes go on.
// Keys and names that are passed as bytes are copied to be stored, unless a method says otherwise.
package clients

import (
	"iter"
	"slices"

	"github.com/redoubt-kv/redoubt/engine/internal/cost"
	"github.com/redoubt-kv/redoubt/engine/internal/nocopy"
)

// Registry is all three kinds of state, for what concerns a client or a database as a whole.
type Registry struct {
	Watches       *Watches
	Waiters       *Waiters
	Subscriptions *Subscriptions
}

// Bytes returns the memory accounted to all clients.
func (r *Registry) Bytes() int64 { return r.Watches.bytes + r.Waiters.bytes + r.Subscriptions.bytes }

// Release forgets all that a client holds.
func (r *Registry) Release(who Client) {
	r.Watches.Release(who)
	r.Waiters.Release(who)
	r.Subscriptions.Release(who)
}

// ofOrigins iterates over those who hold watches, a wait or subscriptions, on the origins from first to last.
func (r *Registry) ofOrigins(first, last uint64) [3]iter.Seq[Client] {
	return [...]iter.Seq[Client]{
		r.Watches.byClient.ofOrigins(first, last),
		r.Waiters.byClient.ofOrigins(first, last),
		r.Subscriptions.byClient.ofOrigins(first, last),
	}
}

// ReleaseOrigins releases every client of the origins from first to last.
func (r *Registry) ReleaseOrigins(first, last uint64) {
	var released []Client
	for _, clients := range r.ofOrigins(first, last) {
		released = slices.AppendSeq(released, clients)
	}
	slices.SortFunc(released, compareClients) // the order in which lines move on
	for _, who := range released {
		r.Release(who)
	}
}

// HasOrigin reports whether any client of that origin holds something.
func (r *Registry) HasOrigin(origin uint64) bool {
	for _, clients := range r.ofOrigins(origin, origin) {
		for range clients {
			return true
		}
	}
	return false
}

// Contents is the keys that a database loses or gains all at once.
type Contents interface {
	Len() int
	// Changes reports whether key is among them, and is not spared.
	Changes(key string) bool
	// All iterates over the keys, each with what Changes says of it.
	All() iter.Seq2[string, bool]
}

// signalSteps is the price of putting a key among the ready ones, in order.
const signalSteps = 20

// Replaced reports a change of every key of contents to the watches and waiters of
// database db, as for a flush or a swap. It returns the steps that took.
func (r *Registry) Replaced(db int, contents ...Contents) (steps int64) {
	if len(r.Watches.byKey[db].m)+len(r.Waiters.queues[db].m)+len(r.Waiters.lines[db].m) == 0 {
		return 0 // the usual case, spared the closures below
	}
	var awaited []string
	for _, keys := range contents {
		steps += eachChanged(keys, r.Watches.byKey[db].m, func(_ string, k *watchedKey) { k.changes++ })
		steps += eachChanged(keys, r.Waiters.queues[db].m, func(key string, _ *queue) { awaited = append(awaited, key) })
		steps += eachChanged(keys, r.Waiters.lines[db].m, func(key string, _ *line) { awaited = append(awaited, key) })
	}
	slices.Sort(awaited)
	for _, key := range awaited {
		r.Waiters.Signal(db, nocopy.Bytes(key))
	}
	return steps + int64(len(awaited))*signalSteps
}

// eachChanged visits the items of byKey whose keys change, in no order. It goes through the smaller of the two.
func eachChanged[V any](keys Contents, byKey map[string]*V, visit func(key string, item *V)) (steps int64) {
	if len(byKey) <= keys.Len() {
		for key, item := range byKey {
			steps += cost.KeySteps(len(key))
			if keys.Changes(key) {
				visit(key, item)
			}
		}
		return steps
	}
	for key, changes := range keys.All() {
		steps += cost.KeySteps(len(key))
		if item := byKey[key]; item != nil && changes {
			visit(key, item)
		}
	}
	return steps
}
