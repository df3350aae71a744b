package api

import (
	"slices"

	"github.com/redoubt-kv/redoubt/fsm"
	"github.com/redoubt-kv/redoubt/raftnode"
)

// releases are the tickets that a connection has the cluster forget.
//
// The node holds a posted release for as long as the quorum is away. So that a client cannot
// pile those up, one whose writes are refused posts only the tickets that the log may know, once.
type releases struct {
	due []uint64 // once the run is over

	refused    bool     // its last write had no effect
	lastLogged uint64   // no later ticket can have reached the log
	posted     []uint64 // since writes are refused
}

// release has the cluster forget a ticket, without waiting for that. It is put
// off until the run is over, which may still hold an operation with the ticket.
func (c *conn) release(ticket uint64) { c.run.releases.due = append(c.run.releases.due, ticket) }

// noteAttempt follows an attempt to answer the run.
func (c *conn) noteAttempt(err error) {
	r := &c.run.releases
	switch {
	case raftnode.Uncertain(err) || err == nil && (c.run.logged || c.run.req.Blocked.Load()):
		r.refused, r.lastLogged, r.posted = false, c.server.lastID.Load(), nil
	case err != nil && c.run.logged:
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

func (c *conn) postReleases() {
	if tickets := c.run.releases.take(); len(tickets) > 0 {
		c.server.node.Post(fsm.Release(tickets...))
	}
}
