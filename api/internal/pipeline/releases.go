package pipeline

import (
	"slices"

	"github.com/redoubt-kv/redoubt/api/internal/backend"
	"github.com/redoubt-kv/redoubt/fsm"
)

// Release has the cluster forget the watches, the wait or the subscriptions of a ticket, without
// waiting for that. It is put off until the run is over, which may still hold an operation with
// the ticket.
func (p *Pipeline) Release(ticket uint64) { p.releases.due = append(p.releases.due, ticket) }

// PostReleases sends the releases that are due. Finish does so by itself.
func (p *Pipeline) PostReleases() {
	tickets := p.releases.take()
	if len(tickets) > 0 {
		p.config.Backend.Post(fsm.Release(tickets...))
	}
}

// releases are the tickets that a connection has the cluster forget.
//
// The backend holds a posted release for as long as the quorum is away. So that a client cannot
// pile those up, one whose writes are refused posts only the tickets that the log may know, once.
type releases struct {
	due []uint64 // once the run is over

	refused    bool     // its last write had no effect
	lastLogged uint64   // no later ticket can have reached the log
	posted     []uint64 // since writes are refused
}

// noteAttempt follows an attempt to answer a run. One that only reads reaches the log if it blocks.
func (r *releases) noteAttempt(err error, logged, blocked bool, lastTicket func() uint64) {
	switch {
	case backend.Uncertain(err) || err == nil && (logged || blocked):
		r.refused, r.lastLogged, r.posted = false, lastTicket(), nil
	case err != nil && logged:
		r.refused = true
	}
}

// take returns the due tickets that have to be posted.
func (r *releases) take() []uint64 {
	due := r.due
	r.due = nil
	if !r.refused {
		return due
	}
	before := len(r.posted)
	for _, ticket := range due {
		if ticket <= r.lastLogged && !slices.Contains(r.posted, ticket) {
			r.posted = append(r.posted, ticket)
		}
	}
	return r.posted[before:]
}
