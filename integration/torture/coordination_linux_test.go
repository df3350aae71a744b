package torture

import (
	"errors"
	"fmt"
	"regexp"
	"strconv"
	"testing"
	"time"

	"github.com/redoubt-kv/redoubt/integration/internal/cluster"
	"github.com/redoubt-kv/redoubt/integration/internal/faultdisk"
)

// Each test here is a way in which another store's locks, leases or watches have
// failed.

// numbers are the tokens and revisions of a new cluster, which count on from its clock.
type numbers struct{ first int64 }

var ordinal = regexp.MustCompile(`#\d+`)

// draw runs the command that gets the cluster's first number.
func (s script) draw(n *cluster.Node, command string) numbers {
	s.t.Helper()
	r := s.do(n, command)
	if r.Kind != ':' {
		s.t.Fatalf("%s: %s is %v, want a number", n.Name, command, r)
	}
	return numbers{r.Int()}
}

// in replaces #1 in text with the first number, #2 with the next, and so on.
func (n numbers) in(text string) string {
	return ordinal.ReplaceAllStringFunc(text, func(mark string) string {
		place, _ := strconv.ParseInt(mark[1:], 10, 64)
		return fmt.Sprint(n.first + place - 1)
	})
}

// await polls until a command gives that reply.
func (s script) await(n *cluster.Node, command, want string) {
	s.t.Helper()
	s.eventually(func() error {
		if got := s.do(n, command).String(); got != want {
			return fmt.Errorf("%s: %s is %q, want %q", n.Name, command, got, want)
		}
		return nil
	})
}

// awaitWaiters polls until that many owners wait for the lock "k".
func (s script) awaitWaiters(n *cluster.Node, want int) {
	s.t.Helper()
	s.await(n, "EVAL_RO return(redis.call('LOCK.INFO',KEYS[1])[8]) 1 k", fmt.Sprint(want))
}

// enqueue makes owner the waiter at that place for the lock "k".
func (s script) enqueue(n *cluster.Node, owner string, place int) *cluster.Conn {
	s.t.Helper()
	conn := s.send(s.dial(n), "LOCK.ACQUIRE k "+owner+" 600000 WAIT 0")
	s.awaitWaiters(n, place)
	return conn
}

// block sends a command to a node that has no blocked client, and waits until it has.
func (s script) block(n *cluster.Node, command string) *cluster.Conn {
	s.t.Helper()
	conn := s.send(s.dial(n), command)
	s.eventually(func() error {
		if info, err := n.Info("clients"); err != nil || info.Int("blocked_clients") != 1 {
			return errors.Join(fmt.Errorf("%s has not blocked %s", n.Name, command), err)
		}
		return nil
	})
	return conn
}

func TestAHolderPausedPastItsTTLIsFencedOff(t *testing.T) {
	s := newScript(t, patient())
	leader, followers := s.roles()
	holder := s.send(s.dial(followers[0]), "LOCK.ACQUIRE k a 500")
	n := numbers{s.receive(holder).Int()}
	followers[0].Pause()
	s.expect(leader, "LOCK.ACQUIRE k b 600000 WAIT 0", n.in("#2"))
	s.expect(leader, "SET data b", "OK")
	s.send(holder, "MULTI", "SET data a", n.in("LOCK.GUARD k #1"), "EXEC") // to a node that has not heard of b
	followers[0].Resume()
	s.expectReplies(holder, "OK", "QUEUED", "QUEUED", "(nil)")
	s.expectEverywhere("GET data", "b")
}

func TestAWaiterThatGivesUpOrVanishesIsNeverGranted(t *testing.T) {
	s := newScript(t, cluster.Config{Flags: []string{"--command-timeout", "5s"}})
	leader, followers := s.roles()
	n := s.draw(leader, "LOCK.ACQUIRE k holder 600000")
	disconnects := s.enqueue(followers[0], "disconnects", 1)
	s.enqueue(followers[1], "dies", 2)
	stays := s.enqueue(leader, "stays", 3)
	s.expect(followers[0], "LOCK.ACQUIRE k impatient 600000 WAIT 50", "(nil)")
	disconnects.Close()
	followers[1].Kill()
	s.awaitWaiters(leader, 1)
	s.expect(leader, "LOCK.RELEASE k holder", "1")
	s.expectReplies(stays, n.in("#2"))
	s.expect(leader, "LOCK.RELEASE k stays", "1")
	s.expectEverywhere("LOCK.INFO k", "(nil)")
}

