package rdb

import (
	"errors"
	"fmt"
	"math"
	"strconv"
)

// The kinds of node in a TypeListQuicklist2.
const (
	nodePlain  = 1 // one large element
	nodePacked = 2 // a listpack
)

// Lengths of a TypeZSet's text score that stand for a value instead.
const (
	scoreNaN    = 253
	scorePosInf = 254
	scoreNegInf = 255
)

var (
	errNaN     = errors.New("score is not a number")
	errOddPair = errors.New("last entry lacks its value")
)

// List reads a list of type t, in any encoding, and calls add for each element
// in file order.
//
// Like Set, Hash and SortedSet, it validates as it goes: if Err is not nil
// afterwards, discard what add received. add may call Fail, which ends the
// calls, but must not read from r. Whether the collection is empty or has
// duplicates is for the caller to check.
func (r *Reader) List(t Type, add func(elem []byte)) {
	switch t {
	case TypeList:
		r.repeat(func() { r.single(add) })
	case TypeListZiplist:
		r.packed("ziplist", walkZiplist, add)
	case TypeListQuicklist:
		r.repeat(func() { r.packed("ziplist", walkZiplist, add) })
	case TypeListQuicklist2:
		r.repeat(func() { r.quicklistNode(add) })
	default:
		r.failType(t, "list")
	}
}

// Set reads a set of type t and calls add for each member. See List.
func (r *Reader) Set(t Type, add func(member []byte)) {
	switch t {
	case TypeSet:
		r.repeat(func() { r.single(add) })
	case TypeSetIntset:
		r.packed("intset", walkIntset, add)
	case TypeSetListpack:
		r.packed("listpack", walkListpack, add)
	default:
		r.failType(t, "set")
	}
}

// Hash reads a hash of type t and calls add for each field. See List.
func (r *Reader) Hash(t Type, add func(field, value []byte)) {
	switch t {
	case TypeHash:
		field := []byte{}
		r.repeat(func() {
			field = r.appendString(field[:0])
			r.single(func(value []byte) { add(field, value) })
		})
	case TypeHashZipmap:
		r.packedPairs("zipmap", walkZipmap, add)
	case TypeHashZiplist:
		r.packedPairs("ziplist", walkZiplist, add)
	case TypeHashListpack:
		r.packedPairs("listpack", walkListpack, add)
	default:
		r.failType(t, "hash")
	}
}

// SortedSet reads a sorted set of type t and calls add for each member. File
// order need not be score order. No score is NaN. See List.
func (r *Reader) SortedSet(t Type, add func(member []byte, score float64)) {
	checked := func(member []byte, score float64) {
		if math.IsNaN(score) {
			r.Fail(errNaN)
		}
		if r.err == nil {
			add(member, score)
		}
	}
	fromText := func(member, score []byte) { checked(member, parseScore(score)) }
	switch t {
	case TypeZSet:
		r.scoredMembers(r.textScore, checked)
	case TypeZSet2:
		r.scoredMembers(r.Double, checked)
	case TypeZSetZiplist:
		r.packedPairs("ziplist", walkZiplist, fromText)
	case TypeZSetListpack:
		r.packedPairs("listpack", walkListpack, fromText)
	default:
		r.failType(t, "sorted set")
	}
}

func (r *Reader) failType(t Type, kind string) {
	r.Fail(fmt.Errorf("type %d is not a %s", t, kind))
}

// repeat reads a count and calls item that often. Every item consumes input,
// so a false count ends in an error rather than a long loop.
func (r *Reader) repeat(item func()) {
	for n := r.Len(); n > 0 && r.err == nil; n-- {
		item()
	}
}

// single passes the next string to add.
func (r *Reader) single(add func([]byte)) {
	if s := r.viewString(); r.err == nil {
		add(s)
	}
}

// packed passes each entry of the blob in the next string to add.
func (r *Reader) packed(name string, walk walker, add func([]byte)) {
	r.single(func(blob []byte) {
		err := walk(blob, func(entry []byte) bool {
			r.ask(0)
			if r.err == nil {
				add(entry)
			}
			return r.err == nil
		})
		if err != nil {
			r.Fail(fmt.Errorf("corrupt %s: %w", name, err))
		}
	})
}

// packedPairs is packed for entries that come in twos.
func (r *Reader) packedPairs(name string, walk walker, add func(first, second []byte)) {
	first, pending := []byte{}, false
	r.packed(name, walk, func(entry []byte) {
		if pending {
			add(first, entry)
		} else {
			first = append(first[:0], entry...)
		}
		pending = !pending
	})
	if pending {
		r.Fail(fmt.Errorf("corrupt %s: %w", name, errOddPair))
	}
}

func (r *Reader) quicklistNode(add func([]byte)) {
	switch kind := r.Len(); kind {
	case nodePlain:
		r.single(add)
	case nodePacked:
		r.packed("listpack", walkListpack, add)
	default:
		r.Fail(fmt.Errorf("unknown kind of quicklist node %d", kind))
	}
}

func (r *Reader) scoredMembers(score func() float64, add func([]byte, float64)) {
	member := []byte{}
	r.repeat(func() {
		member = r.appendString(member[:0])
		add(member, score())
	})
}

func (r *Reader) textScore() float64 {
	switch n := r.Byte(); n {
	case scoreNaN:
		return math.NaN()
	case scorePosInf:
		return math.Inf(1)
	case scoreNegInf:
		return math.Inf(-1)
	default:
		return parseScore(r.view(uint64(n)))
	}
}

// parseScore returns NaN for text that is no number. One that is too large
// becomes infinite, as in Redis.
func parseScore(s []byte) float64 {
	score, err := strconv.ParseFloat(string(s), 64)
	if errors.Is(err, strconv.ErrSyntax) {
		return math.NaN()
	}
	return score
}
