package core

import (
	"cmp"
	"errors"
	"maps"
	"slices"

	"github.com/redoubt-kv/redoubt/engine/rdb"
)

// Client names a connection or a ticket across the cluster.
type Client struct{ Origin, ID uint64 }

func sortedClients[V any](m map[Client]V) []Client {
	return slices.SortedFunc(maps.Keys(m), func(a, b Client) int {
		return cmp.Or(cmp.Compare(a.Origin, b.Origin), cmp.Compare(a.ID, b.ID))
	})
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

// roster is a set of clients for each name, without empty sets.
type roster map[string]map[Client]struct{}

// add reports whether who is new under name.
func (r roster) add(name string, who Client) bool {
	if r[name] == nil {
		r[name] = map[Client]struct{}{}
	}
	_, had := r[name][who]
	r[name][who] = struct{}{}
	return !had
}

func (r roster) remove(name string, who Client) {
	if delete(r[name], who); len(r[name]) == 0 {
		delete(r, name)
	}
}

func (s *State) clientBytes() int64 { return 0 }
