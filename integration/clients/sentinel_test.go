package clients

import (
	"errors"
	"strings"
	"testing"

	"github.com/redoubt-kv/redoubt/integration/internal/cluster"
)

// A frozen machine resets no connection, so only the others can tell that it is gone.
func TestSentinelReportsALeaderThatHangsAndReturns(t *testing.T) {
	t.Parallel()
	c := cluster.StartFor(t, cluster.Config{Sentinel: true, Flags: []string{"--command-timeout=30s", "--election-timeout=1s"}})
	leader, err := c.Leader()
	check(t, err)
	follower, old := c.Others(leader)[0], strings.Replace(leader.Addr, ":", " ", 1)
	masterAt := func(n *cluster.Node) string {
		reply, err := n.AskSentinel("SENTINEL", "GET-MASTER-ADDR-BY-NAME", cluster.SentinelMaster)
		check(t, err)
		return strings.Join(reply.Strings(), " ")
	}
	wantText(t, masterAt(follower), old)
	events, err := cluster.Dial(follower.SentinelAddr)
	check(t, err)
	defer events.Close()
	_, err = events.Do("PSUBSCRIBE", "*")
	check(t, err)
	await := func(start string) {
		t.Helper()
		for event := ""; !strings.HasPrefix(event, start); {
			message, err := events.Receive()
			check(t, err)
			event = strings.Join(message.Strings()[2:], " ")
		}
	}

	leader.Pause()
	next := old
	check(t, cluster.Eventually(func() error { // a busy process runs on for a moment after the signal
		if next = masterAt(follower); next == old {
			return errors.New("the master has not changed")
		}
		return nil
	}))
	await("+switch-master mymaster " + old + " " + next)
	await("+sdown slave " + leader.Addr)
	leader.Resume()
	if got := masterAt(leader); got == old {
		t.Errorf("the master is %s, and on the old leader %s", next, got)
	}
	await("-sdown slave " + leader.Addr)
}
