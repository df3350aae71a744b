package group

import (
	"log/slog"
	"path/filepath"
	"strings"
	"testing"

	"github.com/redoubt-kv/redoubt/raftnode/internal/host"
	"github.com/redoubt-kv/redoubt/raftnode/internal/offline"
	"github.com/redoubt-kv/redoubt/raftnode/internal/store"
	"github.com/redoubt-kv/redoubt/raftnode/internal/vfs"
)

func TestADirectoryThatWasSetBackIsNotRecoveredFrom(t *testing.T) {
	n := newCluster(t, 1).nodes[0]
	n.host.Identity.Update(func(id *store.Identity) { id.SetBack = true })
	n.stop()
	_, err := offline.Recover(n.dir, offline.Cut{}, slog.New(slog.DiscardHandler))
	if err == nil || !strings.Contains(err.Error(), "set back") {
		t.Error(err)
	}
}

func TestANodeRefusesToRunOnAnUnfinishedCut(t *testing.T) {
	n := newCluster(t, 1).nodes[0]
	n.host.Identity.Update(func(id *store.Identity) { id.Cutting = 3 })
	config := n.host.Config
	n.stop()
	_, err := host.Open(config)
	if err == nil || !strings.Contains(err.Error(), "recover --before 3") {
		t.Error(err)
	}
}

// noteKeeper leaves the note of a replay behind, as the death of the process would.
type noteKeeper struct{ vfs.FS }

func (k noteKeeper) RemoveAll(path string) error {
	if filepath.Base(path) == "replaying" {
		return nil
	}
	return k.FS.RemoveAll(path)
}

func TestAStartNotesEachEntryOnlyAfterOneThatDiedInItsReplay(t *testing.T) {
	c := newCluster(t, 1)
	n := c.nodes[0]
	// restart returns the directory as the previous run left it.
	restart := func(files vfs.FS) (d offline.Directory) {
		n.change = func(config *nodeConfig) { config.FS = files }
		n.restart(func() {
			var err error
			d, err = offline.Inspect(n.dir, nil)
			noError(t, err)
		})
		c.elect(n)
		c.settle()
		return d
	}
	restart(noteKeeper{vfs.OS})
	afterOneDeath := restart(noteKeeper{vfs.OS})
	if !afterOneDeath.ReplayUnfinished || afterOneDeath.FatalIndex != 0 {
		t.Errorf("an ordinary start should note its replay, but no entry: %+v", afterOneDeath)
	}
	if fatal := restart(vfs.OS).FatalIndex; fatal != afterOneDeath.LastIndex {
		t.Errorf("the last note is of entry %d, but %d were replayed", fatal, afterOneDeath.LastIndex)
	}
	if fatal := restart(vfs.OS).FatalIndex; fatal != 0 {
		t.Errorf("a start that succeeded blames entry %d", fatal)
	}
}
