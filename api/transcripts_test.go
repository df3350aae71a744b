package api

import (
	"bytes"
	"flag"
	"os"
	"path/filepath"
	"regexp"
	"testing"

	"github.com/redoubt-kv/redoubt/api/internal/commandinfo"
	"github.com/redoubt-kv/redoubt/engine/enginetest"
)

var update = flag.Bool("update", false, "rewrite docs/commands.md")

// Each file gets a server of its own, as most of the time goes to waiting for the disk.
func TestTranscripts(t *testing.T) {
	t.Parallel()
	for _, path := range append(must(filepath.Glob("../engine/testdata/*.txt")), must(filepath.Glob("testdata/*.txt"))...) {
		if name := filepath.Base(path); name == "locks.txt" || name == "configs.txt" || name == "leases.txt" {
			continue // each section expects a new cluster: tokens and revisions outlive FLUSHALL
		}
		t.Run(filepath.Base(path), func(t *testing.T) {
			remote, dir := must(enginetest.Connect(startNode(t).addr)), t.TempDir()
			defer func() { _ = remote.Close() }()
			if err := os.WriteFile(filepath.Join(dir, filepath.Base(path)), withoutTiming(must(os.ReadFile(path))), 0o644); err != nil {
				t.Fatal(err)
			}
			enginetest.PlayTranscripts(t, dir, remote)
		})
	}
}

// withoutTiming blanks the sections that let time pass or measure it, which only
// the engine's own clock does exactly. Line numbers stay as they are.
func withoutTiming(transcript []byte) []byte {
	sections, timed := bytes.Split(transcript, []byte("\n==")), regexp.MustCompile(`\nsleep |> H?P?TTL `)
	for i, section := range sections {
		if timed.Match(section) {
			sections[i] = append([]byte(" left out"), bytes.Repeat([]byte("\n"), bytes.Count(section, []byte("\n")))...)
		}
	}
	return bytes.Join(sections, []byte("\n=="))
}

func TestCommandsPage(t *testing.T) {
	const path = "../docs/commands.md"
	table := Table()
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
