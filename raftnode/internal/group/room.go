package group

import (
	"strings"
	"sync/atomic"

	"github.com/hashicorp/raft"

	"github.com/redoubt-kv/redoubt/raftnode/internal/roster"
	"github.com/redoubt-kv/redoubt/raftnode/internal/store"
	"github.com/redoubt-kv/redoubt/raftnode/internal/survey"
)

// CheckRoom returns the reply for commands that may add data, while this node's
// disk or those of too many voters are nearly full. Otherwise it returns nil, at
// the cost of two atomic loads.
func (g *Group) CheckRoom() error { return g.host.Disk.CheckRoom(g.disks.load()) }

// CheckReserve returns the reply for all writes but those that delete keys, once
// there is so little room that they could use up what the deletes need.
func (g *Group) CheckReserve() error { return g.host.Disk.CheckReserve(g.disks.load()) }

// diskVerdict holds the latest verdict of any leader on the voters' disks.
type diskVerdict struct{ latest atomic.Pointer[survey.Disks] }

func (d *diskVerdict) load() survey.Disks {
	if v := d.latest.Load(); v != nil {
		return *v
	}
	return survey.Disks{}
}

func (d *diskVerdict) store(v survey.Disks) { d.latest.Store(&v) }

// judge decides which writes the group takes, and reports whether the leader should
// make way because a majority may have room for more than it does.
func (d *diskVerdict) judge(leader string, members []raft.Server, reports survey.Reports) (cramped bool) {
	majorityAt := func(stage store.Shortage) bool {
		return roster.Majority(members, func(id string) bool { return reports.Has(id) && reports[id].Shortage <= stage })
	}
	// The others may reach a voter that has not answered, and it may have room.
	cramped = roster.Majority(members, func(id string) bool { return reports[id].Shortage < reports[leader].Shortage })
	if !majorityAt(store.NoWrites) { // too few have answered
		return cramped
	}
	var verdict survey.Disks
	for !majorityAt(verdict.Stage) {
		verdict.Stage++
	}
	var short []string
	for _, s := range members {
		if s.Suffrage == raft.Voter && verdict.Stage != store.NoShortage && reports[string(s.ID)].Shortage >= verdict.Stage {
			short = append(short, roster.NameOf(s.ID))
		}
	}
	verdict.ShortOfRoom = strings.Join(short, ", ")
	d.store(verdict)
	return cramped
}
