package surface

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/redoubt-kv/redoubt/integration/internal/cluster"
)

// A busy machine must not look like a lost quorum.
const patient = "--command-timeout=1m"

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func start(t *testing.T, flags ...string) (c *cluster.Cluster, leader *cluster.Node, followers []*cluster.Node) {
	t.Parallel()
	c = cluster.StartFor(t, cluster.Config{Flags: append(flags, patient)})
	leader, err := c.Leader()
	check(t, err)
	return c, leader, c.Others(leader)
}

type client struct {
	*cluster.Conn
	t *testing.T
}

func dial(t *testing.T, n *cluster.Node) client {
	conn, err := n.Dial()
	check(t, err)
	t.Cleanup(conn.Close)
	return client{conn, t}
}

func (c client) send(command string) client {
	c.t.Helper()
	check(c.t, c.Send(strings.Fields(command)))
	return c
}

func (c client) receive() cluster.Reply {
	c.t.Helper()
	r, err := c.Receive()
	check(c.t, err)
	return r
}

func (c client) expect(want string) client {
	c.t.Helper()
	if got := c.receive().String(); got != want {
		c.t.Fatalf("got %s, want %s", got, want)
	}
	return c
}

func awaitBlocked(t *testing.T, n *cluster.Node) {
	check(t, cluster.Eventually(func() error {
		if info, err := n.Info("clients"); info.Int("blocked_clients") != 1 {
			return fmt.Errorf("%s has no blocked client (%w)", n.Name, err)
		}
		return nil
	}))
}

func TestWaitersAndWatchesOutliveTheLeader(t *testing.T) {
	_, leader, followers := start(t)
	var waiters, watchers []client
	for i, n := range followers {
		waiters = append(waiters, dial(t, n).send("BLPOP q 0"))
		awaitBlocked(t, n)
		watchers = append(watchers, dial(t, n).send(fmt.Sprint("WATCH k", i)).expect("OK"))
	}
	other := dial(t, leader).send("SET k0 x").expect("OK")
	other.send("DEL k0").expect("1")
	leader.Kill()

	for i, want := range []string{"(nil)", "[1]"} {
		watchers[i].send("MULTI").expect("OK").send("INCR n").expect("QUEUED").send("EXEC").expect(want)
	}
	dial(t, followers[1]).send("RPUSH q a b c").expect("3").send("LRANGE q 0 -1").expect("[c]")
	for i, want := range []string{"[q a]", "[q b]"} {
		waiters[i].expect(want).send("PING").expect("PONG")
	}
}

func TestSubscribersSeeOneOrderAcrossAFailover(t *testing.T) {
	const each = 60
	_, leader, followers := start(t)
	var subscribers []client
	for _, n := range append(followers, leader) {
		subscribers = append(subscribers, dial(t, n).send("SUBSCRIBE news").expect("[subscribe news 1]"))
	}
	publishers := []client{dial(t, followers[0]), dial(t, followers[1])}
	for i := range each {
		for p, publisher := range publishers {
			publisher.send(fmt.Sprintf("PUBLISH news %d", p*each+i))
		}
		if i == each/2 {
			leader.Kill() // with both in flight
		}
		for _, publisher := range publishers {
			check(t, publisher.receive().Err())
		}
	}
	seen := make([][]int, len(subscribers))
	for i, s := range subscribers {
		for len(seen[i]) < 2*each {
			r, err := s.Receive()
			if err != nil {
				break
			}
			seen[i] = append(seen[i], int(r.Elems[2].Int()))
		}
	}
	if distinct := slices.Compact(slices.Sorted(slices.Values(seen[0]))); len(distinct) != 2*each {
		t.Errorf("messages were lost or repeated: %v", seen[0])
	}
	if !slices.Equal(seen[0], seen[1]) || !slices.Equal(seen[2], seen[0][:min(len(seen[0]), len(seen[2]))]) {
		t.Errorf("the orders differ: %v", seen)
	}
}

func TestCatchUpBySnapshotInvalidatesEverything(t *testing.T) {
	_, leader, followers := start(t)
	behind, writer, other := followers[0], dial(t, leader), dial(t, followers[1])
	reader := dial(t, behind).send("HELLO 3")
	reader.receive()
	reader.send("CLIENT TRACKING ON").expect("OK").send("GET k").expect("(nil)")

	// The leader keeps no log for a follower that it has given up on.
	behind.Pause()
	writer.send("SET other 1").expect("OK")
	check(t, cluster.Eventually(func() error {
		if info, err := leader.Info("replication"); info.Int("connected_slaves") != 1 {
			return fmt.Errorf("the leader still counts %s (%w)", behind.Name, err)
		}
		return nil
	}))
	for round := range 3 {
		for range 40 {
			check(t, writer.send("INCR other").receive().Err())
		}
		if round == 0 {
			writer.send("SET k new").expect("OK")
		}
		writer.send("SAVE").expect("OK")
		// Either of the two may lead by now.
		check(t, other.send("INCR other").receive().Err())
		other.send("SAVE").expect("OK")
	}
	behind.Resume()

	reader.expect("[invalidate (nil)]").send("GET k").expect("new")
	writer.send("DEL k").expect("1")
	reader.expect("[invalidate [k]]")
}

func TestReplicasEvictTheSameKeys(t *testing.T) {
	const rounds, perRound = 9, 200
	c, leader, _ := start(t)
	info, err := leader.Info("memory")
	check(t, err)
	dial(t, leader).send(fmt.Sprint("CONFIG SET maxmemory-policy allkeys-lfu maxmemory ", info.Int("used_memory")+300_000)).expect("OK")
	for round := range rounds {
		var writes, reads [][]string
		for i := range perRound {
			key := strconv.Itoa(round*perRound + i)
			writes, reads = append(writes, []string{"SET", key, strings.Repeat("v", 500)}), append(reads, []string{"GET", key})
		}
		conn := dial(t, c.Nodes()[round%3]).send("READONLY").expect("OK") // so that each node has seen other reads
		for _, commands := range [][][]string{writes, reads[:perRound/4]} {
			_, err := conn.Pipeline(commands...)
			check(t, err)
		}
	}
	_, err = c.EqualDigests()
	check(t, err)
	var kept [][]string
	for _, n := range c.Nodes() {
		kept = append(kept, dial(t, n).send("READONLY").expect("OK").send("KEYS *").receive().Strings())
	}
	if n := len(kept[0]); n == 0 || n > rounds*perRound/2 || !slices.Equal(kept[0], kept[1]) || !slices.Equal(kept[0], kept[2]) {
		t.Errorf("the nodes keep different keys, or too many: %d, %d and %d", n, len(kept[1]), len(kept[2]))
	}
}
