package replay

import (
	"flag"
	"fmt"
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
		out, folder := t.TempDir(), filepath.Join("testdata", folderOf(release))
		runRecorder(t, recorderIn(t, release), "TestRecord", release, out)
		must(t, os.RemoveAll(folder))
		must(t, os.CopyFS(folder, os.DirFS(out)))
	})
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// recorderIn exports a release, and returns the folder of this package in it.
func recorderIn(t *testing.T, release cluster.Release) string {
	source := t.TempDir()
	must(t, cluster.ExportCommit(release.Commit, source))
	dir := filepath.Join(source, "integration", "replay")
	must(t, copyRecorder(dir))
	return dir
}

// runRecorder runs tests of package record below dir, at the release's level, on the folder out.
func runRecorder(t *testing.T, dir, tests string, release cluster.Release, out string, flags ...string) {
	cmd := exec.Command("go", "test", "./record", "-count", "1", "-timeout", "0", "-run", tests, "-level", fmt.Sprint(release.Level), "-out", out)
	cmd.Args, cmd.Dir = append(cmd.Args, flags...), dir
	said, err := cmd.CombinedOutput()
	if err != nil {
		t.Fatalf("%v\n%s", err, said)
	}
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
