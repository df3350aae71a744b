package group

import (
	"fmt"
	"sync/atomic"
	"testing"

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
