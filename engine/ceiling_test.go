package engine_test

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/redoubt-kv/redoubt/engine"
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

func (c *crowd) exec(commands ...string) string {
	op := engine.Op{Args: enginetest.Bytes([]string{"EXEC"})}
	for _, command := range commands {
		op.Queued = append(op.Queued, enginetest.Bytes(strings.Fields(command)))
	}
	return c.apply(op)
}

func TestATransactionThatReplacesAKeyRunsWholeOrNotAtAll(t *testing.T) {
	for _, fields := range []int{2, 5000} {
		fill := "HSET k"
		for i := range fields {
			fill += fmt.Sprint(" field", i, " ", strings.Repeat("v", 100))
		}
		for _, removal := range []string{"DEL k", "RENAME k old", "MOVE k 1", "FLUSHDB", "EVAL redis.call('DEL','k') 0"} {
			for _, room := range []int{0, 500, 5000, 500_000, 5_000_000} {
				c := newCrowd(engine.NewTable())
				c.send(fill, 0)
				c.send("CONFIG SET memory-ceiling #", int(c.state.UsedMemory())+room)
				reply := c.exec(removal, fill)
				length := c.send("HLEN k", 0)
				if length != fmt.Sprintf(":%d\r\n", fields) || room == 5_000_000 && reply[0] == '-' {
					t.Errorf("%s, then %d fields, with room for %d: got %q, and HLEN %q", removal, fields, room, reply, length)
				}
			}
		}
	}
}

func TestScriptsThatOnlyAddLeaveRoomForThoseThatDrain(t *testing.T) {
	const jobs, overdraft = 1000, 1 << 20
	c := newCrowd(engine.NewTable())
	for i := range jobs {
		c.send("RPUSH queue job#", i)
	}
	c.send("XADD s 1 f v;XGROUP CREATE s g 0;ZADD semaphore 100 me", 0)
	ceiling := c.state.UsedMemory()
	c.send("CONFIG SET memory-ceiling #", int(ceiling))
	if reply := c.send("EVAL redis.pcall('SET','a',1)return(redis.pcall('SET','a',1)) 0", 0); !strings.HasPrefix(reply, "-OOM") {
		t.Errorf("after a write that was refused, the next got %q", reply)
	}
	const add = "redis.call('DEL', 'none') redis.call('EXPIRE', 'queue', 999) for i = 1, 1e6 do redis.call('SET', ARGV[1] .. ':' .. i, ('v'):rep(100)) end"
	for i := range 10 {
		before := c.state.UsedMemory()
		reply := c.apply(engine.Op{Args: enginetest.Bytes([]string{"EVAL", add, "0", fmt.Sprint(i)})})
		if grown := c.state.UsedMemory() - before; !strings.HasPrefix(reply, "-OOM") || grown > 256<<10 {
			t.Errorf("a script added %d bytes, and got %.50q", grown, reply)
		}
	}
	const consume = "redis.call('XREADGROUP', 'GROUP', 'g', 'c', 'NOACK', 'STREAMS', 's', '>') return redis.call('RPUSH', 'work', 'job')"
	if reply := c.apply(engine.Op{Args: enginetest.Bytes([]string{"EVAL", consume, "0"})}); reply != ":1\r\n" {
		t.Errorf("a stream's entry is lost: %q", reply)
	}
	if reply := c.exec("ZREMRANGEBYSCORE semaphore -inf 50", "ZADD semaphore XX 200 me"); reply != "*2\r\n:0\r\n:0\r\n" {
		t.Errorf("a renewal got %q", reply)
	}
	for i := range jobs {
		if reply := c.send("EVAL return(redis.call('ZADD','taken',1,redis.call('LPOP','queue'))) 0", 0); reply != ":1\r\n" {
			t.Fatalf("job %d is lost: %q", i, reply)
		}
	}
	if over := c.state.UsedMemory() - ceiling; over > overdraft {
		t.Errorf("the data is %d bytes above the ceiling", over)
	}
}

func TestScriptsLeaveRoomForConsumerGroups(t *testing.T) {
	for _, source := range []string{
		"redis.call('DEL', 'old') redis.call('SET', 'old', 'v') while true do redis.call('RPUSH', 'log', ('v'):rep(100)) end",
		"while redis.call('XREADGROUP', 'GROUP', 'busy', 'c', 'COUNT', 10, 'STREAMS', 's', '>') do end",
	} {
		c := newCrowd(engine.NewTable())
		for i := range 10_000 {
			c.send("XADD s 1-# f v", i)
		}
		c.send("XGROUP CREATE s g 0;XGROUP CREATE s busy 0;SET old v", 0)
		c.send("CONFIG SET memory-ceiling #", int(c.state.UsedMemory()))
		for range 10 {
			before := c.state.UsedMemory()
			c.apply(engine.Op{Args: enginetest.Bytes([]string{"EVAL", source, "0"})})
			if grown := c.state.UsedMemory() - before; grown > 256<<10 {
				t.Errorf("%s added %d bytes", source, grown)
			}
		}
		if reply := c.send("XREADGROUP GROUP g c COUNT 100 STREAMS s >", 0); !strings.HasPrefix(reply, "*1\r\n") {
			t.Errorf("after %s: got %q", source, reply)
		}
	}
}
