// Package election makes a group change its leader when it should, and sooner than
// hashicorp/raft would. Nothing here bears on safety: Raft's rules for votes still decide
// who leads.
//
//   - Pace gives elections more time while votes are slow.
//   - Succession starts the election as soon as a majority has lost the leader.
//   - Fitness has a leader that cannot serve resign, and Resignation remembers that.
//   - Handover passes leadership to a chosen voter.
//
// The group runs Succession.Run on one goroutine, and Fitness.Watch on one for each term.
// All other methods are safe from any goroutine. Handover.mu is held for a whole
// hand-over, which surveys the members and waits for Raft. Pace.mu is held only to set
// Raft's election timeout.
package election

import (
	"log/slog"
	"sync"
	"time"

	"github.com/hashicorp/raft"

	"github.com/redoubt-kv/redoubt/raftnode/internal/timing"
)

// keyVote is where Raft stores whom it voted for, which is the one write of a vote.
const keyVote = "LastVoteCand"

const (
	// stretchRatio makes room for the candidate's vote, then the voters', and as much again to spare.
	stretchRatio = 3
	// firstStretch is how many election timeouts one slow vote can earn an election,
	// since its cause may be over. Each further vote of this node's doubles that.
	firstStretch = 8
	// Longest is the most that an election is given. It fits the slowest votes of disks
	// that do not count as stalled.
	Longest = 12 * time.Second
)

// Pace gives elections more time once votes have shown themselves slow: a vote is a
// write to disk, and Raft would start over before enough of them are in. Elections
// that fail for other reasons keep their pace, and so end sooner.
type Pace struct {
	timeouts   timing.Timeouts
	setTimeout func(time.Duration)
	logger     *slog.Logger

	mu       sync.Mutex
	timeout  time.Duration // 0 unless it is longer than configured
	lastVote time.Time     // this node's
	own      time.Duration // how long that one took
	others   time.Duration // the longest that another node has taken to vote for this one
	ceiling  time.Duration // for timeout; 0 until this node has voted
}

// NewPace returns a Pace that passes each new election timeout to setTimeout.
func NewPace(timeouts timing.Timeouts, setTimeout func(time.Duration), logger *slog.Logger) *Pace {
	return &Pace{timeouts: timeouts, setTimeout: setTimeout, logger: logger}
}

// TimeVotes wraps Raft's stable store, so that each vote is passed to NoteOwnVote.
func (p *Pace) TimeVotes(stable raft.StableStore) raft.StableStore { return timedVotes{stable, p} }

type timedVotes struct {
	raft.StableStore
	pace *Pace
}

func (v timedVotes) Set(key, value []byte) error {
	began := time.Now()
	err := v.StableStore.Set(key, value)
	if string(key) == keyVote {
		v.pace.NoteOwnVote(began, time.Since(began))
	}
	return err
}

// NoteOwnVote takes when this node began to store a vote, and how long that took.
func (p *Pace) NoteOwnVote(began time.Time, took time.Duration) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.lastVote, p.own = began, took
	p.ceiling = max(2*p.timeout, firstStretch*p.timeouts.Election)
	p.fitTimeout()
}

// NoteVoter takes the time in which another node gave its vote.
func (p *Pace) NoteVoter(took time.Duration) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.others = max(p.others, min(took, p.ceiling/stretchRatio)) // a higher ceiling needs new evidence
	p.fitTimeout()
}

// Relax returns to the configured timeout, once the node has a working quorum again.
func (p *Pace) Relax() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.own, p.others = 0, 0
	p.fitTimeout()
}

// fitTimeout fits the election timeout to the votes. It runs under mu.
func (p *Pace) fitTimeout() {
	usual := p.timeouts.Election
	needed := min(stretchRatio*max(p.own, p.others).Round(usual/10), p.ceiling, Longest)
	if needed <= usual {
		needed = 0
	}
	if needed > p.timeout {
		p.logger.Info("votes are slow: giving elections more time", "timeout", needed)
	}
	if needed != p.timeout {
		p.timeout = needed
		p.setTimeout(max(needed, usual))
	}
}

// Undecided reports whether a slow election that this node voted in may still be going on.
func (p *Pace) Undecided() bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	return time.Since(p.lastVote) < p.timeout
}

// JustVoted reports whether this node stored a vote within the last heartbeat.
func (p *Pace) JustVoted() bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	return time.Since(p.lastVote) < p.own+p.timeouts.Heartbeat()
}
