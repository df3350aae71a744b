package group

import (
	"fmt"
	"runtime"
	"strings"
	"sync"
	"testing"

	"github.com/redoubt-kv/redoubt/fsm"
	"github.com/redoubt-kv/redoubt/fsm/fsmtest"
)

const testMemoryLimit = 128 << 20

func limitMemory(c *nodeConfig) { c.MemoryLimit = testMemoryLimit }

// liveHeap means something only in a test that runs alone.
func liveHeap() int64 {
	runtime.GC()
	runtime.GC() // the first only ages what pools hold
	var stats runtime.MemStats
	runtime.ReadMemStats(&stats)
	return int64(stats.HeapAlloc)
}

// stallApply keeps the node's next entry from being applied until resume is called.
func (n *testNode) stallApply() (resume func()) {
	stalled, resumed := make(chan struct{}), make(chan struct{})
	go fsmtest.Hold(n.FSM, func() {
		close(stalled)
		<-resumed
	})
	<-stalled
	resume = sync.OnceFunc(func() { close(resumed) })
	n.cluster.t.Cleanup(resume)
	return resume
}

func TestEntriesThatWaitToBeAppliedStayOnDisk(t *testing.T) {
	const entries, entryBytes = 32, 1 << 20
	c := startCluster(t, 3, limitMemory)
	leader, quick, slow := c.nodes[0], c.nodes[1], c.nodes[2]
	// The heap is measured with no entry on its way to the other follower.
	catchUp := func() { c.expect(quick.read(FromHere, "EXISTS k"), ":1") }
	set := "SET k " + strings.Repeat("x", entryBytes)
	c.expect(slow.write(set), "+OK")
	slow.Listen(1)
	catchUp()
	before, resume := liveHeap(), slow.stallApply()
	for range entries {
		c.expect(leader.write(set, "INCR n")[:3], "+OK")
	}
	c.eventually("all are queued", func() bool { return slow.replica.Raft.AppliedIndex() >= leader.FSM.Begun() })
	catchUp()
	if held, most := liveHeap()-before, 3*(fsm.LogShare(testMemoryLimit)+entryBytes); held > most {
		t.Errorf("the nodes hold %d more bytes, want at most %d", held, most)
	}
	resume()
	c.expect(slow.read(FromHere, "GET n"), fmt.Sprint("$2 ", entries))
}

func TestASnapshotMayOvertakeEntriesThatWaitToBeApplied(t *testing.T) {
	c := newCluster(t, 3)
	leader, slow := c.nodes[0], c.nodes[2]
	slow.Listen(1)
	resume, writes := slow.stallApply(), 0
	write := func(times int) {
		for range times {
			writes++
			c.expect(leader.write("INCR n"), fmt.Sprint(":", writes))
		}
	}
	write(3)
	c.eventually("all are queued", func() bool { return slow.replica.Raft.AppliedIndex() >= leader.FSM.Begun() })
	c.set(true, gate{from: "n1", to: "n3"})
	write(2 * minKeptEntries)
	for range maxHeldSnapshots + 1 {
		write(1)
		if err := leader.Snapshots.Take(); err != nil {
			t.Fatal(err)
		}
	}
	c.heal()
	c.eventually("the snapshot has emptied the log", func() bool { return slow.store.FirstIndex() > 1 })
	resume()
	c.expect(slow.write("INCR n")+fmt.Sprint(slow.Events()), fmt.Sprint(":", writes+1, "[restored]"))
}

func TestALeaderTakesInOneLargeBatchAtATimeAndSmallOnesBeside(t *testing.T) {
	t.Parallel()
	c := startCluster(t, 4, limitMemory)
	leader := c.nodes[0]
	first, resume := leader.replica.Raft.LastIndex(), leader.stallApply()
	large := "SET k " + strings.Repeat("x", 2*int(leader.host.LogQuota()))
	outcomes := []<-chan string{
		background(func() string { return c.nodes[1].write(large) }),
		background(func() string { return c.nodes[2].write(large) }),
	}
	c.eventually("one is in the log, and the other waits", func() bool { return leader.replica.Raft.LastIndex() > first && leader.host.Intake.Waiting() == 1 })
	c.expect(c.nodes[3].write("SET small "+strings.Repeat("x", 10_000)), "+OK")
	c.expect(fmt.Sprint(leader.host.Intake.Waiting()), "1")
	resume()
	c.expect(<-outcomes[0]+<-outcomes[1], "+OK+OK")
}
