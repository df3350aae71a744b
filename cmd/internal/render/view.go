package render

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"text/template"

	"github.com/redis/go-redis/v9"

	"github.com/redoubt-kv/redoubt/api/client"
	"github.com/redoubt-kv/redoubt/engine/slot"
)

// view reads stores as of one revision. All stores draw revisions from one counter, so
// the highest of their current ones is an instant at which each was up to date. A store
// that raises it makes what was read before stale, which each can do only once.
//
// On a sharded cluster each shard has its own counter. That shows when one has not reached
// another's revision, and from then on only the stores of a slot share theirs.
type view struct {
	ctx       context.Context
	source    Source
	sharded   bool
	revisions map[int]int64   // by counterOf
	known     map[string]bool // the stores that revisions accounts for

	queries []Query
	answers [][]client.Entry // to queries, but for a last one that failed
}

// entry is what ls and tree list.
type entry struct {
	// Key is the part of Path below the folder.
	Key, Path, Value string
}

func (v *view) functions() template.FuncMap {
	return template.FuncMap{"key": v.key, "keyOrDefault": v.keyOrDefault, "keyExists": v.keyExists, "ls": v.ls, "tree": v.tree}
}

func (v *view) key(store, path string) (string, error) {
	value, found, err := v.lookUp(store, path)
	if err == nil && !found {
		err = fmt.Errorf("the entry %q of %q %w", path, store, ErrMissing)
	}
	return value, err
}

func (v *view) keyOrDefault(store, path, fallback string) (string, error) {
	value, found, err := v.lookUp(store, path)
	if !found {
		value = fallback
	}
	return value, err
}

func (v *view) keyExists(store, path string) (bool, error) {
	_, found, err := v.lookUp(store, path)
	return found, err
}

func (v *view) ls(store, folder string) ([]entry, error) {
	entries, err := v.tree(store, folder)
	return slices.DeleteFunc(entries, func(e entry) bool { return strings.Contains(e.Key, "/") }), err
}

// tree leaves out the empty entries that mark folders in Consul.
func (v *view) tree(store, folder string) ([]entry, error) {
	if folder != "" && !strings.HasSuffix(folder, "/") {
		folder += "/"
	}
	listed, err := v.list(Query{store, folder})
	entries := []entry{} // toJSON would print nil as null
	for _, e := range listed {
		if e.Value != "" || !strings.HasSuffix(e.Path, "/") {
			entries = append(entries, entry{Key: e.Path[len(folder):], Path: e.Path, Value: e.Value})
		}
	}
	return entries, err
}

func (v *view) lookUp(store, path string) (value string, found bool, _ error) {
	listed, err := v.list(Query{store, path})
	if len(listed) == 0 || listed[0].Path != path {
		return "", false, err
	}
	return listed[0].Value, true, nil
}

// list asks the source, unless an earlier answer holds this one.
func (v *view) list(q Query) ([]client.Entry, error) {
	i := slices.IndexFunc(v.queries, func(earlier Query) bool { return earlier.covers(q) })
	if i >= 0 {
		return withPrefix(v.answers[i], q.Prefix), nil
	}
	if len(v.queries) == maxQueries {
		return nil, fmt.Errorf("over the limit of %d separate paths and folders: list their folder with tree first", maxQueries)
	}
	v.queries = append(v.queries, q)
	entries, err := v.fetch(q)
	if err == nil {
		v.answers = append(v.answers, entries)
	}
	return entries, err
}

// counterOf returns the same for stores that are taken to share their counter.
func (v *view) counterOf(store string) int {
	if !v.sharded {
		return 0
	}
	return slot.Of([]byte(store))
}

func (v *view) fetch(q Query) ([]client.Entry, error) {
	counter := v.counterOf(q.Store)
	if !v.known[q.Store] {
		entries, revision, err := v.source(v.ctx, q, 0)
		switch {
		case err != nil:
			return nil, SourceError{err}
		case revision == 0: // a mistyped name, or a cluster that awaits its restore, must not pass for an empty store
			return nil, fmt.Errorf("the store %q %w", q.Store, ErrMissing)
		}
		v.known[q.Store] = true
		if revision > v.revisions[counter] {
			v.revisions[counter] = revision
			if len(v.answers) > 0 {
				return nil, errStale
			}
			return entries, nil
		}
	}
	entries, _, err := v.source(v.ctx, q, v.revisions[counter])
	if !v.sharded && redis.HasErrorPrefix(err, "revision is in the future") {
		v.sharded = true
		clear(v.revisions)
		clear(v.known)
		return nil, errStale
	}
	if err != nil {
		return nil, SourceError{err}
	}
	return entries, nil
}

func withPrefix(sorted []client.Entry, prefix string) []client.Entry {
	start, _ := slices.BinarySearchFunc(sorted, prefix, func(e client.Entry, path string) int { return strings.Compare(e.Path, path) })
	end := start
	for end < len(sorted) && strings.HasPrefix(sorted[end].Path, prefix) {
		end++
	}
	return sorted[start:end]
}
