package core

import (
	"strings"
	"unsafe"

	"github.com/redoubt-kv/redoubt/engine/internal/dict"
)

// StringEntry returns an entry of value, to Put before value changes. Put makes the copy.
func StringEntry(value []byte, deadline int64) Entry {
	return Entry{Str: unsafe.String(unsafe.SliceData(value), len(value)), Deadline: deadline, borrowed: true}
}

// gather is the keyspace's dict.Gatherer.
func (e *Entry) gather() (key bool, text *string) {
	if e.gathersStr() {
		text, e.borrowed = &e.Str, true
	}
	return e.gathersKey(), text
}

func (e *Entry) gathersStr() bool { return e.box == nil && len(e.Str) <= dict.MaxGatherBytes }

// gathersKey is false if an index of deadlines may share the key.
func (e *Entry) gathersKey() bool { return e.box == nil && e.Deadline == 0 }

// gatheredBytes returns at least what the entry and its key take in a block.
func (e *Entry) gatheredBytes(key []byte) (n int) {
	if e.gathersStr() {
		n = len(e.Str)
	}
	if e.gathersKey() && len(key) <= dict.MaxGatherBytes {
		n += len(key)
	}
	return n
}

// unborrow gives the entry a string of its own.
func (e *Entry) unborrow() {
	if e.borrowed {
		e.Str, e.borrowed = strings.Clone(e.Str), false
	}
}
