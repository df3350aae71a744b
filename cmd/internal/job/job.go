// Package job runs a command so that all of it can be stopped, and shares the
// terminal with it as a shell would.
//
// On Linux, "all of it" is every descendant. Run starts this program again as a
// supervisor, which is the command's parent and inherits its orphans, so a process
// cannot get away by changing its group, session or parent. Each of the two
// processes kills the job if the other dies. Elsewhere, and without /proc, there is
// no supervisor, and the job is the command's process group.
//
// Run changes how the whole process treats the job-control signals and its children:
// it is for a process that runs one command and exits.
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

// Command is what to run. It inherits this process's open files.
type Command struct {
	Args, Env []string
	// Grace is the time from SIGTERM to SIGKILL.
	Grace time.Duration
	// MaxPause, if not zero, has the supervisor stop the job when the caller's process
	// has not run for that long, as after SIGSTOP.
	MaxPause time.Duration
}

// Result is how a job ended.
type Result struct {
	// Code is the command's exit code, or 128+n if signal n ended it.
	Code int
	// Paused says that the job was stopped because of MaxPause.
	Paused bool
	// Survivors says that processes are left which this user may not kill.
	Survivors bool
}

// Run runs a command in a process group of its own, and sends signals on to that
// group. When ctx or the command ends, the job gets SIGTERM, and SIGKILL after the
// grace period if any of it is left. An error means that the command did not start.
func Run(ctx context.Context, c Command, signals <-chan os.Signal) (Result, error) {
	if canSupervise() {
		return runSupervised(ctx, c, signals)
	}
	j := &job{tty: openTerminal(ownGroup())}
	return j.run(ctx, c, signals)
}

// SignalCode returns the exit code of a process that s has ended.
func SignalCode(s os.Signal) int {
	number, _ := s.(syscall.Signal)
	return 128 + int(number)
}

func exitCode(status unix.WaitStatus) int {
	if status.Signaled() {
		return SignalCode(status.Signal())
	}
	return status.ExitStatus()
}

// ignoreSuspension keeps this process running, so that it can end the job. It is for
// after a child's start, since a child inherits what is ignored.
func ignoreSuspension() { signal.Ignore(unix.SIGTSTP, unix.SIGTTIN, unix.SIGTTOU) }

// job is a command that is a child of this process. One goroutine both collects and
// signals children, so a child's ID cannot pass to another process in between.
type job struct {
	tty        *terminal
	supervised bool            // this is the supervisor: all its descendants are the job
	abandoned  <-chan struct{} // closed to kill the job without a grace period

	group         int // also the command's process ID
	ended         bool
	childless     bool
	wantsTerminal bool
	result        Result
}

func (j *job) run(ctx context.Context, c Command, signals <-chan os.Signal) (Result, error) {
	runtime.LockOSThread() // dieWithParent follows the thread that started the command
	defer runtime.UnlockOSThread()
	defer j.tty.close()
	changes := make(chan os.Signal, 1)
	signal.Notify(changes, unix.SIGCHLD)
	defer signal.Stop(changes)

	cmd := exec.Command(c.Args[0], c.Args[1:]...)
	cmd.Env, cmd.Stdin, cmd.Stdout, cmd.Stderr = c.Env, os.Stdin, os.Stdout, os.Stderr
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	if j.tty.interactive() {
		cmd.SysProcAttr.Foreground, cmd.SysProcAttr.Ctty, j.tty.lent = true, j.tty.fd, true
	}
	dieWithParent(cmd.SysProcAttr)
	err := cmd.Start()
	ignoreSuspension()
	if err != nil {
		return Result{}, err
	}
	j.group = cmd.Process.Pid
	_ = cmd.Process.Release() // collect waits for it: Wait does not report stops
	j.await(ctx, c.Grace, signals, changes)
	return j.result, nil
}

// await returns when the job is over.
func (j *job) await(ctx context.Context, grace time.Duration, signals, changes <-chan os.Signal) {
	var (
		cancelled     = ctx.Done()
		poll, overdue <-chan time.Time
		killed        bool
	)
	for !j.ended || !killed && j.hasProcesses() {
		if overdue == nil && (j.ended || ctx.Err() != nil) {
			j.signalAll(unix.SIGTERM, unix.SIGCONT)
			overdue = time.After(grace)
		}
		if j.wantsTerminal && j.tty.lend(j.group) {
			j.wantsTerminal = false
			j.signalGroup(unix.SIGCONT)
		}
		if j.ended || j.wantsTerminal {
			poll = time.After(pollInterval)
		}
		select {
		case <-poll:
		case <-changes:
			j.collect()
		case <-cancelled:
			cancelled = nil
		case <-j.abandoned:
			j.abandoned, overdue = nil, time.After(0)
		case <-overdue:
			j.kill()
			killed = true
		case s := <-signals:
			j.forward(s)
		}
	}
}

// collect takes note of the children that have stopped or ended, and reports
// whether any child is left.
func (j *job) collect() bool {
	child := j.group
	if j.supervised {
		child = anyChild
	}
	j.childless = !collectChildren(child, func(pid int, status unix.WaitStatus) {
		switch {
		case pid != j.group || j.ended:
		case !status.Stopped():
			j.ended, j.wantsTerminal, j.result.Code = true, false, exitCode(status)
		case status.StopSignal() == unix.SIGTSTP:
			j.signalGroup(unix.SIGCONT) // suspended, it would keep the lock and the terminal
		case status.StopSignal() != unix.SIGSTOP:
			j.wantsTerminal = true
		}
	})
	return !j.childless
}

const anyChild = -1

// collectChildren reports the stops and ends that are waiting to be collected, and
// returns whether there is still such a child.
func collectChildren(child int, report func(pid int, status unix.WaitStatus)) bool {
	for {
		var status unix.WaitStatus
		pid, err := unix.Wait4(child, &status, unix.WNOHANG|unix.WUNTRACED, nil)
		switch {
		case pid > 0:
			report(pid, status)
		case !errors.Is(err, unix.EINTR):
			return err == nil
		}
	}
}

func (j *job) hasProcesses() bool {
	if j.supervised {
		return !j.childless
	}
	return !errors.Is(unix.Kill(-j.group, 0), unix.ESRCH)
}

func (j *job) signalGroup(signals ...syscall.Signal) {
	for _, s := range signals {
		_ = unix.Kill(-j.group, s) // the group may be empty
	}
}

func (j *job) forward(s os.Signal) {
	number, _ := s.(syscall.Signal)
	if j.ended {
		j.signalAll(number, unix.SIGCONT)
	} else {
		j.signalGroup(number, unix.SIGCONT)
	}
}

// signalAll signals each process of the job once.
func (j *job) signalAll(signals ...syscall.Signal) {
	switch {
	case !j.supervised:
		j.signalGroup(signals...)
	case j.ended: // the group's ID is free for reuse as soon as it is empty
		signalDescendants(noGroup, signals...)
	default:
		j.signalGroup(signals...)
		signalDescendants(j.group, signals...)
	}
}

func (j *job) kill() {
	j.signalAll(unix.SIGKILL)
	if j.supervised {
		j.result.Survivors = !killDescendants(j.group, j.collect)
	} else if !j.ended {
		_ = unix.Kill(j.group, unix.SIGKILL) // it may have moved to another group
	}
}
