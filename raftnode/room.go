package raftnode

import (
	"errors"
	"fmt"
	"strings"
	"sync/atomic"

	"github.com/hashicorp/raft"

	"github.com/redoubt-kv/redoubt/raftnode/internal/transport"
)

// A node stops when its log cannot be written, so writes are refused before a disk
// is full. Those that may add data go first, which leaves a reserve for deletes and
// for the snapshot that frees their room. None of this enters the log: replicas
// apply the same entries whatever their disks hold.

var errDiskFull = errors.New("the node's disk is full")

// roomWatch is what a node knows of the cluster's disks.
type roomWatch struct {
	verdict  atomic.Pointer[string] // the leader's ShortOfRoom; nil if that is empty
	wasShort atomic.Bool            // this node, as last logged
}

func (w *roomWatch) hear(shortVoters string) {
	if shortVoters == "" {
		w.verdict.Store(nil)
	} else {
		w.verdict.Store(&shortVoters)
	}
}

func (w *roomWatch) shortVoters() string {
	if names := w.verdict.Load(); names != nil {
		return *names
	}
	return ""
}

// CheckRoom returns the reply for commands that may add data, while this node's
// disk or those of too many voters are nearly full. Otherwise it returns nil, at
// the cost of two atomic loads.
func (n *Node) CheckRoom() error {
	names := n.room.shortVoters()
	if names == "" && n.store.ShortOfRoom() {
		names = nameOf(n.id)
	}
	if names == "" {
		return nil
	}
	return fmt.Errorf("MISCONF the disk of %s is nearly full: commands that may add data are refused "+
		"until the disk has more free space, or enough keys are deleted for a snapshot to fit", names)
}

// checkRoomFor returns the reply for a batch of any kind that the leader's disk
// cannot take. A snapshot in progress does not keep a batch out: it meets the
// floor itself, and is dropped.
func (n *Node) checkRoomFor(bytes int) error {
	room := n.store.Room()
	if room.Free+room.Lent-int64(bytes) >= room.Floor && n.store.Fits(bytes) {
		return nil
	}
	return fmt.Errorf("MISCONF the disk of %s is full: writes are refused until it has more free space", nameOf(n.id))
}

// checkRoomForEntries is for a follower, which may use more of its floor: the leader
// has already accepted these writes.
func (n *Node) checkRoomForEntries(bytes int) error {
	if n.store.Fits(bytes) {
		return nil
	}
	return errDiskFull
}

// watchRoom reports whether this node is short of room, and if so sees to a
// snapshot. The leader's surveys call it, so an idle node notices too.
func (n *Node) watchRoom() (short bool) {
	room := n.store.Room()
	short = room.Short()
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
	return short
}

// judgeRoom decides whether the cluster may grow, and reports whether the leader
// should make way because it is short of room while a majority is not.
func (t *term) judgeRoom(reports map[string]report) (unfit bool) {
	members := t.members()
	enough := transport.Majority(members, func(id string) bool { return reports[id].ID != "" && !reports[id].ShortOfRoom })
	var short []string
	for _, s := range members {
		if !enough && s.Suffrage == raft.Voter && reports[string(s.ID)].ShortOfRoom {
			short = append(short, nameOf(s.ID))
		}
	}
	t.room.hear(strings.Join(short, ", "))
	return enough && reports[t.id].ShortOfRoom
}

// freeBytes returns -1 if the system does not tell.
func (n *Node) freeBytes() int64 {
	if room := n.store.Room(); room.Reserve != 0 {
		return room.Free
	}
	return -1
}
