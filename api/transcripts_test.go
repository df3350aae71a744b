package api

import (
	goflag "flag"
	"os"
	"path/filepath"
	"testing"

	"github.com/redoubt-kv/redoubt/api/internal/commandinfo"
	"github.com/redoubt-kv/redoubt/engine/enginetest"
)

var update = goflag.Bool("update", false, "rewrite docs/commands.md")

// Each file gets a server of its own, as most of the time goes to waiting for the disk.
func TestTranscripts(t *testing.T) {
	t.Parallel()
	for _, path := range append(must(filepath.Glob("../engine/testdata/*.txt")), must(filepath.Glob("testdata/*.txt"))...) {
		t.Run(filepath.Base(path), func(t *testing.T) {
			remote, dir := must(enginetest.Connect(startNode(t).addr)), t.TempDir()
			defer func() { _ = remote.Close() }()
			if err := os.Symlink(must(filepath.Abs(path)), filepath.Join(dir, filepath.Base(path))); err != nil {
				t.Fatal(err)
			}
			enginetest.PlayTranscripts(t, dir, remote)
		})
	}
}

func TestCommandsPage(t *testing.T) {
	const path = "../docs/commands.md"
	table, _ := newTable()
	want := commandinfo.Manual(table)
	if *update {
		if err := os.WriteFile(path, []byte(want), 0o644); err != nil {
			t.Fatal(err)
		}
	}
	if got, _ := os.ReadFile(path); string(got) != want {
		t.Error("docs/commands.md is stale: run make docs")
	}
}
