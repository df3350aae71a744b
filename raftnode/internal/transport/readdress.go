package transport

import (
	"errors"

	"github.com/redoubt-kv/redoubt/raftnode/internal/peer"
)

var errReaddressed = errors.New("the member's address is being changed")

// Readdress comes before Raft is told of a member's new address, and done once it has taken that.
// Meanwhile appends to the old address fail, and Raft sends them again. After a successful one it
// would read its record of the member without the lock under which it is rewriting that.
func (t *Transport) Readdress(to peer.Node) (done func()) {
	t.readdressing.Store(to.ID, to.Addr)
	return func() { t.readdressing.Delete(to.ID) }
}

func (t *Transport) checkAddress(to peer.Node) error {
	if addr, changing := t.readdressing.Load(to.ID); changing && addr != to.Addr {
		return errReaddressed
	}
	return nil
}
