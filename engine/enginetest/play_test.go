package enginetest

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/redoubt-kv/redoubt/engine"
	"github.com/redoubt-kv/redoubt/engine/internal/core"
)

// faultyCommands break the rules that a Cluster checks.
func faultyCommands() (f engine.Family) {
	for name, run := range map[string]func(c *core.Ctx, args [][]byte){
		"panic":    func(*core.Ctx, [][]byte) { panic("on purpose") },
		"mute":     func(*core.Ctx, [][]byte) {},
		"twice":    func(c *core.Ctx, _ [][]byte) { c.Out.OK(); c.Out.OK() },
		"short":    func(c *core.Ctx, _ [][]byte) { c.Out.Array(1) },
		"scribble": func(c *core.Ctx, args [][]byte) { args[0][0]++; c.Out.OK() },
	} {
		f.Commands = append(f.Commands, &engine.Command{Name: name, Arity: 1, Handler: func(c *core.Ctx, args [][]byte) error {
			run(c, args)
			return nil
		}})
	}
	return f
}

func writeTranscript(t *testing.T, text string) (path string) {
	t.Helper()
	path = filepath.Join(t.TempDir(), "case.txt")
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func TestPlaybackFails(t *testing.T) {
	for text, want := range map[string]string{
		"> PING\n+PING":                     "got: +PONG",
		"> PING":                            "gives no reply",
		"> PING\n(blocked)":                 "unexpected +PONG",
		"> BLPOP q 0\nnil-array":            "no reply",
		"> SUBSCRIBE a b\n*":                "at the end",
		"> PING\nPONG":                      "is no reply",
		"> ECHO \"open\n*":                  "unclosed quote",
		"> PANIC\n*":                        "on purpose",
		"> MUTE\n*":                         "incomplete reply",
		"> SHORT\n*":                        "incomplete reply",
		"> TWICE\n*\n*":                     "more than one reply",
		"> SCRIBBLE\n*":                     "argument 0 was changed",
		"> BLPOP q 0\n(blocked)\n> PING\n*": "is blocked",
	} {
		file, err := loadTranscript(writeTranscript(t, text))
		if err == nil {
			err = (&playback{file: file, server: NewCluster(2, 1, faultyCommands())}).section(file.sections[0])
		}
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want an error with %q", text, err, want)
		}
	}
}

func TestRecordFillsInOnlyMissingReplies(t *testing.T) {
	path := writeTranscript(t, "b> BLPOP q 0\n> RPUSH q m{1..3} 'x'*30\n:*\nb<\nb<\n> RPOP q\n")
	RecordTranscripts(t, filepath.Dir(path), NewCluster(1, 1))
	const want = "b> BLPOP q 0\n(blocked)\n> RPUSH q m{1..3} 'x'*30\n:*\nb<\n[\"q\" \"m1\"]\nb<\n(nothing)\n> RPOP q\n\"x\"*30\n"
	if got, err := os.ReadFile(path); err != nil || string(got) != want {
		t.Errorf("recorded %q (%v), want %q", got, err, want)
	}
}
