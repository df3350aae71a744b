// Package survey is how members learn of each other outside the log: one asks all, and
// each answers with a Report. A survey needs no quorum. The messages are JSON, and part
// of the peer protocol.
//
// Gather may be called from any goroutine, and starts one for each member. The package
// takes no lock. The Reports that Gather returns belong to its caller.
package survey

import (
	"context"
	"time"

	"github.com/hashicorp/raft"

	"github.com/redoubt-kv/redoubt/raftnode/internal/peer"
	"github.com/redoubt-kv/redoubt/raftnode/internal/roster"
	"github.com/redoubt-kv/redoubt/raftnode/internal/timing"
)

// Gather surveys members, and this node. It returns when all have answered or failed,
// or when enough, which may be nil, accepts the reports so far.
type Gather func(ctx context.Context, members []raft.Server, v Verdict, timeout time.Duration, enough func(Reports) bool) Reports

// Surveyor asks the members of one group.
type Surveyor struct {
	Self  string
	Clock *timing.Clock
	// Call makes a JSON call to the group on another node.
	Call func(ctx context.Context, to peer.Node, method peer.Method, request, reply any) error
	// Answer returns this node's own report.
	Answer func(Verdict) Report
	// Go starts a goroutine that the group waits for when it stops.
	Go func(func())
}

// Gather implements the type of that name.
func (s Surveyor) Gather(ctx context.Context, members []raft.Server, v Verdict, timeout time.Duration, enough func(Reports) bool) Reports {
	own := s.Answer(v)
	own.ClockOffset = s.Clock.WallOffset()
	reports, answers, pending := Reports{s.Self: own}, make(chan Report, len(members)), 0
	for _, member := range members {
		if string(member.ID) == s.Self {
			continue
		}
		pending++
		s.Go(func() { answers <- s.ask(ctx, roster.PeerOf(member), v, timeout) })
	}
	for ; (enough == nil || !enough(reports)) && pending > 0; pending-- {
		r := <-answers
		if r.ID != "" {
			reports[r.ID] = r
		}
	}
	return reports
}

// ask returns a report without an ID if the call fails.
func (s Surveyor) ask(ctx context.Context, member peer.Node, v Verdict, timeout time.Duration) (r Report) {
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	sent := s.Clock.UptimeMillis()
	if err := s.Call(ctx, member, peer.Survey, v, &r); err == nil {
		r.Status = r.WithLevels()
		r.ID, r.ClockOffset = member.ID, r.WallClock-(sent+s.Clock.UptimeMillis())/2
	}
	return r
}
