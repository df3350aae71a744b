//go:build interop

package realclients

import (
	"errors"
	"fmt"
	"regexp"
	"strings"
	"testing"

	"github.com/redoubt-kv/redoubt/integration/internal/cluster"
)

// A program gets "direct ADDR" or "sentinel ADDR,ADDR,ADDR". It does its work and
// prints "step: ready". Then it keeps writing until its input ends, and prints "retry:"
// and the error for each write that it has to repeat. Last, it checks what had to
// outlast the leader, works again with the same client, and prints "step: passed".
type program struct {
	library  string
	language language
	name     string
}

var programs = []program{
	{"redis-py", python, "use_redis_py"},
	{"rq", python, "use_rq"},
	{"ioredis", javascript, "use-ioredis"},
	{"node-redis", javascript, "use-node-redis"},
	{"bullmq", javascript, "use-bullmq"},
	{"jedis", java, "UseJedis"},
	{"lettuce", java, "UseLettuce"},
	{"redisson", java, "UseRedisson"},
}

// timeout is the one error that a client of a surviving node may see: its own,
// should a busy machine make the election outlast it.
var timeout = regexp.MustCompile(`(?i)timed? ?out`)

func TestLibrariesCarryOnAfterTheLeaderIsKilled(t *testing.T) {
	dir := install(t, python, javascript, java)
	s := startSite(t)
	sentinels := s.leader.SentinelAddr // first, so that clients have to leave it
	for _, n := range s.Others(s.leader) {
		sentinels += "," + n.SentinelAddr
	}
	addrs := map[string]string{"direct": s.survivor.Addr, "sentinel": sentinels}
	for _, p := range programs {
		for _, mode := range []string{"direct", "sentinel"} {
			p.runThroughKill(t, dir, mode, addrs[mode])
		}
	}
	released := s.witness(t, "SUBSCRIBE", "NUMSUB", "witness")
	s.killLeader(t)
	released()
}

// runThroughKill returns once the program is ready. Its last steps wait for the end
// of the calling test, so that all programs share that test's kill.
func (p program) runThroughKill(t *testing.T, dir, mode string, args ...string) {
	t.Run(p.library+"/"+mode, func(t *testing.T) {
		running := p.language.launch(t, dir, p.name, append([]string{mode}, args...)...)
		running.await(t, "step: ready\n")
		t.Parallel()
		check(t, running.input.Close())
		running.await(t, "step: passed\n")
		for line := range strings.Lines(running.output()) {
			if strings.HasPrefix(line, "retry:") && mode == "direct" && !timeout.MatchString(line) {
				t.Errorf("the failover was more than a pause: %s", line)
			}
		}
	})
}

// witness subscribes at the leader, and returns a wait for the end of those subscriptions.
// Until the cluster gives up on a dead node, workers that were blocked there still take jobs.
func (s site) witness(t *testing.T, subscribe, count string, channels ...string) (released func()) {
	for _, channel := range channels {
		conn, err := s.leader.Dial()
		check(t, err)
		t.Cleanup(conn.Close)
		reply, err := conn.Do(subscribe, channel)
		check(t, errors.Join(err, reply.Err()))
	}
	return func() {
		for _, channel := range channels {
			check(t, cluster.Eventually(func() error {
				if reply, err := s.survivor.Do("PUBSUB", count, channel); err != nil || reply.Elems[1].Int() == 0 {
					return err
				}
				return fmt.Errorf("the clients of %s are not released", s.leader.Name)
			}))
		}
	}
}
