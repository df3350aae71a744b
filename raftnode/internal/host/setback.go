package host

import (
	"fmt"

	"github.com/redoubt-kv/redoubt/raftnode/internal/store"
)

// A data directory that was set back to an older copy is whole in itself, but has
// forgotten votes and entries that the others count on. Two things give it away: a
// member that saw it promise more, and a run of the node in a log that it does not
// know. The node then stops for good.

// checkStartable returns an error if an earlier run or a recovery has barred the directory.
func checkStartable(identity store.Identity, dir string) error {
	if identity.SetBack {
		return setBackError(dir, "an earlier start found that")
	}
	return identity.CheckRecovery()
}

// CheckEpoch takes the latest epoch of this node, other than the present one, that a log
// has shown. It stops the host if the directory does not know that run.
func (i *Identity) CheckEpoch(logged uint64) error {
	if logged > i.store.PreviousEpoch {
		return i.StopSetBack("the log shows a later run of this node")
	}
	return nil
}

// StopSetBack stops the host, and returns why. It marks the directory, since the evidence
// may be gone by the next start.
func (i *Identity) StopSetBack(evidence string) error {
	err := setBackError(i.dir, evidence)
	i.fail(err)
	i.Update(func(id *store.Identity) { id.SetBack = true })
	return err
}

func setBackError(dir, evidence string) error {
	return fmt.Errorf("%s is an older copy of this node's data directory: %s. Move it away and start the node again with the same flags, "+
		"adding --join if they name no other node: it rejoins as a new member and copies the data from the others", dir, evidence)
}
