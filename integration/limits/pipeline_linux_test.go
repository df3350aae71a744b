package limits

import (
	"errors"
	"fmt"
	"slices"
	"testing"

	"github.com/redoubt-kv/redoubt/integration/internal/cluster"
)

// Each script is slow until another client's write has got through, and says whether it was.
const slowUntilWritten = `
if redis.call('EXISTS', 'written') == 1 then return 0 end
for i = 1, 2e6 do end
return 1`

func TestAPipelineOfSlowScriptsLetsOthersWrite(t *testing.T) {
	const scripts = 1000 // a minute's worth, in one log entry or one run of reads
	c := cluster.StartFor(t, cluster.Config{})
	for _, command := range []string{"EVAL", "EVAL_RO"} {
		conn, err := c.Nodes()[0].Dial()
		check(t, err)
		defer conn.Close()
		expectReplies(t, c.Nodes()[0], "OK", "FLUSHALL")
		pipeline := slices.Repeat([][]string{{command, slowUntilWritten, "0"}}, scripts)
		calls := func() string {
			info, _ := c.Nodes()[0].Info("commandstats")
			return info["cmdstat_exists"]
		}
		before := calls()
		check(t, conn.Send(pipeline...))
		check(t, cluster.Eventually(func() error {
			if calls() == before {
				return fmt.Errorf("no %s has begun", command)
			}
			return nil
		}))
		expectReplies(t, c.Nodes()[1], "OK", "SET written 1")
		slow := int64(0)
		for range scripts {
			reply, err := conn.Receive()
			check(t, err)
			check(t, reply.Err())
			slow += reply.Int()
		}
		if slow > scripts/2 {
			t.Errorf("the write waited for %d of %s", slow, command)
		}
	}
}

func TestASlowPipelineIsAppliedOnceAndInOrderThroughAFailover(t *testing.T) {
	const scripts = 60
	c := cluster.StartFor(t, cluster.Config{})
	leader, err := c.Leader()
	check(t, err)
	conn, err := c.Others(leader)[0].Dial()
	check(t, err)
	defer conn.Close()
	var pipeline [][]string
	for range scripts {
		pipeline = append(pipeline, []string{"EVAL", "for i = 1, 6e5 do end return redis.call('INCR', 'n')", "0"}, []string{"INCR", "n"})
	}
	check(t, conn.Send(pipeline...))
	check(t, cluster.Eventually(func() error {
		reply, err := leader.Do("GET", "n")
		if err == nil && reply.Null {
			return errors.New("the pipeline has not begun")
		}
		return err
	}))
	leader.Kill()
	for i := range pipeline {
		if reply, err := conn.Receive(); err != nil || reply.Int() != int64(i+1) {
			t.Fatalf("reply %d is %v (%v)", i+1, reply, err)
		}
	}
	_, err = c.EqualDigests()
	check(t, err)
}