func TestAStalledLeaderExpiresNothingThatIsRenewed(t *testing.T) {
	const ttl = 8 * time.Second // outlasts an election
	s := newScript(t, patient())
	leader, followers := s.roles()
	n := s.draw(leader, fmt.Sprint("LOCK.ACQUIRE k a ", ttl.Milliseconds()))
	s.expect(leader, fmt.Sprint("CFG.SET services a up PX ", ttl.Milliseconds()), n.in("#3"))
	lapsed := time.After(ttl + 200*time.Millisecond)
	s.disks[leader].Set(faultdisk.Fault{Stall: true})
	s.expect(followers[0], "LOCK.EXTEND k a 600000", "1")
	s.expect(followers[0], "CFG.TOUCH services a 600000", "1")
	<-lapsed // the deadlines that the old leader knows of
	s.expectEverywhere(n.in("LOCK.GUARD k #1"), "OK")
	s.expectEverywhere(n.in("CFG.WATCH services #3"), n.in("[#3 []]"))
}

func TestATTLDoesNotStartOverAfterAFailoverOrRestart(t *testing.T) {
	const ttl = 600_000
	s := newScript(t, patient())
	leader, followers := s.roles()
	s.draw(leader, fmt.Sprint("LOCK.ACQUIRE k a ", ttl))
	granted := time.Now()
	for _, victims := range [][]*cluster.Node{{leader}, s.Nodes()} {
		time.Sleep(time.Second) // for there to be something to start over
		cluster.Kill(victims...)
		must(t, s.StartAll())
		const rounding = 100 // between the nodes' clocks and the test's
		atMost := ttl - time.Since(granted).Milliseconds() + rounding
		if left := s.do(followers[0], "LOCK.INFO k").Elems[5].Elems[0].Elems[3].Int(); left > atMost {
			t.Fatalf("%d ms are left, want at most %d", left, atMost)
		}
	}
}

func TestAWatchAcrossAPartitionHasNoGap(t *testing.T) {
	s := newScript(t, patient())
	leader, followers := s.roles()
	n := s.draw(leader, "CFG.SET s a 1")
	blocked := s.block(followers[0], n.in("CFG.WATCH s #1 COUNT 1 BLOCK 0"))
	s.isolate(followers[0])
	s.expect(leader, "CFG.SET s a 2", n.in("#2"))
	s.expect(leader, "CFG.SET s a 3", n.in("#3"))
	// This watcher has seen revision 2 elsewhere, and comes to the node that has not.
	ahead := s.send(s.dial(followers[0]), "READONLY", n.in("CFG.WATCH s #2"))
	s.net.Heal()
	s.expectReplies(blocked, n.in("[#2 [[#2 set a 2]]]"))
	s.expectReplies(ahead, "OK", n.in("[#3 [[#3 set a 3]]]"))

	s.expect(leader, "CFG.RETAIN s 1", "OK")
	if slow := s.receive(s.send(blocked, n.in("CFG.WATCH s #1"))); !slow.Is("COMPACTED") {
		t.Errorf("a watcher behind the history got %v", slow)
	}
}

func TestTrimmingAtADeleteAndWatchingTheFuture(t *testing.T) {
	s := newScript(t, patient())
	leader, followers := s.roles()
	n := s.draw(leader, "CFG.SET s a 1")
	s.expect(leader, "CFG.RETAIN s 1", "OK")
	future := s.block(followers[0], n.in("CFG.WATCH s #3 BLOCK 0"))
	s.expect(leader, "CFG.DEL s a", "1")
	s.expectEverywhere(n.in("CFG.WATCH s #1"), n.in("[#2 [[#2 del a (nil)]]]"))
	s.expect(leader, "CFG.SET s b 3", n.in("#3"))
	s.expect(leader, "CFG.SET s b 4", n.in("#4"))
	s.expectReplies(future, n.in("[#4 [[#4 set b 4]]]"))
}

func TestAPopBlockedOnADeposedLeaderIsServedOnce(t *testing.T) {
	s := newScript(t, patient())
	leader, _ := s.roles()
	blocked := s.block(leader, "BLPOP q 0")
	s.isolate(leader)
	s.expect(s.successor(leader), "RPUSH q x y", "2")
	s.net.Heal()
	s.expectReplies(blocked, "[q x]")
	s.expectEverywhere("LRANGE q 0 -1", "[y]")
}

