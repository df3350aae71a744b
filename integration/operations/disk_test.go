package operations

import (
	"fmt"
	"io/fs"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/redoubt-kv/redoubt/integration/internal/cluster"
)

// overwrite writes so many values of 64 KiB over the same 16 keys.
func overwrite(n *cluster.Node, writes int) error {
	for i := range writes {
		if _, err := n.Do("SET", fmt.Sprint("k", i%16), strings.Repeat("x", 64<<10)); err != nil {
			return err
		}
	}
	return nil
}

// diskUse also checks that nothing is open to other users.
func diskUse(t *testing.T, dir string) (bytes int64) {
	check(t, filepath.Walk(dir, func(path string, info fs.FileInfo, err error) error {
		if err == nil && info.Mode().Perm()&0o077 != 0 {
			t.Errorf("%s has mode %v", path, info.Mode())
		}
		if err == nil {
			bytes += info.Size()
		}
		return err
	}))
	return bytes
}

func TestDiskUseLevelsOffUnderOverwrites(t *testing.T) {
	t.Parallel()
	n := cluster.StartFor(t, cluster.Config{Size: 1, Flags: []string{"--snapshot-bytes=1MiB", "--command-timeout=30s"}}).Nodes()[0]
	const writes, written = 1000, 1000 * 64 << 10
	check(t, overwrite(n, writes))
	expect(t, n, "OK", "SAVE") // so that none is half written
	check(t, n.Stop())
	if used := diskUse(t, n.Dir); used > written/2 {
		t.Errorf("%d bytes on disk after writing %d over 1 MiB of keys", used, written)
	}
}

func TestANewNodeCatchesUpWhileTheLogIsTrimmedUnderLoad(t *testing.T) {
	c := start(t, "--snapshot-bytes=256KiB")
	leader := must(c.Leader())(t)
	check(t, overwrite(leader, 100))
	stop := make(chan struct{})
	var load sync.WaitGroup
	defer load.Wait()
	defer close(stop)
	load.Go(func() {
		for overwrite(leader, 4) == nil {
			select {
			case <-stop:
				return
			default:
			}
		}
	})
	joined := must(c.Join())(t)
	conn := must(joined.Dial())(t)
	defer conn.Close()
	if replies := must(conn.Pipeline([]string{"READONLY"}, []string{"DBSIZE"}))(t); replies[1].Int() != 16 || !strings.Contains(joined.Log(), "loaded a snapshot") {
		t.Errorf("it has %v keys; its log:\n%s", replies[1], joined.Log())
	}
}
