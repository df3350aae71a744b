// Package render fills a Go text/template with config entries, all as of one revision.
// On a sharded cluster, that holds for the stores of each slot.
//
// A template names the stores and paths that it reads, so they are known only by
// running it. Values are inserted as text, and are never taken for templates.
package render

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"strings"
	"text/template"

	"github.com/redoubt-kv/redoubt/api/client"
)

// Limits.
const (
	MaxTemplateBytes = 1 << 20
	maxOutputBytes   = 64 << 20
	maxQueries       = 1000
)

var (
	// ErrMissing means that the template requires a store or an entry that does not exist.
	ErrMissing = errors.New("does not exist")

	errTooLong = fmt.Errorf("the output is over the limit of %d MiB", maxOutputBytes>>20)
	errStale   = errors.New("a store is newer than the revision being read")
)

// Query is the entries of a store whose paths start with a prefix.
type Query struct{ Store, Prefix string }

func (q Query) covers(other Query) bool {
	return q.Store == other.Store && strings.HasPrefix(other.Prefix, q.Prefix)
}

// Source answers a query, in the order of the paths, as of a revision. For revision 0 it
// answers as of now, and returns the store's revision, which is 0 if there is no store.
type Source func(ctx context.Context, q Query, revision int64) ([]client.Entry, int64, error)

// SourceError is a failure of the Source, as opposed to one of the template or its data.
type SourceError struct{ error }

func (e SourceError) Unwrap() error { return e.error }

// Template is a parsed template. It is not safe for concurrent use.
type Template struct{ parsed *template.Template }

// Parse checks a template's syntax and the names of its functions.
func Parse(name, text string) (*Template, error) {
	if strings.TrimSpace(text) == "" { // as a failed download leaves it
		return nil, fmt.Errorf("the template %s is empty", name)
	}
	parsed, err := template.New(name).Option("missingkey=error").Funcs(textFunctions()).Funcs(new(view).functions()).Parse(text)
	return &Template{parsed}, err
}

// Render returns the output, and the queries that it depends on. It returns those with
// an error too, since a change in them may mend it.
func (t *Template) Render(ctx context.Context, source Source) ([]byte, []Query, error) {
	v := &view{ctx: ctx, source: source, revisions: map[int]int64{}, known: map[string]bool{}}
	t.parsed.Funcs(v.functions())
	for {
		var out limitedBuffer
		v.queries, v.answers = nil, nil
		err := t.parsed.Execute(&out, nil)
		if err == nil {
			return out.data.Bytes(), v.queries, nil
		}
		if !errors.Is(err, errStale) {
			return nil, v.queries, err
		}
	}
}

type limitedBuffer struct{ data bytes.Buffer }

func (b *limitedBuffer) Write(p []byte) (int, error) {
	if b.data.Len()+len(p) > maxOutputBytes {
		return 0, errTooLong
	}
	return b.data.Write(p)
}
