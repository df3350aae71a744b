package core

import (
	"cmp"
	"errors"
	"fmt"
	"iter"
	"slices"

	"github.com/redoubt-kv/redoubt/engine/internal/btree"
	"github.com/redoubt-kv/redoubt/engine/rdb"
)

// Client names a connection or a ticket across the cluster.
type Client struct{ Origin, ID uint64 }

func compareClients(a, b Client) int {
	return cmp.Or(cmp.Compare(a.Origin, b.Origin), cmp.Compare(a.ID, b.ID))
}

func (who Client) encode(w *rdb.Writer) {
	w.Len(who.Origin)
	w.Len(who.ID)
}

func decodeClient(r *rdb.Reader) Client { return Client{r.Len(), r.Len()} }

// Repeat reads a count and calls read that often, or until the reader fails.
func Repeat(r *rdb.Reader, read func()) {
	for n := r.Len(); n > 0 && r.Err() == nil; n-- {
		read()
	}
}

func decodeDB(r *rdb.Reader) int {
	db := r.Len()
	if db >= Databases {
		r.Fail(errors.New("database number out of range"))
		return 0
	}
	return int(db)
}

func encodeBool(w *rdb.Writer, b bool) {
	if b {
		w.Byte(1)
	} else {
		w.Byte(0)
	}
}

// clientTable holds a *V for each client, in the order of compareClients.
type clientTable[V any] struct{ *btree.Tree[clientRow] }

// clientRow is not generic, as every package that imports this one compiles each kind of tree anew.
type clientRow struct {
	who   Client
	value any
}

func newClientTable[V any]() clientTable[V] {
	return clientTable[V]{btree.New(func(a, b clientRow) bool { return compareClients(a.who, b.who) < 0 })}
}

func (t clientTable[V]) get(who Client) *V {
	row, _ := t.Get(clientRow{who: who})
	value, _ := row.value.(*V)
	return value
}

func (t clientTable[V]) set(who Client, value *V) { t.Set(clientRow{who, value}) }

// take removes and returns the client's value, or nil.
func (t clientTable[V]) take(who Client) *V {
	row, _ := t.Delete(clientRow{who: who})
	value, _ := row.value.(*V)
	return value
}

func (t clientTable[V]) all() iter.Seq2[Client, *V] {
	return func(yield func(Client, *V) bool) {
		t.Scan(func(row clientRow) bool { return yield(row.who, row.value.(*V)) })
	}
}

// ofOrigins iterates over the clients of the origins from first to last.
func (t clientTable[V]) ofOrigins(first, last uint64) iter.Seq[Client] {
	return func(yield func(Client) bool) {
		t.Ascend(clientRow{who: Client{Origin: first}}, func(row clientRow) bool {
			return row.who.Origin <= last && yield(row.who)
		})
	}
}

func (s *State) release(who Client) {
	s.watches.release(who)
	s.waiters.release(who)
	s.subscriptions.release(who)
}

// clientsOf iterates over those who hold watches, a wait or subscriptions, on the origins from first to last.
func (s *State) clientsOf(first, last uint64) [3]iter.Seq[Client] {
	return [...]iter.Seq[Client]{
		s.watches.byClient.ofOrigins(first, last),
		s.waiters.byClient.ofOrigins(first, last),
		s.subscriptions.byClient.ofOrigins(first, last),
	}
}

// DropOrigin releases all clients of a node that restarted or is gone. It comes
// just before Begin, which serves those who stood in line behind them, and could
// otherwise hand a lock to one of the dead.
func (s *State) DropOrigin(origin uint64) { s.dropOrigins(origin, origin) }

func (s *State) dropOrigins(first, last uint64) {
	var dropped []Client
	for _, clients := range s.clientsOf(first, last) {
		dropped = slices.AppendSeq(dropped, clients)
	}
	slices.SortFunc(dropped, compareClients) // the order in which lines move on
	for _, who := range dropped {
		s.release(who)
	}
}

// HasClients reports whether DropOrigin would release anything.
func (s *State) HasClients(origin uint64) bool {
	for _, clients := range s.clientsOf(origin, origin) {
		for range clients {
			return true
		}
	}
	return false
}

// clientsPerShare divides Shares.Clients into what one connection may take for
// its watches, and again for its subscriptions, and for a blocked command.
const clientsPerShare = 8

func (s *State) clientBytes() int64 { return s.watches.bytes + s.waiters.bytes + s.subscriptions.bytes }

// holding is a kind of state that a connection keeps in the cluster, as errors name it.
type holding string

const (
	heldWatches       holding = "watches"
	heldSubscriptions holding = "subscriptions"
	heldWait          holding = "blocked command"
)

// admit returns an error unless what a connection holds, which takes that many bytes, may grow.
// The last part of the share is kept for small sets of watches, by which locks are renewed and released.
func (c *Ctx) admit(what holding, bytes, growth int64) error {
	const smallWatchBytes = 4 << 10
	share, own := c.Shares().Clients, c.Shares().Clients/clientsPerShare
	if what != heldWatches || bytes+growth > smallWatchBytes {
		share -= own
	}
	switch {
	case growth == 0:
	case bytes+growth > own:
		return Error(fmt.Sprintf("OOM command not allowed: one connection's %s may take at most %d bytes", what, own))
	case c.clientBytes()+growth > share:
		return Error(fmt.Sprintf("OOM command not allowed: all watches, subscriptions and blocked commands may take at most %d bytes", share))
	}
	c.announce(growth)
	return nil
}
