//go:build interop

package realclients

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/redoubt-kv/redoubt/integration/internal/cluster"
)

const (
	installTimeout = 6 * time.Minute
	examplesPage   = "../../docs/examples.md"
)

// language is a folder of testdata. Its shell commands run in a copy of that,
// which also has the language's files from examplesPage.
type language struct {
	name    string
	fence   string // marks its blocks in the manual, if it has any
	pins    string // the file that fixes the versions
	fetch   string // runs when the pins have changed
	compile string
	run     string // %s is a program's name
}

var (
	python = language{
		name: "python", fence: "python", pins: "requirements.txt",
		fetch: "python3 -m venv --clear venv && venv/bin/pip install -q --no-deps -r requirements.txt",
		run:   "venv/bin/python -u %s.py",
	}
	javascript = language{
		name: "javascript", fence: "js", pins: "package-lock.json",
		fetch: "npm ci --ignore-scripts --omit=optional --no-audit --no-fund",
		run:   "node %s.js",
	}
	java = language{
		name: "java", fence: "java", pins: "pom.xml",
		fetch:   "rm -rf lib && mvn -B -q dependency:copy-dependencies -DoutputDirectory=lib",
		compile: "javac -proc:none -cp 'lib/*' -d classes *.java",
		// These options only make a short run cheaper.
		run: "java -XX:TieredStopAtLevel=1 -XX:+UseSerialGC -cp classes:lib/* %s",
	}
	jedis3 = language{name: "jedis3", pins: java.pins, fetch: java.fetch, compile: java.compile, run: java.run}
)

// install prepares the languages side by side, and returns the folder that holds theirs.
func install(t *testing.T, languages ...language) string {
	root, err := cluster.Root()
	check(t, err)
	ctx, cancel := context.WithTimeout(t.Context(), installTimeout)
	defer cancel()
	dir, errs := filepath.Join(root, "bin", "realclients"), make([]error, len(languages))
	var all sync.WaitGroup
	for i, l := range languages {
		all.Go(func() { errs[i] = l.install(ctx, filepath.Join(dir, l.name)) })
	}
	all.Wait()
	check(t, errors.Join(errs...))
	return dir
}

func (l language) install(ctx context.Context, dir string) error {
	source := filepath.Join("testdata", l.name)
	if err := copyFiles(source, dir); err != nil {
		return err
	}
	if err := l.extractExamples(dir); err != nil {
		return err
	}
	pins, err := os.ReadFile(filepath.Join(source, l.pins))
	if err != nil {
		return err
	}
	script := []string{"set -e"}
	if fetched, _ := os.ReadFile(filepath.Join(dir, "fetched")); !bytes.Equal(fetched, pins) {
		script = append(script, "rm -f fetched", l.fetch+" || exit", "cp "+l.pins+" fetched")
	}
	cmd := command(ctx, "sh", "-c", strings.Join(append(script, l.compile), "\n"))
	cmd.Dir = dir
	if out, err := cmd.CombinedOutput(); err != nil {
		return fmt.Errorf("installing the clients for %s: %w\n%s", l.name, err, out)
	}
	return nil
}

// extractExamples saves each block of examplesPage under the name in its first line.
func (l language) extractExamples(dir string) error {
	if l.fence == "" {
		return nil
	}
	page, err := os.ReadFile(examplesPage)
	if err != nil {
		return err
	}
	blocks := regexp.MustCompile("(?s)```"+l.fence+`\n((?:#|//) (\w+\.\w+)\n.*?)`+"```").FindAllSubmatch(page, -1)
	if shown := bytes.Count(page, []byte("```"+l.fence+"\n")); len(blocks) != shown {
		return fmt.Errorf("only %d of the %d %s blocks in %s name their file", len(blocks), shown, l.name, examplesPage)
	}
	for _, block := range blocks {
		if err := os.WriteFile(filepath.Join(dir, string(block[2])), block[1], 0o644); err != nil {
			return err
		}
	}
	return nil
}

// launch starts one of the language's programs. dir is what install returned.
func (l language) launch(t *testing.T, dir, program string, args ...string) process {
	return launch(t, filepath.Join(dir, l.name), append(strings.Fields(fmt.Sprintf(l.run, program)), args...)...)
}

func copyFiles(from, to string) error {
	files, err := os.ReadDir(from)
	if err := errors.Join(err, os.MkdirAll(to, 0o755)); err != nil {
		return err
	}
	for _, file := range files {
		content, err := os.ReadFile(filepath.Join(from, file.Name()))
		if err != nil {
			return err
		}
		if err := os.WriteFile(filepath.Join(to, file.Name()), content, 0o644); err != nil {
			return err
		}
	}
	return nil
}
