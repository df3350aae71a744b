// Package budget shares out the memory that a node has for its connections.
//
// Each connection has an Account. Its first bytes are always granted, so that small
// commands are answered whatever the others hold. For more there are three ways to ask:
//
//	Try     for work that can be put off; refuses while memory is short. TryAhead passes the line
//	Wait    for a connection's own goroutine, holding no lock; waits in line
//	Demand  for work that cannot be put off; closes connections that hold more
//
// Those who Wait may hold part of what they need, as half a request does. So that they
// cannot all be stuck, together they get only a part of the memory, and the first in line
// gets the rest. It keeps that place only while it goes on growing, so a slow client holds
// up nobody by more than the memory that it has.
//
// Everything is safe for concurrent use. Time is what Tick makes it. There is one lock,
// Budget.mu. Nothing else is locked while it is held, and no callback is made.
package budget

import (
	"math"
	"slices"
	"sync"
	"sync/atomic"
)

const (
	// ConnectionBytes is what an idle connection costs, with its stack and its allowance.
	ConnectionBytes = 24 << 10
	// allowanceBytes are never refused to an account.
	allowanceBytes = 8 << 10
	// An account of up to smallBytes need not stand in line.
	smallBytes = 32 << 10

	// An account that has shown no progress for stallTicks gives way if it has over hogBytes. With
	// less it does only to a small account, as a blocked client may hold a little through no fault of its own.
	stallTicks, hogBytes = 3, 256 << 10
	// An account that hardly grows for restTicks is at rest: it waits for its client, not for memory.
	restTicks = 2
	// Once the line has stood still for patienceTicks, waiting turns into demanding.
	patienceTicks = 10

	// announcedBytes are granted between two calls of makeRoom.
	announcedBytes = 1 << 20
)

// Budget is one node's memory for its connections.
type Budget struct {
	limit    int64
	makeRoom func(bytes int64)
	clock    atomic.Int64
	crowded  atomic.Bool

	mu       sync.Mutex
	accounts map[*Account]struct{}
	line     []*Account
	movedAt  int64 // when the first in line last left it, having had its turn
	// The limit covers these four.
	fixed, kept, aside, drawn int64
	resting                   int64 // the part of drawn that accounts at rest hold
	unannounced               int64
}

// New returns a budget of limit bytes. makeRoom, if not nil, is told before large allocations.
func New(limit int64, makeRoom func(bytes int64)) *Budget {
	return &Budget{limit: limit, makeRoom: makeRoom, accounts: map[*Account]struct{}{}}
}

// MaxConnections returns how many connections leave half of a budget for their work.
func MaxConnections(limit int64) int { return int(min(limit/2/ConnectionBytes, math.MaxInt32)) }

// Admits reports whether another connection of that cost stays within MaxConnections.
func (b *Budget) Admits(fixedBytes int64) bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.fixed+fixedBytes <= b.limit/2
}

// room is what accounts can draw. The functions below divide it.
func (b *Budget) room() int64 { return b.limit - b.fixed - b.kept - b.aside }

func (b *Budget) forOne() int64        { return b.room() - b.room()/4 }
func (b *Budget) forPatient() int64    { return b.room() - b.room()/8 } // the rest is for Demand
func (b *Budget) forRestOfLine() int64 { return b.room() / 4 }
func (b *Budget) forPassing() int64    { return b.room() / 16 } // by modest accounts
func (b *Budget) forModestOne() int64  { return b.room() / 64 }
func (b *Budget) forKeeping() int64    { return b.limit / 8 }

// Used returns the bytes in use, and their limit.
func (b *Budget) Used() (used, limit int64) {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.fixed + b.kept + b.aside + b.drawn, b.limit
}

// Crowded reports whether connections should hold no more than they must.
func (b *Budget) Crowded() bool { return b.crowded.Load() }

// Tick advances time by a second. aside is what the node now holds for its connections
// outside their accounts.
func (b *Budget) Tick(aside int64) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.clock.Add(1)
	b.aside = aside
	for a := range b.accounts {
		if !a.asleep && b.clock.Load()-a.grewAt >= restTicks {
			b.leaveLine(a)
			a.setResting(a.drawnWith(0))
		}
	}
	for _, a := range b.line {
		a.wake()
	}
}

// Open returns the account of a connection that costs fixedBytes by existing. evict must
// close the connection. It is called without any lock of this package, and must not wait.
func (b *Budget) Open(fixedBytes int64, evict func()) *Account {
	a := &Account{budget: b, fixed: fixedBytes, evict: evict}
	a.Progress()
	b.mu.Lock()
	defer b.mu.Unlock()
	b.accounts[a] = struct{}{}
	b.fixed += fixedBytes
	return a
}

func (b *Budget) draw(bytes int64) {
	b.drawn += bytes
	if crowded := b.drawn > b.forRestOfLine(); crowded != b.crowded.Load() {
		b.crowded.Store(crowded)
	}
	if bytes < 0 && len(b.line) > 0 {
		b.line[0].wake()
	}
}

// unlockAndAnnounce ends a call that may have granted memory.
func (b *Budget) unlockAndAnnounce() {
	bytes := b.unannounced
	if bytes < announcedBytes || b.makeRoom == nil {
		b.mu.Unlock()
		return
	}
	b.unannounced = 0
	b.mu.Unlock()
	b.makeRoom(bytes)
}

// evictFor closes the largest account among those that hold more than over, or have stalled
// with more than stalledOver, unless all of them together hold less than needed. It reports
// whether it did, and lets go of mu meanwhile.
func (b *Budget) evictFor(asker *Account, over, stalledOver, needed int64) bool {
	var victim *Account
	for a := range b.accounts {
		// Closing a busy connection would free nothing yet.
		givesWay := a != asker && !a.busy.Load() && !a.spared.Load() && (a.size() > over || a.size() > stalledOver && a.stalled())
		if !givesWay {
			continue
		}
		needed -= a.size()
		if victim == nil || a.size() > victim.size() {
			victim = a
		}
	}
	if victim == nil || needed > 0 {
		return false
	}
	victim.close()
	b.mu.Unlock()
	defer b.mu.Lock()
	victim.evict()
	return true
}

func (b *Budget) leaveLine(a *Account) {
	if !a.inLine.Swap(false) {
		return
	}
	if b.line[0] == a && !a.waiting {
		b.movedAt = b.clock.Load()
	}
	a.waiting = false
	b.line = slices.DeleteFunc(b.line, func(other *Account) bool { return other == a })
	if len(b.line) > 0 {
		b.line[0].wake()
	}
}
