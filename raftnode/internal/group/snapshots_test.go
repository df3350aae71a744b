package group

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/redoubt-kv/redoubt/fsm"
	"github.com/redoubt-kv/redoubt/fsm/fsmtest"
)

func TestAFewLargeEntriesTriggerSnapshots(t *testing.T) {
	c := newCluster(t, 1, func(t *tuning) { t.SnapshotBytes = 100 << 10 })
	n := c.nodes[0]
	c.eventually("the log is compacted", func() bool {
		c.expect(n.write("SET k "+strings.Repeat("x", 30<<10)), "+OK")
		return n.Status().FirstIndex > 1
	})
	if s := n.Status(); s.LastIndex > 10_000 {
		t.Errorf("it took %d entries", s.LastIndex)
	}
}

func TestAFewSlowEntriesTriggerSnapshots(t *testing.T) {
	c := newCluster(t, 1, func(t *tuning) { t.SnapshotApplyTime = time.Microsecond })
	n := c.nodes[0]
	c.eventually("a snapshot is taken", func() bool {
		c.expect(n.write("SET k v"), "+OK")
		return n.Status().SnapshotIndex > 0
	})
	if s := n.Status(); s.LastIndex > 10_000 {
		t.Errorf("it took %d entries", s.LastIndex)
	}
}

func TestASnapshotHoldsAWriteThatWasAnsweredBeforeItsEntryEnded(t *testing.T) {
	c := newCluster(t, 1)
	n := c.nodes[0]
	if err := n.Snapshots.Take(); err != nil {
		t.Fatal(err)
	}
	resumed := make(chan struct{})
	first, second := fsmtest.Request("SET k v"), fsmtest.Request("SET other v")
	first.SendBy = time.Now().Add(patience) // it waits to share the entry
	second.Tracer = fsmtest.Hook(func() { <-resumed })
	answered := background(func() string { return fmt.Sprint(n.Writes.Write(first, time.Now())) })
	c.eventually("the first is queued", func() bool { return !n.Writes.queue.empty() })
	go func() { _ = n.Writes.Write(second, time.Now()) }()
	c.expect(<-answered, "<nil>")
	entry := n.replica.Raft.LastIndex()
	time.AfterFunc(100*time.Millisecond, func() { close(resumed) })
	if err := n.Snapshots.Take(); err != nil {
		t.Fatal(err)
	}
	if got := n.Status().SnapshotIndex; got < entry {
		t.Errorf("the snapshot ends at entry %d, and the write is in %d", got, entry)
	}
}

// Left to itself, Raft sends such a follower the same snapshot for ever, and the
// follower keeps entries of the lost history that the snapshot covers.
func TestAStaleTailBeyondTheSnapshotIsReplaced(t *testing.T) {
	for name, beyond := range map[string]uint64{"far beyond": 200, "just to it": 0} {
		t.Run(name, func(t *testing.T) { replaceStaleTail(t, beyond) })
	}
}

func replaceStaleTail(t *testing.T, beyond uint64) {
	c := newCluster(t, 3)
	old, next := c.nodes[0], c.nodes[1]
	for _, n := range c.nodes {
		c.expect(n.write("DEL n"), ":0")
	}
	c.expect(next.read(FromHere, "GET n"), "$-1")
	c.isolate(old)
	c.elect(next)
	for range 2 {
		for range 2 * minKeptEntries {
			next.write("INCR n")
		}
		if err := next.Snapshots.Take(); err != nil {
			t.Fatal(err)
		}
	}
	end := next.Status().SnapshotIndex + beyond
	for range end - old.replica.Raft.LastIndex() {
		old.replica.Raft.Apply(fsm.Tick().Stamp(0), 0)
	}
	c.eventually("the tail is stored", func() bool { return old.replica.Raft.LastIndex() == end })
	c.heal()
	c.expect(old.write("INCR n"), fmt.Sprint(":", 4*minKeptEntries+1))
	if s := old.Status(); !slices.Equal(old.Events(), []string{"restored"}) || s.FirstIndex <= s.SnapshotIndex {
		t.Errorf("heard %v, and has %+v", old.Events(), s)
	}
}

func TestTheLogIsKeptForALiveFollower(t *testing.T) {
	c := newCluster(t, 3)
	leader, slow := c.nodes[0], c.nodes[2]
	c.expect(slow.write("DEL n"), ":0")
	c.set(true, gate{from: "n1", to: "n3"})
	for range 3 {
		for range 2 * minKeptEntries {
			leader.write("INCR n")
		}
		if err := leader.Snapshots.Take(); err != nil {
			t.Fatal(err)
		}
	}
	c.heal()
	c.expect(slow.read(FromHere, "STRLEN n")+fmt.Sprint(slow.Events()), ":3[]")
}

func TestADueSnapshotWaitsForAnotherMembersButNotForEver(t *testing.T) {
	const threshold = 40
	c := newCluster(t, 2, func(t *tuning) { t.SnapshotEntries = threshold })
	n, other := c.nodes[0], c.nodes[1]
	growTo := func(entries int64) {
		for before := n.Status().SnapshotIndex; n.Snapshots.entries.Load() < entries && n.Status().SnapshotIndex == before; {
			n.write("INCR n")
		}
	}
	other.Snapshots.saving.Add(1)
	growTo(threshold)
	c.eventually("it steps back", func() bool { return n.Snapshots.notBefore.Load() != nil })
	c.expect(fmt.Sprint(n.Status().SnapshotIndex), "0")
	growTo(2 * threshold)
	c.eventually("it stops waiting", func() bool { return n.Status().SnapshotIndex != 0 && !n.Snapshots.active() })

	first := n.Status().SnapshotIndex
	growTo(threshold)
	other.Snapshots.saving.Add(-1)
	c.eventually("it takes its turn", func() bool { return n.Status().SnapshotIndex > first })
}
