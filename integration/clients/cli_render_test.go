package clients

import (
	"fmt"
	"os"
	"path/filepath"
	"testing"

	"github.com/redoubt-kv/redoubt/integration/internal/cluster"
)

func TestRenderReplacesAFileOnlyWhenItShould(t *testing.T) {
	t.Parallel()
	n := oneNode(t)
	const hostile = `$(touch x) {{ key "app" "b" }} <&>`
	do(t, n, "CFG.SET", "app", "a", hostile)
	const files = `echo '{{ key "app" "a" }}' >t; echo 'start {{ key "app" "b" }}' >bad; echo old >f; export REDOUBT_EXEC='echo ran'`
	runSteps(t, n, files, []step{
		{`redoubt config render t f; redoubt config render t f; cat f; ls -A`, 0, "ran\n" + hostile + "\nbad\nf\nredoubt\nt\n"},
		{`redoubt config render bad f 2>&-; echo $?; cat f`, 0, "3\nold\n"},
		{`echo '{{ nope }}' >t; redoubt config render t f`, 1, "redoubt: template: t:1: function \"nope\" not defined\n"},
		{`redoubt config render t f --exec 'exit 7'`, 1, "redoubt: f is replaced, but --exec failed: exit status 7\n"},
		{`redoubt config render t f --exec 'sleep 30; true' --exec-timeout 50ms`, 1, "redoubt: f is replaced, but --exec was killed after 50ms\n"},
		{`: >t; redoubt config render t f`, 1, "redoubt: the template t is empty\n"},
		{`mkfifo pipe; redoubt config render t pipe`, 1, "redoubt: writing pipe: not a regular file\n"},
		{`echo kept >log; redoubt config render t /dev/stdout >>log; cat log`, 0, "redoubt: writing /dev/stdout: it names a file descriptor: give - for standard output\nkept\n"},
		{`ln -s t link; redoubt config render t link`, 2, "redoubt: FILE is the template itself\nSee 'redoubt config render --help'.\n"},
	})
}

func awaitContent(t *testing.T, path, want string) {
	t.Helper()
	check(t, cluster.Eventually(func() error {
		got, err := os.ReadFile(path)
		if err == nil && string(got) != want {
			return fmt.Errorf("%s has %q, want %q", path, got, want)
		}
		return err
	}))
}

func TestRenderFollowsChangesThroughAnOutage(t *testing.T) {
	t.Parallel()
	for _, level := range []string{"1", "2"} {
		t.Run("level "+level, func(t *testing.T) {
			t.Parallel()
			n := oneNode(t, "--max-feature-level", level)
			s := start(t, n, `printf '%s' '{{ range ls "hosts" (key "app" "pool") }}{{ .Value }};{{ end }}' >t
				exec redoubt config render t f --watch --exec 'cat f >>log; echo >>log; exit 1'`)
			log := filepath.Join(s.cmd.Dir, "log")
			s.expect(`the store "app" does not exist`)
			do(t, n, "CFG.SET", "hosts", "blue/1", "b1")
			do(t, n, "CFG.SET", "hosts", "green/1", "g1")
			do(t, n, "CFG.SET", "app", "pool", "blue")
			awaitContent(t, log, "b1;\n")
			do(t, n, "CFG.SET", "hosts", "blue/1", "b1")
			do(t, n, "CFG.DEL", "app", "pool")
			s.expect(`the entry "pool" of "app" does not exist`)
			do(t, n, "CFG.SET", "app", "pool", "green")
			awaitContent(t, log, "b1;\ng1;\n")

			n.Kill()
			check(t, n.Start())
			check(t, cluster.Eventually(func() error { _, err := n.Do("CFG.SET", "hosts", "green/2", "g2"); return err }))
			awaitContent(t, log, "b1;\ng1;\ng1;g2;\n")
			s.stop(0)
		})
	}
}
