package cli

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"sync"
	"time"

	"github.com/spf13/cobra"

	"github.com/redoubt-kv/redoubt/api/client"
	"github.com/redoubt-kv/redoubt/cmd/internal/job"
)

// registrationCheck is how often to ask whether the entry could not be set again.
const registrationCheck = time.Second

type registerOptions struct {
	client   clientOptions
	register client.RegisterOptions
	grace    time.Duration
}

func configRegister() *cobra.Command {
	var o registerOptions
	cmd := &cobra.Command{
		Use:   "register STORE PATH VALUE [flags] -- COMMAND [ARG...]",
		Short: "Hold an entry while a command runs",
		Long: `Set an entry, run the command, and remove the entry. Meanwhile the entry is set again
whenever it is lost, and the command runs on.

The exit code is the command's, or 69 if the cluster was unavailable or refused.`,
		Example: `  redoubt config register services web/$(hostname) 10.0.0.5:8080 -- ./server`,
		Args: func(cmd *cobra.Command, args []string) error {
			if cmd.ArgsLenAtDash() != 3 || len(args) < 4 {
				return errors.New("want a store, a path and a value, then --, then a command")
			}
			return checkEntry(args[1], args[2])
		},
		RunE: func(cmd *cobra.Command, args []string) error {
			if o.register.TTL < minTTL || o.grace < 0 {
				return usagef("--ttl must be at least %v, and --grace cannot be negative", minTTL)
			}
			// Signals are the command's business, so they must not end the context.
			ctx := context.WithoutCancel(cmd.Context())
			return o.run(ctx, args[0], client.Entry{Path: args[1], Value: args[2]}, args[3:], cmd.ErrOrStderr())
		},
	}
	flags := cmd.Flags()
	flags.SortFlags = false
	flags.DurationVar(&o.register.TTL, "ttl", 15*time.Second, "how long the entry outlives a redoubt that has died")
	flags.DurationVar(&o.grace, "grace", time.Second, "time between SIGTERM and SIGKILL for what the command leaves behind")
	o.client.addFlags(flags)
	return cmd
}

func (o *registerOptions) run(ctx context.Context, key string, e client.Entry, args []string, stderr io.Writer) error {
	r, err := newRunner(&o.client, args[0], stderr)
	if err != nil {
		return err
	}
	defer r.close()
	var registration *client.Registration
	register := func(ctx context.Context) (err error) {
		registration, err = r.client.Config(key).Register(ctx, e.Path, e.Value, o.register)
		if err != nil {
			return exitError{exitClusterFailed, fmt.Errorf("%q: %w", e.Path, err)}
		}
		return nil
	}
	err = r.take(ctx, register, func(ctx context.Context) error { return registration.Close(ctx) })
	if err != nil {
		return err
	}

	running, stop := context.WithCancel(ctx)
	var reporter sync.WaitGroup
	reporter.Go(func() { reportLosses(running, registration, e.Path, stderr) })
	result, runErr := r.run(ctx, job.Command{Args: args, Env: os.Environ(), Grace: o.grace})
	stop()
	reporter.Wait()

	err = registration.Close(ctx)
	if err != nil {
		fmt.Fprintf(stderr, "redoubt: %q is not removed, and will lapse with its TTL of %v: %v\n", e.Path, o.register.TTL, err)
	}
	if runErr != nil {
		return runErr
	}
	return exitError{code: result.Code}
}

// reportLosses says when the entry cannot be set again, and when it is back.
func reportLosses(ctx context.Context, registration *client.Registration, path string, stderr io.Writer) {
	for lost := false; ; {
		select {
		case <-ctx.Done():
			return
		case <-time.After(registrationCheck):
		}
		err := registration.Err()
		switch {
		case err != nil && !lost:
			fmt.Fprintf(stderr, "redoubt: %q is lost, and cannot be set again yet: %v\n", path, err)
		case err == nil && lost:
			fmt.Fprintf(stderr, "redoubt: %q is set again\n", path)
		}
		lost = err != nil
	}
}
