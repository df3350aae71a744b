package clients

import (
	"context"
	"testing"
	"time"

	"github.com/redoubt-kv/redoubt/api/client"
	"github.com/redoubt-kv/redoubt/integration/internal/cluster"
)

func TestWaiterAsksAgainAtAnotherAddressAfterAFailover(t *testing.T) {
	t.Parallel()
	n := oneNode(t)
	dead, second, third := startRelay(t, &cluster.Node{}), startRelay(t, n), startRelay(t, n)
	c := connect(t, &cluster.Node{Addr: dead.addr}, &cluster.Node{Addr: second.addr}, &cluster.Node{Addr: third.addr})
	mustLock(t.Context(), t, c, "k", longTTL())
	lockLater(t.Context(), c, "k", longTTL())
	eventually(t, "it asks there", func() bool { return third.count("LOCK.ACQUIRE") > 0 })
}

// A grant after a long wait must be renewed at once. At the silent address it could lapse.
func TestWaiterRenewsItsGrantWhereItGotIt(t *testing.T) {
	t.Parallel()
	n := oneNode(t)
	ctx, silent, sound := t.Context(), startRelay(t, n), startRelay(t, n)
	held := mustLock(ctx, t, connect(t, n), "k", longTTL())
	parked := silent.park("LOCK.ACQUIRE")
	c := connect(t, &cluster.Node{Addr: silent.addr}, &cluster.Node{Addr: sound.addr})
	waiter := lockLater(ctx, c, "k", client.LockOptions{TTL: 3 * time.Second})
	receive(t, parked.caught)
	awaitWaiters(t, n, "k", 1)
	time.Sleep(1100 * time.Millisecond) // a third of the TTL, and less than the time to the next request
	check(t, held.Unlock(ctx))
	check(t, receive(t, waiter).err)
	const unlimited = "WAIT\r\n$1\r\n0\r\n"
	if silent.count(unlimited) > 1 && sound.count(unlimited) == 0 {
		t.Fatal("it went back to the silent address")
	}
}

func TestWithdrawalIsRepeatedIfItOvertookTheRequest(t *testing.T) {
	t.Parallel()
	n := oneNode(t)
	r := startRelay(t, n)
	mustLock(t.Context(), t, connect(t, n), "k", longTTL())
	parked := r.park("LOCK.ACQUIRE")
	ctx, cancel := context.WithCancel(t.Context())
	waiter := lockLater(ctx, r.connect(t), "k", longTTL())
	receive(t, parked.caught)
	cancel()
	wantError(t, receive(t, waiter).err, context.Canceled)
	eventually(t, "it has withdrawn twice", func() bool { return r.count("LOCK.RELEASE") == 2 })
}
