package engine_test

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/redoubt-kv/redoubt/engine/enginetest"
)

// unreservedBytes is what a command may add above the ceiling, so that deadlines can be
// renewed and numbers changed there.
const unreservedBytes = 1 << 10

// With the ceiling just above the data, and little working memory, every budget runs out at
// some point of some command. try checks that a refused one has changed nothing.
func TestNoCommandGrowsTheDataBeyondTheCeiling(t *testing.T) {
	templates := loadTemplates(t)
	for seed := *firstSeed; seed < *firstSeed+*seeds; seed++ {
		r, s, refused := rand.New(rand.NewPCG(seed, 0)), newSubject(t, seed), 0
		for _, step := range templates.Generate(r, enginetest.Redoubt, 2*generatedCalls, templates.Families()...) {
			if s.calls >= 2*callsPerState {
				s = newSubject(t, seed)
			}
			state := s.cluster.Nodes[0].State
			before, room := state.UsedMemory(), r.Int64N(1<<r.IntN(16))
			s.cluster.SetNodeLimit(1 << (10 + r.IntN(20)))
			if err := s.try([]string{"CONFIG", "SET", "memory-ceiling", fmt.Sprint(before + room)}, false); err != nil {
				t.Fatal(err)
			}
			if err := s.try(step.Args, false); err != nil {
				t.Errorf("-seed %d: %v", seed, err)
			}
			if strings.HasPrefix(s.lastError, "OOM") {
				refused++
			}
			if grown := state.UsedMemory() - before; grown > room+unreservedBytes {
				t.Errorf("-seed %d: with room for %d bytes, %.200s added %d", seed, room, enginetest.FormatCommand(step.Args), grown)
			}
		}
		if refused < generatedCalls/10 {
			t.Errorf("-seed %d: only %d calls were refused", seed, refused)
		}
	}
}

func TestBlockedCommandsShareTheBudgetOfWhatWakesThem(t *testing.T) {
	const waiters, budget = 200, 500_000
	cluster := enginetest.NewCluster(2, 1)
	ask := asker(t, cluster)
	ask("CONFIG", "SET", "command-max-steps", fmt.Sprint(budget))
	var conns []enginetest.Conn
	for range waiters {
		conns = append(conns, sendOnNewConn(t, cluster, "XREAD", "BLOCK", "0", "STREAMS", "s", "0"))
	}
	ask("EVAL", "for i = 1, 2500 do redis.call('XADD', 's', i, 'f', 'v') end", "0")
	if steps := cluster.Nodes[0].Steps(); steps > budget+waiters*11_000 {
		t.Errorf("serving them took %d steps", steps)
	}
	expectReply(t, conns[0], `[["s" [["1-0" ["f" "v"]]`)
	expectReply(t, conns[waiters-1], "-ERR the command or transaction is over its budget")
}

func TestSubscribersLeaveRoomForTheWatchOfALock(t *testing.T) {
	cluster := enginetest.NewCluster(1, 1)
	cluster.SetNodeLimit(4 << 20)
	for i, refused := 0, false; !refused; i++ {
		reply, err := sendOnNewConn(t, cluster, "SUBSCRIBE", fmt.Sprint(i)).Receive()
		if err != nil {
			t.Fatal(err)
		}
		refused = reply.Kind == '-'
	}
	expectReply(t, sendOnNewConn(t, cluster, "WATCH", "lock:a", "lock:b", "lock:c"), "+OK")
}
