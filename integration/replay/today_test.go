//go:build interop

package replay

import (
	"path/filepath"
	"testing"

	"github.com/redoubt-kv/redoubt/api"
	"github.com/redoubt-kv/redoubt/integration/internal/cluster"
)

// A release's own logs cannot hold an option, a value or a command that came later. This
// tree's transcripts and random programs do, so each release digests those as well.
func TestTodaysCommandsOnEachRelease(t *testing.T) {
	forEachRelease(t, func(t *testing.T, release cluster.Release) {
		out := t.TempDir()
		runRecorder(t, ".", "TestRecord/^(transcripts|random)$", release, out, "-quick")
		runRecorder(t, recorderIn(t, release), "TestDigestAgain", release, out)
		for _, file := range []string{"transcripts.gz", "random.gz"} {
			logs, err := ReadLogs(filepath.Join(out, file))
			must(t, err)
			replayAll(t, api.Table(), logs, false)
		}
	})
}
