package replay

import (
	"bytes"
	"fmt"
	"path/filepath"
	"runtime/debug"
	"strings"
	"testing"

	"github.com/redoubt-kv/redoubt/api"
	"github.com/redoubt-kv/redoubt/engine"
	"github.com/redoubt-kv/redoubt/fsm"
	"github.com/redoubt-kv/redoubt/integration/internal/cluster"
)

const (
	// restoreEvery is the distance of snapshots, in entries. Each log also has one in its middle.
	restoreEvery = 97
	// shownFailures is how many logs of one file may fail before the rest are left out.
	shownFailures = 3
	// heapLimit has the collector keep pace with the large logs.
	heapLimit = 1 << 30

	advice = `A replica that runs this code would part from one that runs the release, and a node
that is upgraded would replay its own log to another state. Keep the old behaviour at the
released feature levels, and put the new one behind a new level: see "Changing a command" in
docs/architecture.md. Recording again does not help, since it runs the release's code.`
)

func folderOf(release cluster.Release) string { return fmt.Sprint("level-", release.Level) }

func readLogs(t *testing.T, release cluster.Release, file string) []Log {
	logs, err := ReadLogs(filepath.Join("testdata", folderOf(release), file+".gz"))
	if err != nil {
		t.Fatalf("%v\n`make record` writes the recordings of release %s.", err, release.Commit)
	}
	return logs
}

func forEachRelease(t *testing.T, test func(*testing.T, cluster.Release)) {
	for _, release := range cluster.Releases {
		t.Run(folderOf(release), func(t *testing.T) { test(t, release) })
	}
}

// TestReplay compares digests with the release's after every entry.
func TestReplay(t *testing.T) {
	before := debug.SetMemoryLimit(heapLimit)
	defer debug.SetMemoryLimit(before)
	table := api.Table()
	forEachRelease(t, func(t *testing.T, release cluster.Release) {
		for _, file := range []string{"prices", "limits", "boundaries", "random", "transcripts", "large"} {
			t.Run(file, func(t *testing.T) {
				if file == "large" && testing.Short() {
					t.Skip("takes much of the time, and most of the memory")
				}
				replayAll(t, table, readLogs(t, release, file), file == "random")
			})
		}
	})
}

func replayAll(t *testing.T, table *engine.Table, logs []Log, unwatchedToo bool) {
	failures := 0
	for i, log := range logs {
		// Neighbours are often one transcript in two modes, and each mode should get both.
		err := replayLog(table, log, i%4 == 1 || i%4 == 2)
		if err == nil && unwatchedToo {
			err = replayUnwatched(table, log)
		}
		if err != nil {
			t.Errorf("log %q: %v", log.Name, err)
			failures++
		}
		if failures == shownFailures {
			break
		}
	}
	if failures > 0 {
		t.Error(advice)
	}
}

// replayLog also restores snapshots into new replicas, and goes on with those if switchOver.
func replayLog(table *engine.Table, log Log, switchOver bool) error {
	replica := NewReplica(table)
	defer func() { replica.Close() }()
	history := ""
	for i, e := range log.Entries {
		err := replica.Apply(uint64(i+1), e.Data)
		if err != nil {
			return fmt.Errorf("the release applied an entry that is now refused: %w\n%s", err, upTo(log, i))
		}
		got := Digest(replica)
		if got != e.Digest {
			return fmt.Errorf("after entry %d the digest begins %s, but the release had %s.%s\n%s", i+1, got, e.Digest, history, upTo(log, i))
		}
		if (i+1)%restoreEvery != 0 && i != len(log.Entries)/2 {
			continue
		}
		restored, err := throughSnapshot(table, replica)
		if err != nil {
			return fmt.Errorf("snapshot after entry %d: %w", i+1, err)
		}
		got = Digest(restored)
		if got != e.Digest {
			return fmt.Errorf("the snapshot after entry %d restores to the digest %s, not %s.\n%s", i+1, got, e.Digest, upTo(log, i))
		}
		if switchOver {
			replica.Close()
			replica, history = restored, fmt.Sprintf(" This replica began with a snapshot after entry %d.", i+1)
		}
	}
	return nil
}

// replayUnwatched takes only the last digest. A digest freezes the state, and the next
// write to each value then copies it, whereas a node mostly writes in place.
func replayUnwatched(table *engine.Table, log Log) error {
	replica := NewReplica(table)
	defer replica.Close()
	for i, e := range log.Entries {
		err := replica.Apply(uint64(i+1), e.Data)
		if err != nil {
			return err
		}
	}
	got, want := Digest(replica), log.Entries[len(log.Entries)-1].Digest
	if got != want {
		return fmt.Errorf("the last digest begins %s, not %s, but only if no digest is taken on the way: a write in place differs from one to a copy", got, want)
	}
	return nil
}

func throughSnapshot(table *engine.Table, replica *fsm.FSM) (*fsm.FSM, error) {
	var file bytes.Buffer
	err := replica.Freeze().Write(&file)
	if err != nil {
		return nil, err
	}
	restored := NewReplica(table)
	return restored, restored.Restore(&file)
}

// upTo prints the entry at position last, after the two that lead to it.
func upTo(log Log, last int) string {
	var lines []string
	for i := max(0, last-2); i <= last; i++ {
		lines = append(lines, fmt.Sprintf("  entry %d: %v", i+1, parseEntry(log.Entries[i].Data)))
	}
	return strings.Join(lines, "\n")
}
