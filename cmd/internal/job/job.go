// Package job runs a command in a process group of its own, so that all of it can
// be stopped, and shares the terminal with it as a shell would.
//
// Run changes how the whole process treats the job-control signals: it is for a
// process that runs one command and exits.
package job

import (
	"context"
	"errors"
	"os"
	"os/exec"
	"os/signal"
	"runtime"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

// pollInterval is how often to look for what sends no notice: that a process group
// has emptied, or that this process has come to the foreground.
const pollInterval = 20 * time.Millisecond

// Signals returns the signals that a caller should catch and pass to Run: all that
// would end this process, but for those it was told to ignore, as by nohup.
func Signals() (signals []os.Signal) {
	for _, s := range []os.Signal{unix.SIGHUP, unix.SIGINT, unix.SIGQUIT, unix.SIGTERM, unix.SIGUSR1, unix.SIGUSR2} {
		if !signal.Ignored(s) {
			signals = append(signals, s)
		}
	}
	return signals
}

// Run runs cmd on this process's standard files, and returns its exit code, or
// 128+n if signal n ended it. It sends signals on to cmd's process group. When ctx
// or cmd ends, the group gets SIGTERM, and SIGKILL after grace if any of it is left.
// An error means that cmd did not start.
func Run(ctx context.Context, cmd *exec.Cmd, signals <-chan os.Signal, grace time.Duration) (int, error) {
	runtime.LockOSThread() // dieWithParent follows the thread that started the command
	defer runtime.UnlockOSThread()
	tty := openTerminal()
	defer tty.close()

	cmd.Stdin, cmd.Stdout, cmd.Stderr = os.Stdin, os.Stdout, os.Stderr
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	if tty.interactive() {
		cmd.SysProcAttr.Foreground, cmd.SysProcAttr.Ctty, tty.lent = true, tty.fd, true
	}
	dieWithParent(cmd.SysProcAttr)
	err := cmd.Start()
	// Stopped, this process could not end the command. Not before Start, since a
	// child inherits what is ignored.
	signal.Ignore(unix.SIGTSTP, unix.SIGTTIN, unix.SIGTTOU)
	if err != nil {
		return 0, err
	}
	j := &job{group: cmd.Process.Pid, tty: tty, changes: make(chan unix.WaitStatus)}
	_ = cmd.Process.Release() // watch collects it: Wait does not report stops
	go j.watch()
	status := j.supervise(ctx, signals, grace)
	if status.Signaled() {
		return SignalCode(status.Signal()), nil
	}
	return status.ExitStatus(), nil
}

// SignalCode returns the exit code of a process that s has ended.
func SignalCode(s os.Signal) int {
	number, _ := s.(syscall.Signal)
	return 128 + int(number)
}

type job struct {
	group   int // also the command's process ID
	tty     *terminal
	changes chan unix.WaitStatus
}

// send reports whether the group has any process.
func (j *job) send(s syscall.Signal) bool { return !errors.Is(unix.Kill(-j.group, s), unix.ESRCH) }

// watch reports each stop of the command, and then its end.
func (j *job) watch() {
	for {
		var status unix.WaitStatus
		if _, err := unix.Wait4(j.group, &status, unix.WUNTRACED, nil); errors.Is(err, unix.EINTR) {
			continue
		} else if err != nil {
			status = unix.WaitStatus(unix.SIGKILL) // its outcome is unknown, so no success
		}
		if j.changes <- status; !status.Stopped() {
			return
		}
	}
}

func (j *job) supervise(ctx context.Context, signals <-chan os.Signal, grace time.Duration) (status unix.WaitStatus) {
	var (
		cancelled     = ctx.Done()
		poll, overdue <-chan time.Time
		ended, killed bool
		wantsTerminal bool
	)
	terminate := func() {
		if cancelled = nil; overdue == nil {
			j.send(unix.SIGTERM)
			j.send(unix.SIGCONT)
			overdue = time.After(grace)
		}
	}
	for !ended || !killed && j.send(0) {
		if wantsTerminal && j.tty.lend(j.group) {
			wantsTerminal = !j.send(unix.SIGCONT)
		}
		if ended || wantsTerminal {
			poll = time.After(pollInterval)
		}
		select {
		case <-poll:
		case <-cancelled:
			terminate()
		case <-overdue:
			j.send(unix.SIGKILL)
			if killed = true; !ended {
				_ = unix.Kill(j.group, unix.SIGKILL) // it may have moved to another group
			}
		case s := <-signals:
			if number, ok := s.(syscall.Signal); ok {
				j.send(number)
				j.send(unix.SIGCONT)
			}
		case status = <-j.changes:
			switch {
			case !status.Stopped():
				ended = true
				terminate()
			case status.StopSignal() == unix.SIGTSTP:
				j.send(unix.SIGCONT) // suspended, it would keep the lock and the terminal
			case status.StopSignal() != unix.SIGSTOP:
				wantsTerminal = true
			}
		}
	}
	return status
}
