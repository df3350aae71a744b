package budget

import (
	"math"
	"slices"
	"sync/atomic"
)

// Account is what one connection holds.
type Account struct {
	budget *Budget
	fixed  int64
	evict  func()

	progressAt                   atomic.Int64
	busy, spared, inLine, closed atomic.Bool

	// Guarded by the budget's lock.
	held, kept int64
	blocks     map[*Block]int // how often it holds each
	blockBytes int64
	grewAt     int64 // when it joined the line, or growth last added up to a modest account
	growth     int64 // granted since
	resting    int64 // its part of the budget's
	woken      chan struct{}
	asleep     bool
	// waiting holds from waitingSince until the account gets its turn, or leaves the line.
	waiting      bool
	waitingSince int64
}

// drawnWith returns what the account would draw from the budget if it held that much more.
func (a *Account) drawnWith(bytes int64) int64 { return max(0, a.held+bytes-a.kept-allowanceBytes) }

func (a *Account) size() int64 { return a.drawnWith(0) + a.blockBytes }

func (a *Account) stalled() bool {
	return !a.asleep && a.budget.clock.Load()-a.progressAt.Load() >= stallTicks
}

func (a *Account) wake() {
	select {
	case a.woken <- struct{}{}:
	default:
	}
}

func (a *Account) add(bytes int64) {
	if !a.closed.Load() {
		a.budget.draw(a.drawnWith(bytes) - a.drawnWith(0))
		a.held += bytes
		a.setResting(min(a.resting, a.drawnWith(0)))
	}
}

func (a *Account) setResting(bytes int64) {
	a.budget.resting += bytes - a.resting
	a.resting = bytes
}

func (a *Account) grant(bytes int64) {
	a.add(bytes)
	a.budget.unannounced += bytes
	a.growth += bytes
	if a.growth >= a.budget.forModestOne() {
		a.grewAt, a.growth = a.budget.clock.Load(), 0
	}
}

// Progress notes that the client has sent or taken something.
func (a *Account) Progress() {
	if now := a.budget.clock.Load(); now != a.progressAt.Load() {
		a.progressAt.Store(now)
	}
}

// SetBusy says whether the node is at work for the connection, which is not closed meanwhile.
func (a *Account) SetBusy(busy bool) {
	a.Progress()
	a.busy.Store(busy)
}

// SetSpared says whether the account is never to be closed for the sake of another.
func (a *Account) SetSpared(spared bool) { a.spared.Store(spared) }

// Add counts bytes without asking, or gives them back if negative.
func (a *Account) Add(bytes int) {
	a.budget.mu.Lock()
	defer a.budget.mu.Unlock()
	a.add(int64(bytes))
}

// Room returns the most that the account could be granted if the others held nothing.
func (a *Account) Room() int {
	a.budget.mu.Lock()
	defer a.budget.mu.Unlock()
	return int(min(a.budget.forOne()-a.size(), math.MaxInt/4))
}

// mayEverHave reports whether asking for more can have any success.
func (a *Account) mayEverHave(bytes int64) bool {
	return !a.closed.Load() && a.drawnWith(bytes) <= max(0, a.budget.forOne())
}

// fits reports whether the budget stays within level if the account gets more.
func (a *Account) fits(bytes, level int64) bool {
	return a.drawnWith(bytes)+a.blockBytes == 0 || a.totalWith(bytes) <= level
}

// totalWith returns what all accounts would draw if this one held that much more.
func (a *Account) totalWith(bytes int64) int64 {
	return a.budget.drawn + a.drawnWith(bytes) - a.drawnWith(0)
}

// fitsPatiently is fits for an account that could wait, and so gives way to the first in line.
func (a *Account) fitsPatiently(bytes int64) bool { return a.fits(bytes, a.patientLevel(bytes)) }

// patientLevel returns how much all accounts may draw if this one gets more without demanding it.
func (a *Account) patientLevel(bytes int64) int64 {
	b := a.budget
	// The first can count on all that the others may not have.
	others := b.forRestOfLine() + b.forPassing()
	level, firstWaits := max(b.forPatient(), min(b.room(), others+a.drawnWith(bytes))), false
	if len(b.line) > 0 && b.line[0] != a {
		first := b.line[0]
		level, firstWaits = min(b.forPatient(), b.forRestOfLine()+b.resting+first.drawnWith(0)), first.asleep
	}
	switch drawn := a.drawnWith(bytes); {
	case drawn <= smallBytes:
		return b.room()
	case drawn <= b.forModestOne():
		return level + b.forPassing()
	case firstWaits:
		return 0
	}
	return level
}

// Try grants bytes if they are to spare.
func (a *Account) Try(bytes int) bool {
	n := int64(bytes)
	a.budget.mu.Lock()
	defer a.budget.unlockAndAnnounce()
	// A little more lets a large request be answered, which frees what the line waits for.
	granted := a.mayEverHave(n) && (n <= smallBytes && a.fits(n, a.budget.room()) || a.fitsPatiently(n))
	if granted {
		a.grant(n)
	}
	return granted
}

