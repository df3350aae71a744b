//go:build interop

package realclients

import (
	"context"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/redoubt-kv/redoubt/integration/internal/cluster"
)

type process struct {
	input  io.WriteCloser
	log    string
	exited chan struct{}
}

// launch starts a process that ends with the test.
func launch(t *testing.T, dir string, args ...string) process {
	p := process{log: filepath.Join(t.TempDir(), "output"), exited: make(chan struct{})}
	log, err := os.Create(p.log)
	check(t, err)
	defer func() { check(t, log.Close()) }()
	ctx, cancel := context.WithCancel(context.Background())
	t.Cleanup(cancel) // also if it does not start
	cmd := command(ctx, args[0], args[1:]...)
	cmd.Dir, cmd.Stdout, cmd.Stderr = dir, log, log
	p.input, err = cmd.StdinPipe()
	check(t, err)
	check(t, cmd.Start())
	go func() {
		_ = cmd.Wait() // its output says how it went
		close(p.exited)
	}()
	t.Cleanup(func() {
		cancel()
		<-p.exited
		t.Logf("output of %s:\n%s", args[0], strings.ReplaceAll(p.output(), "\x1b", `\e`))
	})
	return p
}

func (p process) output() string {
	text, _ := os.ReadFile(p.log) // created before the process
	return string(text)
}

// lines returns the rest of each line of the output that begins with prefix.
func (p process) lines(prefix string) (found []string) {
	for line := range strings.Lines(p.output()) {
		if rest, ok := strings.CutPrefix(line, prefix); ok {
			found = append(found, strings.TrimSuffix(rest, "\n"))
		}
	}
	return found
}

// await waits until the output has text.
func (p process) await(t *testing.T, text string) {
	t.Helper()
	deadline := time.After(2 * cluster.Patience)
	for failure := ""; !strings.Contains(p.output(), text); {
		if failure != "" {
			t.Fatalf("%s before it printed %q", failure, text)
		}
		select {
		case <-p.exited:
			failure = "the program ended"
		case <-deadline:
			failure = "time ran out"
		case <-time.After(50 * time.Millisecond):
		}
	}
}
