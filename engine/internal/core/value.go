package core

import (
	"github.com/redoubt-kv/redoubt/engine/internal/num"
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
	// NextDeadline returns, cheaply, the earliest deadline, or 0.
	NextDeadline() int64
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

// Entry is a key's value and deadline.
type Entry struct {
	Str      string // the value, if Value returns nil
	Deadline int64  // the last Unix millisecond in which the key exists, or 0
	Access   uint32 // a packed Usage; Put fills it in if it is 0
	borrowed bool   // Str is part of a command or of a block, and is copied to be stored
	box      *box
}

// box keeps what only a Value needs out of the entries of plain strings.
type box struct {
	value      Value
	generation uint64 // the value is shared with a view unless this is the State's
	size       int64  // as last accounted
	deadline   int64  // as last indexed, for an Expirer
	pinned     bool   // the value is Numbered
}

// NewEntry returns an entry holding v, which nothing else may hold.
func NewEntry(v Value) Entry { return Entry{box: &box{value: v, generation: unshared}} }

const unshared = ^uint64(0)

// Value returns the entry's value for reading, or nil for a plain string.
func (e Entry) Value() Value {
	if e.box == nil {
		return nil
	}
	return e.box.value
}

// Clone returns an independent copy, to store under another key.
func (e Entry) Clone() Entry {
	if e.box != nil {
		e.box = NewEntry(e.box.value.Clone()).box
	}
	return e
}

// Type returns the entry's type as TYPE replies.
func (e Entry) Type() string {
	if e.box == nil {
		return "string"
	}
	return e.box.value.Type()
}

// Encoding returns the entry's representation as OBJECT ENCODING replies.
func (e Entry) Encoding() string {
	const maxEmbedded = 44
	if e.box != nil {
		return e.box.value.Encoding()
	}
	if _, ok := num.ParseInt(e.Str); ok {
		return "int"
	}
	if len(e.Str) <= maxEmbedded {
		return "embstr"
	}
	return "raw"
}

// Bytes accounted for the keyspace's own structures.
const (
	EmptyBytes    = 8 << 10 // a State without keys
	EntryBytes    = 68
	boxBytes      = 48
	DeadlineBytes = 36
)

// Size returns the bytes accounted to the entry under a key of keyLen bytes.
func (e Entry) Size(keyLen int) int64 {
	size := EntryBytes + Allocated(keyLen) + Allocated(len(e.Str))
	if e.box != nil {
		size += boxBytes + e.box.size
	}
	if e.Deadline != 0 {
		size += DeadlineBytes
	}
	return size
}

// Allocated estimates the heap taken by an allocation of n bytes.
func Allocated(n int) int64 { return int64(n+n/16+7) &^ 7 }
