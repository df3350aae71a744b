package raftnode

import (
	"errors"
	"fmt"
	"strings"
	"sync/atomic"

	"github.com/hashicorp/raft"

	"github.com/redoubt-kv/redoubt/raftnode/internal/store"
	"github.com/redoubt-kv/redoubt/raftnode/internal/transport"
)

// A node stops when its log cannot be written, so writes are refused before a disk
// is full. Those that may add data go first, and then all but deletes, which leaves a
// reserve for those and for the snapshot that frees their room. None of this enters
// the log: replicas apply the same entries whatever their disks hold.

var errDiskFull = errors.New("the node's disk is full")

// shortage is the leader's verdict on the cluster's disks.
type shortage struct {
	// Stage is the best that a majority of the voters is at.
	Stage store.Shortage `json:"shortage,omitempty"`
	// ShortOfRoom names those that are at that stage or a worse one, unless it is NoShortage.
	ShortOfRoom string `json:"short_of_room,omitempty"`
}

// roomWatch is what a node knows of the cluster's disks.
type roomWatch struct {
	verdict  atomic.Pointer[shortage]
	wasShort atomic.Bool // this node, as last logged
}

func (w *roomWatch) shortage() shortage {
	if s := w.verdict.Load(); s != nil {
		return *s
	}
	return shortage{}
}

// CheckRoom returns the reply for commands that may add data, while this node's
// disk or those of too many voters are nearly full. Otherwise it returns nil, at
// the cost of two atomic loads.
func (n *Node) CheckRoom() error {
	names := n.room.shortage().ShortOfRoom
	if names == "" && n.store.ShortOfRoom() {
		names = nameOf(n.id)
	}
	if names == "" {
		return nil
	}
	return fmt.Errorf("MISCONF the disk of %s is nearly full: commands that may add data are refused "+
		"until the disk has more free space, or enough keys are deleted for a snapshot to fit", names)
}

// CheckReserve returns the reply for all writes but those that delete keys, once
// there is so little room that they could use up what the deletes need.
func (n *Node) CheckReserve() error {
	switch s := n.room.shortage(); {
	case s.Stage >= store.DeletesOnly:
		return deletesOnlyError(s.ShortOfRoom)
	case n.store.Room().Shortage() >= store.DeletesOnly:
		return deletesOnlyError(nameOf(n.id))
	}
	return nil
}

func deletesOnlyError(names string) error {
	return fmt.Errorf("MISCONF the disk of %s is full: all writes but DEL, UNLINK, FLUSHDB and FLUSHALL are refused "+
		"until the disk has more free space, or enough keys are deleted for a snapshot to fit", names)
}

// checkRoomFor returns the reply for a batch of any kind that the leader's disk cannot take.
func (n *Node) checkRoomFor(bytes int) error {
	if n.store.Room().Admits(bytes) {
		return nil
	}
	return fmt.Errorf("MISCONF the disk of %s is full: writes are refused until it has more free space", nameOf(n.id))
}

// checkRoomForEntries is for a follower, which may use its floor: the leader has
// already accepted these writes.
func (n *Node) checkRoomForEntries(bytes int) error {
	if n.store.Room().Fits(bytes) {
		return nil
	}
	return errDiskFull
}

// watchRoom returns how short of room this node is, and if it is at all, sees to a
// snapshot. The leader's surveys call it, so an idle node notices too.
func (n *Node) watchRoom() store.Shortage {
	room := n.store.Room()
	short := room.Short()
	was := n.room.wasShort.Swap(short)
	switch {
	case short && !was:
		n.logger.Warn("the disk is nearly full: refusing commands that may add data", "free", room.Free, "reserve", room.Reserve, "dir", n.config.Dir)
	case was && !short:
		n.logger.Info("the disk has room again", "free", room.Free)
	}
	if short {
		signal(n.snapshots.due)
	}
	return room.Shortage()
}

// judgeRoom decides which writes the cluster takes, and reports whether the leader
// should make way because a majority may have room for more than it does.
func (t *term) judgeRoom(reports map[string]report) (unfit bool) {
	members := t.members()
	majorityAt := func(stage store.Shortage) bool {
		return transport.Majority(members, func(id string) bool { return reports[id].ID != "" && reports[id].Shortage <= stage })
	}
	// The others may reach a voter that has not answered, and it may have room.
	unfit = transport.Majority(members, func(id string) bool { return reports[id].Shortage < reports[t.id].Shortage })
	if !majorityAt(store.NoWrites) { // too few have answered
		return unfit
	}
	var verdict shortage
	for !majorityAt(verdict.Stage) {
		verdict.Stage++
	}
	var short []string
	for _, s := range members {
		if s.Suffrage == raft.Voter && verdict.Stage != store.NoShortage && reports[string(s.ID)].Shortage >= verdict.Stage {
			short = append(short, nameOf(s.ID))
		}
	}
	verdict.ShortOfRoom = strings.Join(short, ", ")
	t.room.verdict.Store(&verdict)
	return unfit
}

// freeBytes returns -1 if the system does not tell.
func (n *Node) freeBytes() int64 {
	if room := n.store.Room(); room.Reserve != 0 {
		return room.Free
	}
	return -1
}
