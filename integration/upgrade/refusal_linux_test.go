//go:build interop

package upgrade

import (
	"crypto/sha256"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/redoubt-kv/redoubt/integration/internal/cluster"
	"github.com/redoubt-kv/redoubt/integration/torture"
)

func TestARaisedDirectoryIsRefusedAndLeftUntouched(t *testing.T) {
	eachLowerRelease(t, func(t *testing.T, b torture.Builds) {
		c := found(t, b.Old, b.New, b.New)
		n := c.Nodes()[0]
		expect(t, n, "OK", "SET", "k", "v")
		expect(t, n, "OK", "SAVE")
		restart(t, c, n, b.New)
		check(t, torture.AwaitLevel(b.NewLevel, c.Nodes()...))
		expect(t, n, "2", "APPEND", "k", "w")
		n.Kill() // so that a start would have something to tidy up

		n.Binary = b.Old
		refusesToStart(t, n, fmt.Sprintf("has data format %d, but this version of Redoubt reads only up to %d", b.NewLevel, b.OldLevel))
		n.Binary, n.Env = b.New, []string{b.HoldLevel()}
		refusesToStart(t, n, fmt.Sprint("the cluster is at feature level ", b.NewLevel), "without --max-feature-level")

		n.Env = nil
		check(t, n.Start())
		expect(t, n, "vw", "GET", "k")
		check(t, torture.AwaitComparison(b.NewLevel, c.Nodes()...))
	})
}

func TestAnOldNodeCannotJoinANewCluster(t *testing.T) {
	eachLowerRelease(t, func(t *testing.T, b torture.Builds) {
		const value = "only for members"
		c := found(t, b.New, b.New, b.New)
		members := c.Nodes()
		expect(t, members[0], fmt.Sprint(len(value)), "APPEND", "k", value)
		check(t, torture.AwaitLevel(b.NewLevel, members...))

		joiner := startJoiner(t, c, b.Old)
		reason := fmt.Sprintf("the cluster is at feature level %d", b.NewLevel)
		check(t, cluster.Eventually(func() error { return contains(joiner.Log(), reason) }))
		// The first release goes on asking meanwhile.
		check(t, torture.AwaitComparison(b.NewLevel, members...))
		info, _ := joiner.Info("raft") // empty if it has given up
		if info.Int("raft_last_index") != 0 {
			t.Errorf("the refused node has entries: %v", info)
		}
		joiner.Kill()
		for path, content := range readFiles(t, joiner.Dir) {
			if strings.Contains(content, value) {
				t.Errorf("the refused node has the cluster's data in %s", path)
			}
		}
		for _, n := range members {
			if strings.Contains(n.Log(), "name="+joiner.Name) {
				t.Errorf("%s has treated the refused node as a member", n.Name)
			}
			check(t, contains(ask(t, n, "INFO", "raft"), "raft_members:3\r\n"))
		}

		joiner.Binary = b.New
		check(t, joiner.Start())
		check(t, cluster.Eventually(joiner.IsVoter))
		expect(t, joiner, value, "GET", "k")
	})
}

// refusesToStart checks that a node exits with the reason, and changes nothing in its directory.
func refusesToStart(t *testing.T, n *cluster.Node, reason ...string) {
	t.Helper()
	before, logged := readFiles(t, n.Dir), len(n.Log())
	check(t, n.Launch())
	if n.Wait() == nil || n.Running() {
		t.Fatalf("%s did not exit with an error", n.Name)
	}
	check(t, contains(n.Log()[logged:], reason...))
	after := readFiles(t, n.Dir)
	if !maps.Equal(before, after) {
		t.Fatalf("the files of %s were\n%v\nand are\n%v", n.Name, checksums(before), checksums(after))
	}
}

// readFiles returns the content of everything below dir, by path. A directory has none.
func readFiles(t *testing.T, dir string) map[string]string {
	t.Helper()
	files := map[string]string{}
	check(t, filepath.WalkDir(dir, func(path string, entry fs.DirEntry, err error) error {
		var content []byte
		if err == nil && !entry.IsDir() {
			content, err = os.ReadFile(path)
		}
		files[path] = string(content)
		return err
	}))
	return files
}

func checksums(files map[string]string) map[string]string {
	sums := map[string]string{}
	for path, content := range files {
		sums[path] = fmt.Sprintf("%.4x", sha256.Sum256([]byte(content)))
	}
	return sums
}
