package election

import (
	"context"
	"log/slog"
	"slices"
	"sync/atomic"
	"time"

	"github.com/hashicorp/raft"

	"github.com/redoubt-kv/redoubt/raftnode/internal/consensus"
	"github.com/redoubt-kv/redoubt/raftnode/internal/peer"
	"github.com/redoubt-kv/redoubt/raftnode/internal/roster"
	"github.com/redoubt-kv/redoubt/raftnode/internal/survey"
	"github.com/redoubt-kv/redoubt/raftnode/internal/timing"
	"github.com/redoubt-kv/redoubt/raftnode/internal/transport"
)

// Participant is what taking part in elections needs of a group.
type Participant struct {
	Group    int
	Replica  *consensus.Replica
	Gather   survey.Gather
	Timeouts timing.Timeouts
	Logger   *slog.Logger
}

// ReachesMajorityWithout reports whether this node and the voters that it can call
// could hold an election that leaves out the one with that ID.
func (p Participant) ReachesMajorityWithout(id string) bool {
	members := p.Replica.Members()
	majority := func(reports survey.Reports) bool {
		return roster.Majority(members, func(id string) bool { return reports.Has(id) && !reports[id].Stalled })
	}
	return majority(p.Gather(p.Replica.Ctx, roster.VotersBut(members, id), survey.Verdict{}, p.Timeouts.Election, majority))
}

// Succession starts the election as soon as a majority has lost the leader.
//
// Raft takes up to three election timeouts to notice, and cannot see that a process
// has died. This is only a shortcut: an election is safe at any time, and where
// none starts here, Raft's own follows.
type Succession struct {
	self    Participant
	redial  func(context.Context, peer.Node) error
	stalled func() bool

	hungUp timing.Signal
	// refused is the last contact with a leader that has since refused a connection.
	refused atomic.Pointer[transport.Contact]
}

// NewSuccession returns a Succession. redial tries a new connection to a node, and
// stalled reports whether this node's disk is stuck.
func NewSuccession(self Participant, redial func(context.Context, peer.Node) error, stalled func() bool) *Succession {
	return &Succession{self: self, redial: redial, stalled: stalled, hungUp: timing.NewSignal()}
}

func (s *Succession) lastContact() *transport.Contact { return s.self.Replica.Transport.LastContact() }

// NoteHangUp takes the ID of a member whose connection has ended. If that is the leader,
// Run checks whether it still accepts new ones.
func (s *Succession) NoteHangUp(id string) {
	// That check hangs up too, so two nodes that took each other for the leader would never stop.
	if c := s.lastContact(); id == c.ID && c.Term == s.self.Replica.Raft.CurrentTerm() {
		s.hungUp.Notify()
	}
}

// NoteRefusal counts the leader as lost until there is a later contact than c.
func (s *Succession) NoteRefusal(c *transport.Contact) { s.refused.Store(c) }

// LeaderLost reports whether the leader is silent or gone, through no fault of this node's disk.
func (s *Succession) LeaderLost() bool {
	return s.suspects(s.lastContact()) && !s.self.Replica.Transport.Appending() && !s.stalled()
}

func (s *Succession) suspects(c *transport.Contact) bool {
	return c.ID != "" && c == s.lastContact() && c.Term == s.self.Replica.Raft.CurrentTerm() &&
		(c == s.refused.Load() || time.Since(c.At) >= s.self.Timeouts.Election)
}

// Run stands for election whenever this node is the heir of a lost leader, until the group stops.
func (s *Succession) Run() {
	replica, timeout := s.self.Replica, s.self.Timeouts.Election
	for {
		wait := timeout - time.Since(s.lastContact().At)
		if wait <= 0 {
			wait = timeout
		}
		select {
		case <-s.hungUp:
			s.redialLeader()
		case <-time.After(wait):
		case <-replica.Ctx.Done():
			return
		}
		// The others may take a heartbeat longer to lose it.
		for c := s.lastContact(); s.suspects(c) && time.Since(c.At) < 2*timeout; {
			if s.IsHeir(c) {
				s.self.Logger.Info("a majority has lost the leader: standing for election", "leader", roster.NameOf(c.ID))
				_, _ = replica.Transport.Campaign() // fails only when the node stops
				break
			}
			if !timing.Pause(replica.Ctx, max(timing.RetryPause, time.Since(c.At)/32)) {
				return
			}
		}
	}
}

func (s *Succession) redialLeader() {
	c := s.lastContact()
	ctx, cancel := context.WithTimeout(s.self.Replica.Ctx, s.self.Timeouts.Heartbeat())
	defer cancel()
	if err := s.redial(ctx, c.Node); err != nil && ctx.Err() == nil {
		s.NoteRefusal(c)
	}
}

// IsHeir reports whether all voters within reach, a majority, have lost the leader, and
// this node is the one to stand.
func (s *Succession) IsHeir(lost *transport.Contact) bool {
	replica := s.self.Replica
	members := replica.Members()
	voters := roster.VotersBut(members, lost.ID)
	reports := s.self.Gather(replica.Ctx, voters, survey.Verdict{}, s.self.Timeouts.Heartbeat(), nil)
	return firstInLine(replica.ID, lost.Term, reports, lineOf(voters, s.self.Group)) && slices.ContainsFunc(voters, replica.IsSelf) &&
		roster.Majority(members, reports.Has) && s.LeaderLost() && replica.Raft.State() == raft.Follower
}

// lineOf returns the IDs of voters in order. Each group starts at another place, so that the
// groups of a lost leader fall to different heirs.
func lineOf(voters []raft.Server, group int) (line []string) {
	for _, s := range voters {
		line = append(line, string(s.ID))
	}
	slices.Sort(line)
	first := group % max(1, len(line))
	return slices.Concat(line[first:], line[:first])
}

// firstInLine reports whether all that answered have lost the leader of term, and self has
// the longest log. Ties go by line, so all come to the same choice, and the vote is not split.
func firstInLine(self string, term uint64, reports survey.Reports, line []string) bool {
	// A candidate is not passed over: it may be the heir, a moment ahead.
	willing := func(r survey.Report) bool { return !r.Leaving && !r.Reluctant && r.DivergedIndex == 0 }
	own, ahead := reports[self], line[:max(0, slices.Index(line, self))]
	for _, r := range reports {
		// Until it has lost the leader, its log may grow.
		if r.Term != term || !r.LeaderLost || r.LastIndex > own.LastIndex || r.LastIndex == own.LastIndex && willing(r) && slices.Contains(ahead, r.ID) {
			return false
		}
	}
	return willing(own)
}
