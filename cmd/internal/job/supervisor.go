package job

import (
	"context"
	"encoding/gob"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"os/signal"
	"strconv"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

// supervisorName is the supervisor's argv[0]. Neither this program's name nor the
// command is in its arguments, so that killing those by name leaves it to clean up.
const supervisorName = "job-supervisor"

// pulsesPerPause is how many signs of life the caller sends in Command.MaxPause.
const pulsesPerPause = 10

// The caller and the supervisor share a socket. The caller sends an assignment and
// then orders, and the supervisor replies with one report.
type (
	assignment struct {
		Command     Command
		CallerGroup int
	}
	// An empty order is a sign of life.
	order struct {
		Signal syscall.Signal
		Stop   bool
	}
	report struct {
		Result Result
		// Errno is why the command did not start.
		Errno syscall.Errno
	}
)

// runSupervised is the caller's side.
func runSupervised(ctx context.Context, c Command, signals <-chan os.Signal) (Result, error) {
	// Children that this process had before its exec are not the job's, and their
	// orphans could not be told from the job's.
	adopts := !hasChildren() && adoptOrphans() == nil
	changes := make(chan os.Signal, 1)
	signal.Notify(changes, unix.SIGCHLD)
	defer signal.Stop(changes)
	supervisor, socket, err := startSupervisor()
	if err != nil {
		return Result{}, fmt.Errorf("starting the supervisor: %w", err)
	}
	defer func() { _ = socket.Close() }()
	ignoreSuspension()

	over, sent := make(chan struct{}), make(chan struct{})
	go func() {
		defer close(sent)
		sendOrders(ctx, gob.NewEncoder(socket), c, signals, over)
	}()
	status := awaitSupervisor(supervisor, changes)
	close(over)
	<-sent

	var r report
	err = gob.NewDecoder(socket).Decode(&r)
	switch {
	case err != nil: // it was killed, and the kernel has killed the command
		r.Result = Result{Code: exitCode(status), Survivors: !adopts || !killOrphans()}
		reclaimTerminal()
	case r.Errno != 0:
		return Result{}, &fs.PathError{Op: "exec", Path: c.Args[0], Err: r.Errno}
	}
	return r.Result, nil
}

func startSupervisor() (pid int, socket *os.File, err error) {
	// The supervisor inherits its end under a number that is free here. ExtraFiles would
	// take descriptor 3, which may be meant for the command, as make's job server is.
	fds, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_STREAM, 0)
	if err != nil {
		return 0, nil, err
	}
	unix.CloseOnExec(fds[0])
	defer func() { _ = unix.Close(fds[1]) }()
	socket = os.NewFile(uintptr(fds[0]), "supervisor")
	cmd := &exec.Cmd{
		Path: "/proc/self/exe", Args: []string{supervisorName, strconv.Itoa(fds[1])},
		Stdin: os.Stdin, Stdout: os.Stdout, Stderr: os.Stderr,
		SysProcAttr: &syscall.SysProcAttr{Setpgid: true}, // out of reach of a signal to the caller's group
	}
	err = cmd.Start()
	if err != nil {
		return 0, nil, errors.Join(err, socket.Close())
	}
	pid = cmd.Process.Pid
	_ = cmd.Process.Release() // awaitSupervisor waits for it: Wait does not report stops
	return pid, socket, nil
}

// sendOrders returns when the job is over, or the supervisor is gone.
func sendOrders(ctx context.Context, to *gob.Encoder, c Command, signals <-chan os.Signal, over <-chan struct{}) {
	cancelled, pulse := ctx.Done(), time.Tick(c.MaxPause/pulsesPerPause)
	err := to.Encode(assignment{c, ownGroup()})
	for err == nil {
		var o order
		select {
		case <-over:
			return
		case <-pulse:
		case <-cancelled:
			cancelled, o.Stop = nil, true
		case s := <-signals:
			o.Signal, _ = s.(syscall.Signal)
		}
		err = to.Encode(o)
	}
}

// awaitSupervisor keeps the supervisor running until it ends.
func awaitSupervisor(pid int, changes <-chan os.Signal) (last unix.WaitStatus) {
	note := func(_ int, status unix.WaitStatus) {
		last = status
		if status.Stopped() {
			_ = unix.Kill(pid, unix.SIGCONT)
		}
	}
	for collectChildren(pid, note) {
		<-changes
	}
	return last
}

// killOrphans kills what a dead supervisor has left to this process.
func killOrphans() bool {
	signalDescendants(noGroup, unix.SIGKILL)
	return killDescendants(noGroup, func() bool { return collectChildren(anyChild, func(int, unix.WaitStatus) {}) })
}

// IsSupervisor reports whether Run has started this process. If so, main must call
// Supervise, and do nothing else.
func IsSupervisor() bool { return len(os.Args) == 2 && os.Args[0] == supervisorName }

// Supervise runs the job of the process that started this one.
func Supervise() error {
	fd, err := strconv.Atoi(os.Args[1])
	if err != nil {
		return err
	}
	unix.CloseOnExec(fd)
	socket := os.NewFile(uintptr(fd), "caller")
	orders := gob.NewDecoder(socket)
	var a assignment
	err = errors.Join(orders.Decode(&a), adoptOrphans())
	if err != nil {
		return err
	}

	ctx, stop := context.WithCancelCause(context.Background())
	defer stop(nil)
	signals, abandoned := make(chan os.Signal, 8), make(chan struct{})
	signal.Notify(signals, Signals()...) // as from `kill $PPID` in the command
	go func() {
		defer close(abandoned)
		receiveOrders(orders, a.Command.MaxPause, signals, stop)
	}()
	j := &job{tty: openTerminal(a.CallerGroup), supervised: true, abandoned: abandoned}
	var r report
	r.Result, err = j.run(ctx, a.Command, signals)
	r.Result.Paused = errors.Is(context.Cause(ctx), errPaused)
	if err != nil && !errors.As(err, &r.Errno) {
		r.Errno = unix.ENOENT // it has left the PATH
	}
	_ = gob.NewEncoder(socket).Encode(r) // the caller may be dead
	return nil
}

var errPaused = errors.New("the caller is not running")

// receiveOrders returns when the caller has died.
func receiveOrders(from *gob.Decoder, maxPause time.Duration, signals chan<- os.Signal, stop context.CancelCauseFunc) {
	for {
		var o order
		silence := time.AfterFunc(maxPause, func() {
			if maxPause > 0 {
				stop(errPaused)
			}
		})
		err := from.Decode(&o)
		silence.Stop()
		switch {
		case err != nil:
			return
		case o.Stop:
			stop(nil)
		case o.Signal != 0:
			signals <- o.Signal
		}
	}
}
