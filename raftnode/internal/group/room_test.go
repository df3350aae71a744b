package group

import (
	"fmt"
	"sync/atomic"
	"testing"

	"github.com/hashicorp/raft"

	"github.com/redoubt-kv/redoubt/raftnode/internal/store"
	"github.com/redoubt-kv/redoubt/raftnode/internal/survey"
	"github.com/redoubt-kv/redoubt/raftnode/internal/vfs"
)

// smallDisk claims to have 32 MiB, so its reserve is 4 MiB and its floor 1 MiB.
type smallDisk struct {
	vfs.FS
	free atomic.Int64
}

func (d *smallDisk) Space(string) (free, total int64, err error) { return d.free.Load(), 32 << 20, nil }

func TestABatchMustLeaveTheFloor(t *testing.T) {
	c := newCluster(t, 1)
	n, disk := c.nodes[0], &smallDisk{FS: vfs.OS}
	disk.free.Store(2 << 20)
	n.change = func(config *nodeConfig) { config.FS = disk }
	n.restart()
	c.expect(fmt.Sprint(n.host.Disk.CheckProposal(900<<10)), "<nil>")
	c.expect(outcome(n.host.Disk.CheckProposal(1100<<10), func() string { return "fits" }), "MISCONF")
}

func TestJudgingDisks(t *testing.T) {
	// Each voter is its stage of shortage, or _ if it has not answered. The first leads.
	for stages, want := range map[string]string{
		"000": "{0 } false",
		"001": "{0 } false",
		"100": "{0 } true",
		"012": "{1 n1, n2} false",
		"221": "{2 n0, n1} false",
		"10_": "{1 n0} true",
		"0__": "{3 earlier} false",
	} {
		var members []raft.Server
		reports := survey.Reports{}
		for i, stage := range stages {
			id := fmt.Sprint("n", i, "/1")
			members = append(members, raft.Server{ID: raft.ServerID(id)})
			if stage != '_' {
				reports[id] = survey.Report{Status: survey.Status{ID: id}, Shortage: store.Shortage(stage - '0')}
			}
		}
		var disks diskVerdict
		disks.store(survey.Disks{Stage: store.NoWrites, ShortOfRoom: "earlier"})
		cramped := disks.judge("n0/1", members, reports)
		if got := fmt.Sprint(disks.load(), cramped); got != want {
			t.Errorf("%s: got %s, want %s", stages, got, want)
		}
	}
}
