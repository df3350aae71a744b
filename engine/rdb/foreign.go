package rdb

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"strconv"
)

// This file has what only other servers' files hold.

// OpSlotInfo is followed by three lengths: a cluster slot, and its counts of keys.
const OpSlotInfo = 0xF4

// TimedLayout is a way to store a hash whose fields have deadlines. It is no
// Type, as Redis and Valkey give one number to different layouts.
type TimedLayout int

// The layouts.
const (
	NotTimed            TimedLayout = iota
	TimedTableDraft                 // Redis 7.4's release candidates: deadline, field, value
	TimedListpackDraft              // the same: a listpack of field, value, deadline
	TimedTable                      // the earliest deadline, then TimedTableDraft counting from just before that
	TimedListpack                   // the earliest deadline, then TimedListpackDraft
	TimedTableForValkey             // field, value, and the deadline as Millis or -1
)

// TimedLayoutOf returns the layout that t stands for in a file of Redis or of Valkey.
func TimedLayoutOf(t Type, valkey bool) TimedLayout {
	const first = 22
	switch {
	case valkey && t == first:
		return TimedTableForValkey
	case !valkey && t >= first && t < first+4:
		return TimedTableDraft + TimedLayout(t-first)
	}
	return NotTimed
}

// TimedHash reads a hash and calls add for each field, with its deadline in Unix
// milliseconds, or 0. See List.
func (r *Reader) TimedHash(layout TimedLayout, add func(field, value []byte, deadline int64)) {
	var origin int64
	if layout == TimedTable || layout == TimedListpack {
		origin = r.Millis() - 1
	}
	if layout == TimedListpack || layout == TimedListpackDraft {
		r.timedListpack(add)
		return
	}
	r.repeat(func() {
		var deadline int64
		if layout != TimedTableForValkey {
			if deadline = int64(r.Len()); deadline != 0 {
				deadline += origin
			}
		}
		field, value := r.Bytes(), r.Bytes()
		if layout == TimedTableForValkey {
			if stored := r.Millis(); stored != -1 {
				deadline = max(stored, 1)
			}
		}
		if r.err == nil {
			add(field, value, deadline)
		}
	})
}

func (r *Reader) timedListpack(add func(field, value []byte, deadline int64)) {
	var pair [][]byte
	r.packed("listpack", walkListpack, func(entry []byte) {
		if len(pair) < 2 {
			pair = append(pair, bytes.Clone(entry))
		} else if deadline, err := strconv.ParseInt(string(entry), 10, 64); err != nil {
			r.Fail(errors.New("corrupt listpack: a field's deadline is not a number"))
		} else {
			add(pair[0], pair[1], deadline)
			pair = pair[:0]
		}
	})
	if len(pair) > 0 {
		r.Fail(fmt.Errorf("corrupt listpack: %w", errOddPair))
	}
}

// ModuleName reads the ID that begins a module's value or data, and returns the
// name in it: nine characters of six bits, above ten bits of version.
func (r *Reader) ModuleName() string {
	const alphabet = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789-_"
	id, name := r.Len(), make([]byte, 9)
	for i := range name {
		name[i] = alphabet[id>>(58-6*i)&63]
	}
	return string(name)
}

// SkipModuleData reads the tagged items that follow a module's ID.
func (r *Reader) SkipModuleData() {
	const end, signed, unsigned, float, double, text = 0, 1, 2, 3, 4, 5
	for tag := r.Len(); tag != end; tag = r.Len() {
		switch tag {
		case signed, unsigned:
			r.Len()
		case float:
			r.view(4)
		case double:
			r.view(8)
		case text:
			r.viewString()
		default:
			r.Fail(fmt.Errorf("unknown item %d in a module's data", tag))
		}
	}
}

// Cause is Err without the offset.
func (r *Reader) Cause() error { return errors.Unwrap(r.err) }

// Rest returns what follows the bytes consumed, and ends the use of r.
func (r *Reader) Rest() io.Reader { return rest{&r.in} }

type rest struct{ in *input }

func (r rest) Read(p []byte) (int, error) {
	if err := r.in.fill(); err != nil {
		return 0, err
	}
	return copy(p, r.in.take(min(len(p), r.in.buffered()))), nil
}
