package raftnode

import (
	"strings"
	"testing"
	"time"

	"github.com/redoubt-kv/redoubt/engine"
	"github.com/redoubt-kv/redoubt/fsm"
	"github.com/redoubt-kv/redoubt/fsm/fsmtest"
)

func TestLeasesStandStillWhileTheirShardIsHeld(t *testing.T) {
	c := startCluster(t, 1, 1)
	shard := c.nodes[0].Layout().Groups[1]
	write := func(req *fsm.Request) string {
		noError(t, shard.Write(req, time.Now()))
		return fsmtest.Replies(req)
	}
	id := strings.TrimPrefix(write(fsmtest.Request("LEASE.GRANT lease 2000")), ":")
	b := engine.Barrier{ID: 1, Action: engine.BackupAction}
	write(fsm.Directive(b.Hold()...))
	time.Sleep(2500 * time.Millisecond) // the outage itself
	write(fsm.Directive(b.Finish()...))
	if got := write(fsmtest.Request("LEASE.RENEW lease " + id)); got != ":1" {
		t.Fatalf("the first renewal that the hold lets through gets %s", got)
	}
	c.eventually("the lease runs out", func() bool { return shard.FSM().Tally().Keys == 0 })
}
