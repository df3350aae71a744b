package pipeline

import (
	"slices"

	"github.com/redoubt-kv/redoubt/api/internal/backend"
	"github.com/redoubt-kv/redoubt/fsm"
)

// Release has a group forget the watches, the wait or the subscriptions of a ticket, without
// waiting for that. It is put off until the run is over, which may still hold an operation with
// the ticket.
func (p *Pipeline) Release(group int, ticket uint64) {
	r := p.releasesOf(group)
	r.due, p.anyReleases = append(r.due, ticket), true
}

// PostReleases sends the releases that are due. Finish does so by itself.
func (p *Pipeline) PostReleases() {
	if !p.anyReleases {
		return
	}
	p.anyReleases = false
	for group := range p.releases {
		tickets := p.releases[group].take()
		if len(tickets) > 0 {
			p.config.Backend(group).Post(fsm.Release(tickets...))
		}
	}
}

func (p *Pipeline) releasesOf(group int) *releases {
	for group >= len(p.releases) {
		p.releases = append(p.releases, releases{})
	}
	return &p.releases[group]
}

// releases are the tickets that a connection has a group forget.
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
