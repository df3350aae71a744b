package cli

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"os/exec"
	"os/signal"

	"github.com/redoubt-kv/redoubt/api/client"
	"github.com/redoubt-kv/redoubt/cmd/internal/job"
)

// Exit codes of the subcommands that run a command, away from the low ones that commands use.
const (
	exitClusterFailed = 69
	exitCannotRun     = 126
	exitNotFound      = 127
)

// runner runs a command while this process holds something in the cluster.
type runner struct {
	client  *client.Client
	signals chan os.Signal
	stderr  io.Writer
}

// newRunner checks that there is such a program, and begins to catch signals for it.
func newRunner(o *clientOptions, program string, stderr io.Writer) (*runner, error) {
	_, err := exec.LookPath(program)
	if err != nil {
		return nil, cannotRun(err)
	}
	c, err := o.open()
	if errors.As(err, new(usageError)) {
		return nil, err
	} else if err != nil {
		return nil, exitError{exitClusterFailed, err}
	}
	r := &runner{client: c, signals: make(chan os.Signal, 8), stderr: stderr}
	signal.Notify(r.signals, job.Signals()...)
	return r, nil
}

func (r *runner) close() {
	signal.Stop(r.signals)
	_ = r.client.Close()
}

// take gives up at the first signal, leaving nothing held.
func (r *runner) take(ctx context.Context, acquire, release func(context.Context) error) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	done := make(chan error)
	go func() { done <- acquire(ctx) }()
	select {
	case err := <-done:
		return err
	case s := <-r.signals:
		cancel()
		err := <-done
		if err == nil {
			_ = release(ctx) // failing that, it lapses
		}
		return exitError{code: job.SignalCode(s)}
	}
}

func (r *runner) run(ctx context.Context, command job.Command) (job.Result, error) {
	result, err := job.Run(ctx, command, r.signals)
	if err != nil {
		return result, cannotRun(err)
	}
	if result.Survivors {
		fmt.Fprintln(r.stderr, "redoubt: some processes that the command started may still be running")
	}
	return result, nil
}

func cannotRun(err error) error {
	if errors.Is(err, exec.ErrNotFound) || errors.Is(err, fs.ErrNotExist) {
		return exitError{exitNotFound, err}
	}
	return exitError{exitCannotRun, err}
}
