package host

import (
	"fmt"
	"log/slog"
	"sync/atomic"

	"github.com/redoubt-kv/redoubt/raftnode/internal/store"
	"github.com/redoubt-kv/redoubt/raftnode/internal/survey"
)

// Disk says which writes the disk under the data directory can still take.
//
// A node stops when a log cannot be written, so writes are refused before the disk
// is full. Those that may add data go first, and then all but deletes, which leaves a
// reserve for those and for the snapshot that frees their room. None of this enters
// the log: replicas apply the same entries whatever their disks hold.
type Disk struct {
	store     *store.Store
	name, dir string
	logger    *slog.Logger
	wasShort  atomic.Bool // as last logged
}

// Stalled reports whether a write has been waiting for the disk for too long.
func (d *Disk) Stalled() bool { return d.store.Stalled() }

// Short reports whether the reserve is broken into. It is one atomic load while it is not.
func (d *Disk) Short() bool { return d.store.ShortOfRoom() }

// CheckRoom returns the reply for commands that may add data, while this disk is nearly
// full or the leader says that those of too many voters are.
func (d *Disk) CheckRoom(voters survey.Disks) error {
	names := voters.ShortOfRoom
	if names == "" && d.Short() {
		names = d.name
	}
	if names == "" {
		return nil
	}
	return fmt.Errorf("MISCONF the disk of %s is nearly full: commands that may add data are refused "+
		"until the disk has more free space, or enough keys are deleted for a snapshot to fit", names)
}

// CheckReserve returns the reply for all writes but those that delete keys, once there is so
// little room, here or on too many voters, that they could use up what the deletes need.
func (d *Disk) CheckReserve(voters survey.Disks) error {
	switch {
	case voters.Stage >= store.DeletesOnly:
		return deletesOnlyError(voters.ShortOfRoom)
	case d.store.Room().Shortage() >= store.DeletesOnly:
		return deletesOnlyError(d.name)
	}
	return nil
}

func deletesOnlyError(names string) error {
	return fmt.Errorf("MISCONF the disk of %s is full: all writes but DEL, UNLINK, FLUSHDB and FLUSHALL are refused "+
		"until the disk has more free space, or enough keys are deleted for a snapshot to fit", names)
}

// CheckProposal returns the reply for a proposal of any kind that a leader's disk cannot take.
func (d *Disk) CheckProposal(bytes int) error {
	if d.store.Room().Admits(bytes) {
		return nil
	}
	return fmt.Errorf("MISCONF the disk of %s is full: writes are refused until it has more free space", d.name)
}

// CheckEntries is CheckProposal for a follower, which may fill its disk further: the
// leader has already accepted these writes.
func (d *Disk) CheckEntries(bytes int) error {
	if d.store.Room().Fits(bytes) {
		return nil
	}
	return store.ErrDiskFull
}

// Measure returns how short of room the disk is, and logs when a shortage begins or ends.
func (d *Disk) Measure() store.Shortage {
	room := d.store.Room()
	short := room.Short()
	was := d.wasShort.Swap(short)
	switch {
	case short && !was:
		d.logger.Warn("the disk is nearly full: refusing commands that may add data", "free", room.Free, "reserve", room.Reserve, "dir", d.dir)
	case was && !short:
		d.logger.Info("the disk has room again", "free", room.Free)
	}
	return room.Shortage()
}

// FreeBytes returns -1 if the system does not tell.
func (d *Disk) FreeBytes() int64 {
	if room := d.store.Room(); room.Reserve != 0 {
		return room.Free
	}
	return -1
}
