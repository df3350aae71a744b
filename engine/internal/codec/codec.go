// Package codec holds the patterns that Redoubt's own snapshot records share. It has no state.
package codec

import (
	"bytes"

	"github.com/redoubt-kv/redoubt/engine/rdb"
)

// Repeat reads a count and calls read that often. It stops once the reader has failed,
// so a damaged count cannot keep it busy.
func Repeat(r *rdb.Reader, read func()) {
	for n := r.Len(); n > 0 && r.Err() == nil; n-- {
		read()
	}
}

// EncodeNow runs encode at once, and returns a function that writes those bytes later.
// That freezes state which is too small to be worth copy-on-write.
func EncodeNow(encode func(w *rdb.Writer)) func(w *rdb.Writer) {
	var buf bytes.Buffer
	w := rdb.NewWriter(&buf)
	encode(w)
	_ = w.Flush() // a bytes.Buffer does not fail
	return func(w *rdb.Writer) { w.Raw(buf.Bytes()) }
}
