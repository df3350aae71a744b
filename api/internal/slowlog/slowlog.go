// Package slowlog keeps a node's latest slow commands. A Log is safe for
// concurrent use, and keeps only shortened copies of the arguments. Nothing else is locked
// while its lock is held.
package slowlog

import (
	"fmt"
	"slices"
	"sync"
	"time"
)

// What an entry keeps of a command.
const maxArgs, maxArgBytes = 32, 128

// Entry is one slow command.
type Entry struct {
	ID         int64
	At         time.Time
	Took       time.Duration
	Args       []string
	Addr, Name string // of the client
}

// Log is the slow log. The zero value keeps nothing until SetLimit.
type Log struct {
	mu      sync.Mutex
	entries []Entry // oldest first
	limit   int
	nextID  int64
}

// Add records a command that has just ended.
func (l *Log) Add(args [][]byte, took time.Duration, addr, name string) {
	e := Entry{At: time.Now(), Took: took, Args: shorten(args), Addr: addr, Name: name}
	l.mu.Lock()
	defer l.mu.Unlock()
	e.ID, l.nextID = l.nextID, l.nextID+1
	l.entries = append(l.entries, e)
	l.trim()
}

func shorten(args [][]byte) (short []string) {
	for i, arg := range args {
		switch {
		case i == maxArgs-1 && len(args) > maxArgs:
			return append(short, fmt.Sprintf("... (%d more arguments)", len(args)-i))
		case len(arg) > maxArgBytes:
			short = append(short, fmt.Sprintf("%s... (%d more bytes)", arg[:maxArgBytes], len(arg)-maxArgBytes))
		default:
			short = append(short, string(arg))
		}
	}
	return short
}

// SetLimit sets how many entries are kept.
func (l *Log) SetLimit(entries int) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.limit = entries
	l.trim()
}

func (l *Log) trim() {
	excess := max(0, len(l.entries)-l.limit)
	clear(l.entries[:excess])
	l.entries = l.entries[excess:]
}

// Latest returns up to n entries, newest first.
func (l *Log) Latest(n int) []Entry {
	l.mu.Lock()
	defer l.mu.Unlock()
	latest := slices.Clone(l.entries[max(0, len(l.entries)-n):])
	slices.Reverse(latest)
	return latest
}

// Len returns the number of entries.
func (l *Log) Len() int {
	l.mu.Lock()
	defer l.mu.Unlock()
	return len(l.entries)
}

// Reset drops all entries.
func (l *Log) Reset() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.entries = nil
}
