// Package stats counts what a node's clients do. All of it is safe for concurrent
// use. Counting a command that succeeds takes two atomic additions and no lock.
package stats

import (
	"maps"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"
)

// Scripts can invent error codes, so only this many are told apart, up to this length.
const maxErrorCodes, maxCodeBytes = 128, 32

// ownCodes are those of the server. They are always counted, beyond maxErrorCodes.
var ownCodes = strings.Fields("ERR BUSYGROUP BUSYKEY COMPACTED CONFLICT EXECABORT INVALIDOBJ MISCONF NOAUTH NOGOODSLAVE NOGROUP NOLEASE " +
	"NOPERM NOPROTO NOQUORUM NOSCRIPT NOTBUSY NOTHELD OOM TESTFAILED UNAVAILABLE UNBLOCKED UNCERTAIN WRONGPASS WRONGTYPE")

// Stats is one node's counters.
type Stats struct {
	Accepted, Refused atomic.Int64 // connections
	Overflows         atomic.Int64 // connections closed for not reading
	BytesIn, BytesOut atomic.Int64

	commands []command

	mu          sync.Mutex
	errors      map[string]int64
	totalErrors int64
	sampled     time.Time
	totals      Rates // when sampled
	rates       Rates
}

type command struct {
	nanos, rejected, failed atomic.Int64
	durations               [buckets]atomic.Int64
}

// New returns counters for commands with IDs below that number.
func New(commands int) *Stats {
	return &Stats{commands: make([]command, commands), errors: map[string]int64{}, sampled: time.Now()}
}

// Ran counts a call of a command.
func (s *Stats) Ran(id int, took time.Duration, failed bool) {
	c := &s.commands[id]
	c.nanos.Add(int64(took))
	c.durations[bucketOf(took)].Add(1)
	if failed {
		c.failed.Add(1)
	}
}

// Rejected counts a call that was refused before it ran.
func (s *Stats) Rejected(id int) { s.commands[id].rejected.Add(1) }

// Error counts an error reply under its first word.
func (s *Stats) Error(reply string) {
	code, _, found := strings.Cut(reply, " ")
	if !found || code == "" || len(code) > maxCodeBytes {
		code = "ERR"
	}
	code = strings.Map(func(r rune) rune {
		if r < '!' || r > '~' || strings.ContainsRune("#:,=", r) { // which would break INFO's format
			return '_'
		}
		return r
	}, code)
	s.mu.Lock()
	defer s.mu.Unlock()
	s.totalErrors++
	if s.errors[code] > 0 || len(s.errors) < maxErrorCodes || slices.Contains(ownCodes, code) {
		s.errors[strings.Clone(code)]++
	}
}

// Errors returns the number of error replies by code, and in all.
func (s *Stats) Errors() (byCode map[string]int64, total int64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return maps.Clone(s.errors), s.totalErrors
}

// Command is the counters of one command.
type Command struct {
	Calls, Rejected, Failed int64
	Time                    time.Duration
	durations               [buckets]int64
}

// Command returns the counters of the command with that ID.
func (s *Stats) Command(id int) Command {
	c := &s.commands[id]
	out := Command{Rejected: c.rejected.Load(), Failed: c.failed.Load(), Time: time.Duration(c.nanos.Load())}
	for i, used := 0, !c.unused(); used && i < buckets; i++ {
		out.durations[i] = c.durations[i].Load()
		out.Calls += out.durations[i]
	}
	return out
}

// Calls returns the number of calls of all commands.
func (s *Stats) Calls() (calls int64) {
	for id := range s.commands {
		if !s.commands[id].unused() {
			calls += s.Command(id).Calls
		}
	}
	return calls
}

// unused spares a look at every bucket: calls that took no time are in the first.
func (c *command) unused() bool { return c.nanos.Load() == 0 && c.durations[0].Load() == 0 }

// Rates are per second.
type Rates struct{ Calls, BytesIn, BytesOut float64 }

// Sample measures the rates since it was last called.
func (s *Stats) Sample(now time.Time) {
	totals := Rates{float64(s.Calls()), float64(s.BytesIn.Load()), float64(s.BytesOut.Load())}
	s.mu.Lock()
	defer s.mu.Unlock()
	rate := func(is, was float64) float64 {
		return max(is-was, 0) / max(now.Sub(s.sampled), time.Millisecond).Seconds()
	}
	s.rates = Rates{rate(totals.Calls, s.totals.Calls), rate(totals.BytesIn, s.totals.BytesIn), rate(totals.BytesOut, s.totals.BytesOut)}
	s.sampled, s.totals = now, totals
}

// Rates returns what Sample last measured.
func (s *Stats) Rates() Rates {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.rates
}

// Reset zeroes everything.
func (s *Stats) Reset() {
	zero := func(counters ...*atomic.Int64) {
		for _, counter := range counters {
			counter.Store(0)
		}
	}
	zero(&s.Accepted, &s.Refused, &s.Overflows, &s.BytesIn, &s.BytesOut)
	for id := range s.commands {
		c := &s.commands[id]
		for i, used := 0, !c.unused(); used && i < buckets; i++ {
			zero(&c.durations[i])
		}
		zero(&c.nanos, &c.rejected, &c.failed)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	clear(s.errors)
	s.totalErrors, s.totals, s.rates = 0, Rates{}, Rates{}
}
