package group

import (
	"errors"
	"io/fs"
	"maps"
	"os"
	"strings"
	"testing"

	"github.com/redoubt-kv/redoubt/fsm"
	"github.com/redoubt-kv/redoubt/raftnode/internal/host"
)

func TestTheLeaderWritesNoFormatAboveTheLevel(t *testing.T) {
	c := newCluster(t, 1)
	term := c.nodes[0].leadership.current()
	if _, err := term.propose(fsm.Raise(fsm.NewestLevel() + 1)); !errors.Is(err, errFormat) {
		t.Errorf("got %v", err)
	}
	if _, err := term.propose(fsm.CheckHere()); err != nil {
		t.Error(err)
	}
}

func TestANodeHeldBelowItsClusterIsRefusedUntouched(t *testing.T) {
	const reason = "the cluster is at feature level 2"
	c := newCluster(t, 1)
	first, joiner := c.nodes[0], c.addNode()
	joiner.join, joiner.change = []string{first.addr}, func(config *nodeConfig) { config.MaxFeatureLevel = 1 }
	joiner.open(joiner.listen())
	<-joiner.host.Context().Done()
	if err := joiner.host.Err(); !strings.Contains(err.Error(), reason) || !strings.Contains(err.Error(), "--max-feature-level 1") {
		t.Errorf("it stopped with %v", err)
	}
	if len(first.replica.Members()) != 1 || !joiner.store.Empty() || joiner.host.Identity.Load().Cluster != "" {
		t.Error("it has begun to join")
	}

	config := first.host.Config
	first.stop()
	before := contents(t, first.dir)
	config.MaxFeatureLevel, config.Listener = 1, c.addNode().listen()
	if _, err := host.Open(config); err == nil || !strings.Contains(err.Error(), reason) {
		t.Errorf("it opened with %v", err)
	}
	if !maps.Equal(before, contents(t, first.dir)) {
		t.Error("its directory has changed")
	}
}

func contents(t *testing.T, dir string) map[string]string {
	files := map[string]string{}
	err := fs.WalkDir(os.DirFS(dir), ".", func(path string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() {
			return err
		}
		data, err := fs.ReadFile(os.DirFS(dir), path)
		files[path] = string(data)
		return err
	})
	if err != nil {
		t.Fatal(err)
	}
	return files
}