func TestContendersGetALockInTurnAcrossChangesOfLeader(t *testing.T) {
	const waiters = 6
	s := newScript(t, patient())
	leader, followers := s.roles()
	n := s.draw(leader, "LOCK.ACQUIRE k 0 600000")
	var conns []*cluster.Conn
	for i := 1; i <= waiters; i++ {
		conns = append(conns, s.enqueue(s.Nodes()[i%3], fmt.Sprint(i), i))
	}
	s.isolate(leader)
	s.successor(leader)
	s.net.Heal()
	for i, conn := range conns {
		s.expect(followers[0], fmt.Sprint("LOCK.RELEASE k ", i), "1")
		s.expectReplies(conn, n.in(fmt.Sprint("#", i+2)))
	}

	// Now the leader dies, while one client of a survivor holds and another waits.
	leader, followers = s.roles()
	last := s.enqueue(followers[0], "last", 1)
	leader.Kill()
	s.expect(followers[1], fmt.Sprint("LOCK.RELEASE k ", waiters), "1")
	s.expectReplies(last, n.in(fmt.Sprint("#", waiters+2)))
	s.expectEverywhere(n.in(fmt.Sprint("LOCK.GUARD k #", waiters+2)), "OK")
}

func TestAReleaseThatWaitedInAFrozenNodeFreesNoNewerGrant(t *testing.T) {
	s := newScript(t, patient())
	leader, followers := s.roles()
	conn := s.send(s.dial(followers[0]), "LOCK.ACQUIRE job w 600000")
	n := numbers{s.receive(conn).Int()}
	followers[0].Pause()
	s.send(conn, n.in("LOCK.RELEASE job w TOKEN #1"), n.in("LOCK.EXTEND job w 1 TOKEN #1"))
	s.expect(leader, n.in("LOCK.RELEASE job w TOKEN #1"), "1")
	s.expect(leader, "LOCK.ACQUIRE job w 600000", n.in("#2"))
	followers[0].Resume()
	s.expectReplies(conn, "0", "0")
	s.expect(leader, "LOCK.ACQUIRE job rival 600000", "(nil)")
	s.expectEverywhere(n.in("LOCK.GUARD job #2"), "OK")
}

func TestAClusterThatIsWipedAndFoundedAgainRepeatsNoNumber(t *testing.T) {
	s := newScript(t, patient())
	node := s.Nodes()[0]
	for range 20 { // more numbers than the next cluster will draw
		s.do(node, "CFG.SET s a old")
	}
	revision, token := s.do(node, "CFG.SET s a old"), s.do(node, "LOCK.ACQUIRE k a 600000")
	cluster.Kill(s.Nodes()...)
	for _, n := range s.Nodes() {
		must(t, s.wipe(n))
	}
	must(t, s.StartAll(), s.AwaitService())

	if next := s.do(node, "LOCK.ACQUIRE k b 600000"); next.Int() <= token.Int() {
		t.Errorf("the token is %v, after %v", next, token)
	}
	for _, store := range []string{"missing", "made again"} {
		for _, command := range []string{"CFG.WATCH s %v", "CFG.WATCH s %v BLOCK 0", "CFG.SUBSCRIBE s %v"} {
			for _, n := range s.Nodes() {
				if r := s.receive(s.send(s.dial(n), fmt.Sprintf(command, revision))); !r.Is("COMPACTED") {
					t.Errorf("%s: with the store %s, %s is %v", n.Name, store, fmt.Sprintf(command, revision), r)
				}
			}
		}
		s.do(node, "CFG.SET s a new")
	}
}

// The simulation has the other outages, but cannot stop a process.
func TestALeaseOutlastsProcessesThatAreAllStopped(t *testing.T) {
	t.Parallel()
	const ttl = 8 * time.Second // outlasts an election
	for _, size := range []int{1, 3} {
		t.Run(fmt.Sprint(size, " nodes"), func(t *testing.T) {
			config := patient()
			config.Size = size
			s := newScript(t, config)
			node := s.Nodes()[0]
			n := s.draw(node, fmt.Sprint("LEASE.GRANT lease ", ttl.Milliseconds()))
			s.expect(node, n.in("CFG.SET services leased up LEASE lease #1"), n.in("#3"))
			s.expect(node, fmt.Sprint("CFG.SET services plain up PX ", ttl.Milliseconds()), n.in("#4"))
			for _, each := range s.Nodes() {
				each.Pause()
			}
			time.Sleep(ttl + time.Second)
			for _, each := range s.Nodes() {
				each.Resume()
			}
			s.await(node, "CFG.GET services plain", "(nil)")
			s.expect(node, n.in("LEASE.RENEW lease #1"), "1")
			s.expect(node, "CFG.GET services leased", n.in("[up #3]"))
		})
	}
}
