package peer

import (
	"fmt"
	"strings"
)

// tooOldPrefix begins the refusal of a node that its cluster has outgrown.
const tooOldPrefix = "the node is too old: "

// Levels keeps a node that cannot run the cluster's feature level from all calls, so
// that nothing reaches its disk which it could not read.
type Levels struct {
	// Max is the highest level that this node may run.
	Max uint64
	// InForce returns the cluster's level, as far as this node knows.
	InForce func() uint64
	// Outgrown is told when another node refuses this one as too old.
	Outgrown func(reason string)
}

// check refuses a node by the highest level that it may run. The first release names none.
func (l Levels) check(theirMax uint64) error {
	theirMax = max(theirMax, 1)
	if l.InForce == nil || theirMax >= l.InForce() {
		return nil
	}
	return fmt.Errorf("%sthe cluster is at feature level %d, and it runs only up to level %d", tooOldPrefix, l.InForce(), theirMax)
}

// refused returns the error for a refusal of this node's handshake.
func (l Levels) refused(reason string) error {
	if l.Outgrown != nil && strings.HasPrefix(reason, tooOldPrefix) {
		l.Outgrown(reason)
	}
	return Refusal(reason)
}
