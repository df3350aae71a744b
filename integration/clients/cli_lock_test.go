package clients

import (
	"bufio"
	"fmt"
	"io"
	"os"
	"os/exec"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/creack/pty"

	"github.com/redoubt-kv/redoubt/integration/internal/cluster"
)

func TestLockCommandExitCodes(t *testing.T) {
	t.Parallel()
	n := oneNode(t)
	held := mustLock(t.Context(), t, connect(t, n), "taken", longTTL())
	for _, c := range []struct {
		line string
		code int
		want string
	}{
		{`redoubt lock k -- sh -c 'test $REDOUBT_LOCK_TOKEN -gt ` + fmt.Sprint(held.Token()) + ` && echo $REDOUBT_LOCK_NAME; exit 7'`, 7, "k\n"},
		{`echo in | redoubt lock k --wait 0 -- cat`, 0, "in\n"},
		{`redoubt lock k -- sh -c 'kill -9 $$'`, 137, ""},
		{`redoubt lock k -- redoubt lock other -- sh -c 'echo $REDOUBT_LOCK_NAME'`, 0, "other\n"},
		{`redoubt lock k --shared -- redoubt lock k --shared -- true`, 0, ""},
		{`redoubt lock k -- redoubt lock k -- true`, 75, "runs under"},
		{`redoubt lock 'a=&' -- redoubt lock b -- redoubt lock c -- redoubt lock 'a=&' --wait 5s -- true`, 75, "runs under"},
		{`redoubt lock k --shared -- redoubt lock b -- redoubt lock k --wait 5s -- true`, 75, "runs under"},
		{`redoubt lock k --permits 2 -- redoubt lock k --permits 2 -- redoubt lock k --permits 2 --wait 5s -- true`, 75, "runs under"},
		{`redoubt lock k -- redoubt lock k --permits 2 --wait 5s -- true`, 75, "runs under"},
		{`redoubt lock k -- sh -c 'echo three >&3; echo nine >&9' 3>&1 9>&1`, 0, "three\nnine\n"},
		{`trap '' HUP; redoubt lock k -- sh -c 'kill -HUP $$; echo ignored'`, 0, "ignored"},
		{`echo '#!/absent' >script; chmod +x script; redoubt lock k -- ./script`, 127, "no such file"},
		{`echo text >script; chmod +x script; redoubt lock k -- ./script`, 126, "format error"},
		{`redoubt lock taken --wait 0 -- true`, 75, "is taken"},
		{`redoubt lock taken --wait 50ms -- true`, 75, "within 50ms"},
		{`redoubt lock k -- ./absent`, 127, "absent"},
		{`redoubt lock k -- /dev/null`, 126, "permission denied"},
		{`redoubt lock k true`, 2, "then --"},
		{`redoubt lock k --grace 5s -- true`, 2, "under a third"},
		{`redoubt config set store a b; redoubt lock store -- true`, 69, "WRONGTYPE"},
	} {
		wantText(t, run(t, n, c.line, c.code), c.want)
	}
	n.Kill()
	wantText(t, run(t, n, `redoubt lock k --timeout 100ms -- true`, 69), "unavailable")
}

// session is a running command line and its output.
type session struct {
	t   *testing.T
	cmd *exec.Cmd
	out *bufio.Reader
}

func start(t *testing.T, n *cluster.Node, line string) session {
	cmd := shell(t, n, line)
	r, w, err := os.Pipe()
	check(t, err)
	check(t, r.SetReadDeadline(time.Now().Add(cluster.Patience)))
	t.Cleanup(func() { _ = r.Close() })
	cmd.Stdout, cmd.Stderr = w, w
	check(t, cmd.Start())
	check(t, w.Close())
	return session{t, cmd, bufio.NewReader(r)}
}

func startOnTerminal(t *testing.T, n *cluster.Node, line string) (_ session, keyboard io.Writer) {
	cmd := shell(t, n, line)
	terminal, err := pty.Start(cmd)
	check(t, err)
	t.Cleanup(func() { _ = terminal.Close() })
	return session{t, cmd, bufio.NewReader(terminal)}, terminal
}

func (s session) expect(want string) {
	s.t.Helper()
	for seen := ""; !strings.Contains(seen, want); {
		line, err := s.out.ReadString('\n')
		if seen += line; err != nil {
			s.t.Fatalf("got %q, want %q", seen, want)
		}
	}
}

// finish returns the rest of the output, which ends when every process that shares it has.
func (s session) finish(code int) string {
	s.t.Helper()
	rest, _ := io.ReadAll(s.out)
	if _ = s.cmd.Wait(); s.cmd.ProcessState.ExitCode() != code {
		s.t.Fatalf("%v, want %d: %s", s.cmd.ProcessState, code, rest)
	}
	return string(rest)
}

// stop sends SIGTERM, and then is finish.
func (s session) stop(code int) string {
	s.t.Helper()
	check(s.t, s.cmd.Process.Signal(syscall.SIGTERM))
	return s.finish(code)
}

func TestLockCommandForwardsSignals(t *testing.T) {
	t.Parallel()
	n := oneNode(t)
	holder := start(t, n, `exec redoubt lock k --ttl 1h --grace 100ms -- sh -c 'trap "exit 9" TERM; echo ready; sleep 90 & wait'`)
	holder.expect("ready")
	waiter := start(t, n, `exec redoubt lock k -- echo ran`)
	awaitWaiters(t, n, "k", 1)
	check(t, waiter.cmd.Process.Signal(syscall.SIGTERM))
	if out := waiter.finish(143); out != "" {
		t.Fatalf("the waiter printed %q", out)
	}
	check(t, holder.cmd.Process.Signal(syscall.SIGTERM))
	holder.finish(9)
	run(t, n, `redoubt lock k --wait 0 -- true`, 0)
}

func TestLockCommandStopsTheWholeGroupWhenTheLockIsLost(t *testing.T) {
	t.Parallel()
	n := oneNode(t)
	s := start(t, n, `exec redoubt lock k --ttl 5s -- sh -c '
		trap "echo terminated; exit" TERM
		(trap "" TERM; echo ready; sleep 30; echo survived) & wait'`)
	s.expect("ready")
	do(t, n, "DEL", "k")
	out := s.finish(76)
	if wantText(t, out, "terminated", "the lock was lost"); strings.Contains(out, "survived") {
		t.Fatal(out)
	}
}

func TestLockCommandOnATerminal(t *testing.T) {
	t.Parallel()
	s, keyboard := startOnTerminal(t, oneNode(t), `
		redoubt lock k -- sh -c 'echo ready; read a; echo "first $a"; exec cat'; echo "code $?"
		redoubt lock k -- sh -c 'read b; echo "piped $b"' | cat
		read c; echo "after $c"`)
	for _, step := range []struct{ keys, want string }{
		{"", "ready"}, {"\x1a1\n", "first 1"}, {"\x03", "code 130"}, {"2\n", "piped 2"}, {"3\n", "after 3"},
	} {
		fmt.Fprint(keyboard, step.keys)
		s.expect(step.want)
	}
	s.finish(0)
}
