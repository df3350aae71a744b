//go:build interop

package realclients

import (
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
var programs = []struct {
	library  string
	language language
	name     string
}{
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
			t.Run(p.library+"/"+mode, func(t *testing.T) {
				running := p.language.launch(t, dir, p.name, mode, addrs[mode])
				running.await(t, "step: ready\n")
				t.Parallel() // waits for the kill below, which all programs share
				check(t, running.input.Close())
				running.await(t, "step: passed\n")
				for line := range strings.Lines(running.output()) {
					if strings.HasPrefix(line, "retry:") && mode == "direct" && !timeout.MatchString(line) {
						t.Errorf("the failover was more than a pause: %s", line)
					}
				}
			})
		}
	}

	// Until the cluster gives up on the dead node, workers that were blocked there
	// still take jobs. A subscription there shows when that is over.
	witness, err := s.leader.Dial()
	check(t, err)
	defer witness.Close()
	_, err = witness.Do("SUBSCRIBE", "witness")
	check(t, err)
	s.killLeader(t)
	check(t, cluster.Eventually(func() error {
		if reply, err := s.survivor.Do("PUBSUB", "NUMSUB", "witness"); err != nil || reply.Elems[1].Int() == 0 {
			return err
		}
		return fmt.Errorf("the clients of %s are not released", s.leader.Name)
	}))
}
