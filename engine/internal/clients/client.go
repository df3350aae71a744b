package clients

import (
	"cmp"
	"errors"
	"iter"
	"maps"

	"github.com/redoubt-kv/redoubt/engine/internal/btree"
	"github.com/redoubt-kv/redoubt/engine/internal/keyspace"
	"github.com/redoubt-kv/redoubt/engine/rdb"
)

// Client names a connection or a ticket across the cluster. Origin is its node.
type Client struct{ Origin, ID uint64 }

func compareClients(a, b Client) int {
	return cmp.Or(cmp.Compare(a.Origin, b.Origin), cmp.Compare(a.ID, b.ID))
}

func (who Client) encode(w *rdb.Writer) {
	w.Len(who.Origin)
	w.Len(who.ID)
}

func decodeClient(r *rdb.Reader) Client { return Client{r.Len(), r.Len()} }

func decodeDB(r *rdb.Reader) int {
	db := r.Len()
	if db >= keyspace.Databases {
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

// shrinkingMap is a map that gives memory back as it empties, which Go's own does not.
// The zero value is empty. Read m directly.
type shrinkingMap[K comparable, V any] struct {
	m    map[K]V
	peak int
}

func (s *shrinkingMap[K, V]) set(key K, value V) {
	if s.m == nil {
		s.m = map[K]V{}
	}
	s.m[key] = value
	s.peak = max(s.peak, len(s.m))
}

func (s *shrinkingMap[K, V]) remove(key K) {
	const smallest = 8 // Go allocates room for that many at once
	delete(s.m, key)
	if s.peak > smallest && len(s.m) < s.peak/2 {
		smaller := make(map[K]V, len(s.m))
		maps.Copy(smaller, s.m)
		s.m, s.peak = smaller, len(smaller)
	}
}