// TryAhead is Try for bytes without which the account cannot give back what it holds.
func (a *Account) TryAhead(bytes int) bool {
	b, n := a.budget, int64(bytes)
	b.mu.Lock()
	defer b.unlockAndAnnounce()
	granted := a.mayEverHave(n) && (a.fits(n, b.forPatient()+b.forPassing()) || a.fitsPatiently(n))
	if granted {
		a.grant(n)
	}
	return granted
}

// Demand grants bytes, closing other connections if it must. It fails if those that have
// stalled or hold more do not have enough. With 0 it settles what Add has overdrawn.
func (a *Account) Demand(bytes int) bool {
	a.budget.mu.Lock()
	defer a.budget.unlockAndAnnounce()
	return a.demand(int64(bytes))
}

func (a *Account) demand(bytes int64) bool {
	for a.mayEverHave(bytes) {
		if a.fits(bytes, a.budget.room()) {
			a.grant(bytes)
			return true
		}
		size, stalledOver := a.drawnWith(bytes)+a.blockBytes, int64(hogBytes)
		if size <= smallBytes {
			stalledOver = 0
		}
		if !a.budget.evictFor(a, size, stalledOver, a.totalWith(bytes)-a.budget.room()) {
			break
		}
	}
	return false
}

// Wait grants bytes once they are to spare, or else by Demand. The account may be left in
// line, so that it can go on to get all it needs: LeaveLine must follow.
func (a *Account) Wait(bytes int) bool {
	b, n := a.budget, int64(bytes)
	b.mu.Lock()
	defer b.unlockAndAnnounce()
	if a.drawnWith(n) <= smallBytes && a.demand(n) {
		return true
	}
	for a.mayEverHave(n) {
		if !a.inLine.Load() && !a.fits(n, b.forRestOfLine()) {
			a.joinLine()
		}
		switch {
		case a.fitsPatiently(n):
			a.waiting = false
			a.grant(n)
			return true
		case !a.inLine.Load():
			a.joinLine()
		case !a.waiting:
			a.waiting, a.waitingSince = true, b.clock.Load()
		case b.clock.Load() >= max(a.waitingSince, b.movedAt)+patienceTicks:
			return a.demand(n)
		case b.line[0] != a: // it lacks only its turn
			a.sleep()
		case a.waitsForSleepers(n):
			return a.demand(n)
		case !b.evictFor(a, math.MaxInt64, hogBytes, 0):
			a.sleep()
		}
	}
	return false
}

// waitsForSleepers reports whether the first in line needs memory from those that wait behind
// it. Accounts at rest can bring that about, when they all ask again.
func (a *Account) waitsForSleepers(bytes int64) bool {
	stuck := a.drawnWith(bytes)
	for _, other := range a.budget.line {
		if other.asleep && other.drawnWith(0) > a.budget.forModestOne() { // or it may pass
			stuck += other.drawnWith(0)
		}
	}
	return stuck > a.patientLevel(bytes)
}

func (a *Account) joinLine() {
	if a.woken == nil {
		a.woken = make(chan struct{}, 1)
	}
	a.inLine.Store(true)
	a.setResting(0)
	b, place := a.budget, len(a.budget.line)
	a.grewAt = b.clock.Load()
	if place > 0 && b.line[0].asleep && a.drawnWith(0) > max(b.line[0].drawnWith(0), b.forRestOfLine()/2) {
		place = 0 // the first may be waiting for what this one holds
	}
	b.line = slices.Insert(b.line, place, a)
}

func (a *Account) sleep() {
	a.asleep = true
	a.budget.mu.Unlock()
	<-a.woken
	a.budget.mu.Lock()
	a.asleep = false
	a.Progress()
}

// LeaveLine says that the connection has what it waited for.
func (a *Account) LeaveLine() {
	if a.inLine.Load() {
		a.budget.mu.Lock()
		defer a.budget.mu.Unlock()
		a.budget.leaveLine(a)
	}
}

// Keep asks to keep that many of the account's bytes while the connection is idle, for
// reuse. They are never a reason to close it. If it fails, the connection must free them.
func (a *Account) Keep(bytes int) bool {
	b, kept := a.budget, max(0, int64(bytes)-allowanceBytes)
	b.mu.Lock()
	defer b.mu.Unlock()
	granted := !a.closed.Load() && b.kept-a.kept+kept <= b.forKeeping()
	if !granted {
		kept = 0
	}
	before := a.drawnWith(0)
	b.kept, a.kept = b.kept-a.kept+kept, kept
	b.draw(a.drawnWith(0) - before)
	return granted
}

// Close gives back all that the account holds. It is refused everything from then on.
func (a *Account) Close() {
	a.budget.mu.Lock()
	defer a.budget.mu.Unlock()
	a.close()
}

// Closed reports whether the account was closed, as it is before an eviction.
func (a *Account) Closed() bool { return a.closed.Load() }

func (a *Account) close() {
	b := a.budget
	if a.closed.Swap(true) {
		return
	}
	for block := range a.blocks {
		a.forget(block)
	}
	b.fixed, b.kept = b.fixed-a.fixed, b.kept-a.kept
	b.draw(-a.drawnWith(0))
	a.held, a.kept = 0, 0
	a.setResting(0)
	delete(b.accounts, a)
	b.leaveLine(a)
	a.wake()
}
