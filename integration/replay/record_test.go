package replay

import (
	"flag"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/redoubt-kv/redoubt/integration/internal/cluster"
)

var record = flag.Bool("record", false, "have each release write its folder of testdata anew")

// TestRecord is `make record`. It needs git, and the history back to the first release.
func TestRecord(t *testing.T) {
	if !*record {
		t.Skip("needs -record")
	}
	forEachRelease(t, func(t *testing.T, release cluster.Release) {
		must := func(err error) {
			t.Helper()
			if err != nil {
				t.Fatal(err)
			}
		}
		source, out := t.TempDir(), t.TempDir()
		must(cluster.ExportCommit(release.Commit, source))
		dir := filepath.Join(source, "integration", "replay")
		must(copyRecorder(dir))
		cmd := exec.Command("go", "test", "./record", "-count", "1", "-timeout", "0", "-out", out)
		cmd.Dir, cmd.Stdout, cmd.Stderr = dir, os.Stdout, os.Stderr
		must(cmd.Run())

		folder := filepath.Join("testdata", folderOf(release))
		must(os.RemoveAll(folder))
		must(os.CopyFS(folder, os.DirFS(out)))
	})
}

// copyRecorder puts package record, and this package without its tests, in the place
// of any that the release has.
func copyRecorder(dir string) error {
	err := os.RemoveAll(dir)
	if err == nil {
		err = os.CopyFS(filepath.Join(dir, "record"), os.DirFS("record"))
	}
	names, _ := filepath.Glob("*.go")
	for _, name := range names {
		if err != nil || strings.HasSuffix(name, "_test.go") {
			continue
		}
		var text []byte
		text, err = os.ReadFile(name)
		if err == nil {
			err = os.WriteFile(filepath.Join(dir, name), text, 0o644)
		}
	}
	return err
}
