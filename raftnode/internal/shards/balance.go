package shards

import (
	"maps"
	"slices"
	"time"

	"github.com/hashicorp/raft"

	"github.com/redoubt-kv/redoubt/raftnode/internal/group"
	"github.com/redoubt-kv/redoubt/raftnode/internal/host"
	"github.com/redoubt-kv/redoubt/raftnode/internal/roster"
	"github.com/redoubt-kv/redoubt/raftnode/internal/store"
	"github.com/redoubt-kv/redoubt/raftnode/internal/survey"
	"github.com/redoubt-kv/redoubt/raftnode/internal/timing"
)

const (
	// steadyPulses is how long a node that was unfit to lead has to stay fit before it gets a shard.
	steadyPulses = 2
	// A node that fails to take a shard, or loses it within probation, gets none for a while.
	// That doubles from minSetback to maxSetback, until it has had no setback for twice as long.
	probation  = 10 * time.Second
	minSetback = time.Second
	maxSetback = time.Minute
)

// balancer spreads the shards' leaders evenly over the voters. Only that of group 0's leader
// acts, so there is one hand-over at a time. Group 0's own leader has little to do, and does not count.
type balancer struct {
	host    *host.Host
	control *group.Group
	shards  []*group.Group

	records map[string]record // by server ID
	given   map[int]gift      // by shard, during its probation
}

// record is what speaks against giving a node a shard.
type record struct {
	notBefore   time.Time
	setback     time.Duration
	lastSetback time.Time
}

// A gift is a hand-over that has succeeded.
type gift struct {
	to string
	at time.Time
}

// A move is a hand-over to be made.
type move struct {
	shard int
	to    string // a server ID
}

func newBalancer(h *host.Host, control *group.Group, shards []*group.Group) *balancer {
	return &balancer{host: h, control: control, shards: shards, records: map[string]record{}, given: map[int]gift{}}
}

func (b *balancer) run() {
	for timing.Pause(b.host.Context(), b.host.Clock.UntilPulse()) {
		for moved := true; moved && b.control.Leads() && !b.looksEven(); {
			moved = b.moveOne()
		}
	}
}

// looksEven judges by this node's own view of the leaders, which spares an even cluster all surveys.
func (b *balancer) looksEven() bool {
	led := map[string]int{}
	for _, s := range roster.VotersBut(b.control.Roster(), "") {
		led[string(s.ID)] = 0
	}
	for _, shard := range b.shards {
		if id, _ := shard.Leader(); id != "" {
			led[id]++
		}
	}
	counts := slices.Collect(maps.Values(led))
	return len(counts) == 0 || slices.Max(counts)-slices.Min(counts) <= 1
}

// moveOne reports whether it has handed over a shard.
func (b *balancer) moveOne() bool {
	members, reports := b.control.Survey(survey.Verdict{}, b.host.Config.Timeouts.Election)
	leaders := leadersIn(reports, len(b.shards))
	next, ok := chooseMove(leaders, b.takers(members, reports, leaders), reports)
	if !ok {
		return false
	}
	delete(b.given, next.shard)
	shard, name := b.shards[next.shard-1], roster.NameOf(next.to)
	if err := shard.Admin.Transfer(name); err != nil {
		if b.host.Context().Err() == nil {
			b.host.Logger.Warn("cannot even out the leaders", "shard", next.shard, "to", name, "error", err)
		}
		b.setBack(next.to)
		return false
	}
	b.given[next.shard] = gift{next.to, time.Now()}
	return true
}

// takers brings the records up to date, and returns the IDs of the voters that may get a shard now.
func (b *balancer) takers(members []raft.Server, reports survey.Reports, leaders map[int]string) (ids []string) {
	now := time.Now()
	maps.DeleteFunc(b.records, func(id string, _ record) bool { return roster.Index(members, id) < 0 })
	for shard, g := range b.given {
		switch leader := leaders[shard]; {
		case now.Sub(g.at) > probation:
			delete(b.given, shard)
		case leader != "" && leader != g.to:
			delete(b.given, shard)
			b.setBack(g.to)
		}
	}
	for _, s := range members {
		id := string(s.ID)
		if s.Suffrage != raft.Voter || !fitToLead(reports[id]) {
			b.holdBack(id, steadyPulses*b.host.Config.Timeouts.Pulse())
		} else if now.After(b.records[id].notBefore) {
			ids = append(ids, id)
		}
	}
	return ids
}

func (b *balancer) setBack(id string) {
	r := b.records[id]
	if time.Since(r.lastSetback) > 2*maxSetback {
		r.setback = 0
	}
	if time.Now().After(r.notBefore) { // else this is part of the last
		r.setback = min(max(2*r.setback, minSetback), maxSetback)
	}
	r.lastSetback = time.Now()
	b.records[id] = r
	b.holdBack(id, r.setback)
}

func (b *balancer) holdBack(id string, d time.Duration) {
	r := b.records[id]
	if until := time.Now().Add(d); until.After(r.notBefore) {
		r.notBefore = until
	}
	b.records[id] = r
}

// fitToLead judges a node by its report to group 0. What makes it resign in one group
// is likely to in another.
func fitToLead(r survey.Report) bool {
	reluctant := r.Reluctant || slices.ContainsFunc(r.Shards(), func(s survey.ShardStatus) bool { return s.Reluctant })
	return len(r.Shards()) > 0 && !r.Leaving && !r.Stalled && r.Shortage == store.NoShortage && !r.Diverged() && !reluctant
}

// leadersIn returns the ID of the leader of each shard that has one in its latest term.
func leadersIn(reports survey.Reports, shards int) map[int]string {
	leaders := map[int]string{}
	for shard := 1; shard <= shards; shard++ {
		var term uint64
		for _, r := range reports {
			term = max(term, r.Shard(shard).Term)
		}
		for id, r := range reports {
			if s := r.Shard(shard); s.Role == "leader" && s.Term == term {
				leaders[shard] = id
			}
		}
	}
	return leaders
}

// chooseMove returns the hand-over to one of takers that evens out the most. It moves no shard
// between nodes whose counts differ by one, so moves come to an end.
func chooseMove(leaders map[int]string, takers []string, reports survey.Reports) (best move, ok bool) {
	led := map[string]int{}
	for _, id := range leaders {
		led[id]++
	}
	widest := 1
	for _, shard := range slices.Sorted(maps.Keys(leaders)) {
		from := leaders[shard]
		for _, to := range takers {
			if gap := led[from] - led[to]; gap > widest && keepsUp(reports[to].Shard(shard), reports[from].Shard(shard)) {
				best, widest, ok = move{shard, to}, gap, true
			}
		}
	}
	return best, ok
}

// keepsUp reports whether a replica could take over from its leader at once.
func keepsUp(replica, leader survey.ShardStatus) bool {
	return replica.Voter && replica.Term == leader.Term && replica.Leader == leader.Leader && roster.CaughtUp(replica.AppliedIndex, leader.AppliedIndex)
}
