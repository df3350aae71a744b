package clients

import (
	"bufio"
	"fmt"
	"os"
	"path/filepath"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/redoubt-kv/redoubt/integration/internal/cluster"
)

// escapes are scripts that leave the command's process group in every way, and ignore
// SIGTERM. Each goes on only while its file exists, so a failed test leaves none behind.
var escapes = map[string]string{
	"worker": `trap '' TERM; echo ready; while [ -e worker ]; do sleep 0.2; done`,
	"forker": `trap '' TERM; echo ready; while [ -e forker ]; do (setsid sleep 1 &); sleep 0.02; done`,
	"hopper": `trap '' TERM; setsid sh hopper &`,
	"all": `timeout 60 sh worker &
		setsid sh worker &
		(setsid sh -c 'sh worker &' &)
		redoubt lock inner --ttl 1h -- sh -c 'timeout 60 sh worker; true' &
		setsid sh forker &
		sh hopper
		read line; eval "$line"`,
}

const escapesReady = 5

// outputOpen reports whether any process can still write to the pipe.
func outputOpen(t *testing.T, pipe *os.File) bool {
	fds := []unix.PollFd{{Fd: int32(pipe.Fd())}}
	check(t, cluster.Eventually(func() error { _, err := unix.Poll(fds, 0); return err }))
	return fds[0].Revents&unix.POLLHUP == 0
}

func TestNoDescendantOutlivesTheLock(t *testing.T) {
	t.Parallel()
	for _, c := range []struct {
		name, lastLine string
		deleteLock     bool
		code           int // -1 if redoubt is killed, and so cannot wait for the others
	}{
		{name: "the lock is lost", deleteLock: true, code: 76},
		{name: "the command exits", lastLine: "exit 7", code: 7},
		{name: "the supervisor is killed", lastLine: "kill -9 $PPID; wait", code: 137},
		{name: "the supervisor is stopped", lastLine: "kill -STOP $PPID; exit 7", code: 7},
		{name: "redoubt is killed", lastLine: "kill -9 $HOLDER; wait", code: -1},
		{name: "redoubt's group is killed", lastLine: "kill -9 -$HOLDER; wait", code: -1},
	} {
		t.Run(c.name, func(t *testing.T) {
			t.Parallel()
			n := oneNode(t)
			cmd := shell(t, n, `HOLDER=$$ exec redoubt lock k --ttl 5s --grace 50ms -- sh all`)
			for name, script := range escapes {
				check(t, os.WriteFile(filepath.Join(cmd.Dir, name), []byte(script), 0o600))
			}
			r, w, err := os.Pipe()
			check(t, err)
			t.Cleanup(func() { _ = r.Close() })
			input, err := cmd.StdinPipe()
			check(t, err)
			cmd.Stdout, cmd.Stderr, cmd.SysProcAttr = w, w, &syscall.SysProcAttr{Setsid: true}
			check(t, cmd.Start())
			check(t, w.Close())
			s := session{t, cmd, bufio.NewReader(r)}
			for range escapesReady {
				s.expect("ready")
			}
			if c.deleteLock {
				do(t, n, "DEL", "k")
			} else {
				fmt.Fprintln(input, c.lastLine)
			}
			_ = cmd.Wait() // the exit code says more
			if c.code == -1 {
				run(t, n, `redoubt lock k -- true`, 0) // until the next holder's turn
			}
			if code, left := cmd.ProcessState.ExitCode(), outputOpen(t, r); code != c.code || left {
				t.Fatalf("exit code %d, want %d; processes are left: %v", code, c.code, left)
			}
		})
	}
}

func TestLockCommandAsksEveryDescendantToStopAndNoOtherProcess(t *testing.T) {
	t.Parallel()
	// The subshell is a child of redoubt too, which takes the shell's place.
	s := start(t, oneNode(t), `(while [ -e redoubt ] && kill -0 $$ 2>&-; do sleep 0.05; done; echo spared) &
		mkfifo ready
		exec redoubt lock k --ttl 1h -- sh -c '
			setsid sh -c "trap \"echo terminated; exit\" TERM; echo >ready; while [ -e redoubt ]; do sleep 0.05; done" &
			read _ <ready'`)
	s.expect("terminated")
	check(t, s.cmd.Wait())
	s.expect("spared")
}

func TestCommandStopsWhileRedoubtIsStopped(t *testing.T) {
	t.Parallel()
	s := start(t, oneNode(t), `exec redoubt lock k --ttl 3s -- sh -c 'trap "echo terminated; exit" TERM; echo ready; sleep 30 & wait'`)
	s.expect("ready")
	check(t, s.cmd.Process.Signal(syscall.SIGSTOP))
	s.expect("terminated")
	check(t, s.cmd.Process.Signal(syscall.SIGCONT))
	s.finish(76)
}
