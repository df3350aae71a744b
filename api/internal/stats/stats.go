// Package stats counts what a node's clients do. All of it is safe for concurrent
// use. Counting a command that succeeds takes two atomic additions and no lock. Errors,
// rates and spikes have locks, under which nothing else is locked.
package stats

import (
	"maps"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/redoubt-kv/redoubt/raftnode/histogram"
)

// Scripts can invent error codes, so only this many are told apart, up to this length.
const maxErrorCodes, maxCodeBytes = 128, 32

// ownCodes are those of the server. They are always counted, beyond maxErrorCodes.
var ownCodes = strings.Fields("ERR BUSYGROUP BUSYKEY COMPACTED CONFLICT CROSSSLOT EXECABORT INVALIDOBJ MISCONF MOVED NOAUTH NOGOODSLAVE " +
	"NOGROUP NOLEASE NOPERM NOPROTO NOQUORUM NOSCRIPT NOTBUSY NOTHELD OOM TESTFAILED UNAVAILABLE UNBLOCKED UNCERTAIN WRONGPASS WRONGTYPE")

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
	rejected, failed atomic.Int64
	nanos            histogram.Histogram
}

// New returns counters for commands with IDs below that number.
func New(commands int) *Stats {
	return &Stats{commands: make([]command, commands), errors: map[string]int64{}, sampled: time.Now()}
}

// Ran counts a call of a command.
func (s *Stats) Ran(id int, took time.Duration, failed bool) {
	c := &s.commands[id]
	c.nanos.Add(uint64(max(took, 0)))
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
	nanos                   histogram.Distribution
}

// Command returns the counters of the command with that ID.
func (s *Stats) Command(id int) Command {
	c := &s.commands[id]
	nanos := c.nanos.Distribution()
	return Command{Calls: int64(nanos.Count), Rejected: c.rejected.Load(), Failed: c.failed.Load(), Time: time.Duration(nanos.Sum), nanos: nanos}
}

// Percentile returns the duration that p percent of the calls stayed within.
func (c *Command) Percentile(p float64) time.Duration { return time.Duration(c.nanos.Percentile(p)) }

// Step is a point of a cumulative distribution.
type Step struct{ Micros, Calls int64 }

// Distribution returns how many calls stayed within each power of two of 1024 ns,
// leaving out those that add none.
func (c *Command) Distribution() (all []Step) {
	for limit, shown := 1024*time.Nanosecond, int64(0); shown < c.Calls; limit *= 2 {
		if calls := int64(c.nanos.AtMost(uint64(limit))); calls > shown {
			all, shown = append(all, Step{limit.Microseconds(), calls}), calls
		}
	}
	return all
}

// Calls returns the number of calls of all commands.
func (s *Stats) Calls() (calls int64) {
	for id := range s.commands {
		if !s.commands[id].nanos.IsEmpty() {
			calls += s.Command(id).Calls
		}
	}
	return calls
}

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
		c.nanos.Reset()
		zero(&c.rejected, &c.failed)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	clear(s.errors)
	s.totalErrors, s.totals, s.rates = 0, Rates{}, Rates{}
}
