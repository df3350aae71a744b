package core

import (
	"fmt"
	"slices"

	"github.com/redoubt-kv/redoubt/engine/internal/keyspace"
	"github.com/redoubt-kv/redoubt/engine/rdb"
)

// Value is what a key holds, unless that is a plain string. It is a pointer.
type Value interface {
	Type() string     // as TYPE replies
	Encoding() string // as OBJECT ENCODING replies
	// Size returns, in constant time, the bytes accounted to the value: close
	// to its live heap, yet a function of what a snapshot holds, never of
	// capacities or of how it came to be split.
	Size() int64
	// Clone returns an independent copy; either may be changed afterwards. A
	// large value shares its pieces until they are written. A snapshot may be
	// encoding the receiver meanwhile, so Clone may write to it only ownership
	// marks that Encode does not read.
	Clone() Value
	// RDBType is the type that Encode writes: one of RDB version 10, or, from
	// FirstPrivateType up, one of ours, which is stored where Redis skips it.
	RDBType() rdb.Type
	// Encode writes the value. Equal states give equal bytes.
	Encode(w *rdb.Writer)
}

// FirstPrivateType is the lowest RDB type that only Redoubt knows.
const FirstPrivateType rdb.Type = 128

// Noted is a Value with state that its RDB type has no place for.
type Noted interface {
	// Note returns that state, or nil in the common case. essential says that
	// it is data, which DUMP must carry too, and not just representation.
	Note() (note []byte, essential bool)
}

// Expirer is a Value whose elements have deadlines of their own. Commands
// never see an element that is past its deadline.
type Expirer interface {
	keyspace.Expirer
	// Expire removes the elements whose deadline is before c.Now, reports the
	// change, and removes key if nothing is left.
	Expire(c *Ctx, key []byte)
}

// Kind says how to read one sort of value back.
type Kind struct {
	Types []rdb.Type
	Level Level // the feature level that introduced it
	// Decode reads untrusted bytes. It calls Fail on the reader for anything
	// malformed, such as duplicates or an empty collection; its result is then
	// ignored.
	Decode func(d Decoding) Value
}

// Decoding is the input of Kind.Decode.
type Decoding struct {
	*rdb.Reader
	State *State // for its seed and settings
	Type  rdb.Type
	Note  []byte
	// Exact is set for our own snapshots: the value must come back exactly as
	// it was, whatever the settings are now. Otherwise they pick the encoding.
	Exact bool
	// Imported is set for another server's file, whose harmless flaws are mended.
	Imported bool

	allowance *allowance // nil for input that no client sent
}

// Entry reads a value of d.Type. The result is good only if d.Err is nil.
func (d Decoding) Entry() Entry {
	d.allowance.beginValue(d.Type)
	defer d.allowance.endValue()
	if d.Type == rdb.TypeString {
		if len(d.Note) > 0 && d.Exact {
			return NewEntry(&Buffer{d.Bytes()})
		}
		return Entry{Str: d.String()}
	}
	for _, kind := range d.State.Table.Kinds {
		if slices.Contains(kind.Types, d.Type) {
			return NewEntry(kind.Decode(d))
		}
	}
	d.Fail(fmt.Errorf("unknown value type %d", d.Type))
	return Entry{}
}
