package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"time"

	"github.com/spf13/cobra"

	"github.com/redoubt-kv/redoubt/api/client"
	"github.com/redoubt-kv/redoubt/cmd/internal/job"
)

// Exit codes of `redoubt lock`, beside those of every runner.
const (
	exitNotAcquired = 75
	exitLockLost    = 76
)

// minTTL is the client's limit for a lock or a registration.
const minTTL = 100 * time.Millisecond

// What the command finds in its environment. No flag may be named lock-name,
// lock-token or locks-held: a nested redoubt would read these as its value.
const (
	lockNameVariable  = "REDOUBT_LOCK_NAME"
	lockTokenVariable = "REDOUBT_LOCK_TOKEN"
	locksHeldVariable = "REDOUBT_LOCKS_HELD"
)

type lockOptions struct {
	client      clientOptions
	lock        client.LockOptions
	wait, grace time.Duration
	limitWait   bool
}

func lockCommand() *cobra.Command {
	var o lockOptions
	cmd := &cobra.Command{
		Use:   "lock NAME [flags] -- COMMAND [ARG...]",
		Short: "Run a command while holding a lock",
		Long: `Wait for the lock NAME, run the command, and release the lock. The command gets the
fencing token in ` + lockTokenVariable + `, and is stopped if the lock is lost.

The exit code is the command's, or 75 if the lock was not acquired, 76 if it was lost,
and 69 if the cluster was unavailable or refused.`,
		Example: `  redoubt lock backup -- ./backup.sh
  redoubt lock nightly --wait 0 -- make report
  redoubt lock builds --permits 4 -- make`,
		Args: func(cmd *cobra.Command, args []string) error {
			if cmd.ArgsLenAtDash() != 1 || len(args) < 2 || args[0] == "" {
				return errors.New("want a lock's name, then --, then a command")
			}
			return nil
		},
		RunE: func(cmd *cobra.Command, args []string) error {
			if o.limitWait = cmd.Flags().Changed("wait"); !cmd.Flags().Changed("grace") {
				o.grace = o.lock.TTL / 6
			}
			if err := o.check(); err != nil {
				return err
			}
			// Signals are the command's business, so they must not end the context.
			return o.run(context.WithoutCancel(cmd.Context()), args[0], args[1:], cmd.ErrOrStderr())
		},
	}
	flags := cmd.Flags()
	flags.SortFlags = false
	flags.DurationVar(&o.lock.TTL, "ttl", 15*time.Second, "how long the lock outlives a holder that has died")
	flags.DurationVar(&o.wait, "wait", 0, "how long to wait for the lock; 0 tries once (default: for ever)")
	flags.DurationVar(&o.grace, "grace", 0, "time between SIGTERM and SIGKILL (default: a sixth of --ttl)")
	flags.BoolVar(&o.lock.Shared, "shared", false, "share the lock with other holders that give --shared")
	flags.IntVar(&o.lock.Permits, "permits", 0, "let this many hold the lock at once")
	flags.StringVar(&o.lock.Value, "value", "", "what LOCK.INFO shows for this holder (default: HOST:PID)")
	o.client.addFlags(flags)
	return cmd
}

func (o *lockOptions) check() error {
	switch {
	case o.lock.TTL < minTTL:
		return usagef("--ttl must be at least %v", minTTL)
	case o.wait < 0 || o.grace < 0 || o.lock.Permits < 0:
		return usagef("--wait, --grace and --permits cannot be negative")
	case o.grace >= o.lock.TTL/3:
		return usagef("--grace must be under a third of --ttl, or the command could outlive the lock")
	case o.lock.Shared && o.lock.Permits > 0:
		return usagef("give --shared or --permits, not both")
	}
	return nil
}

func (o *lockOptions) run(ctx context.Context, name string, args []string, stderr io.Writer) error {
	r, err := newRunner(&o.client, args[0], stderr)
	if err != nil {
		return err
	}
	defer r.close()
	var lock *client.Lock
	acquire := func(ctx context.Context) (err error) {
		lock, err = o.acquire(ctx, r.client, name)
		return err
	}
	err = r.take(ctx, acquire, func(ctx context.Context) error { return lock.Unlock(ctx) })
	if err != nil {
		return err
	}
	command := job.Command{Args: args, Env: o.environment(name, lock.Token()), Grace: o.grace, MaxPause: o.maxPause()}
	result, runErr := r.run(lock.Context(), command)
	switch err := lock.Unlock(ctx); {
	case runErr != nil:
		return runErr
	case result.Paused:
		return exitError{exitLockLost, fmt.Errorf("%q: %w: redoubt was paused for too long", name, client.ErrLockLost)}
	case errors.Is(err, client.ErrLockLost):
		return exitError{exitLockLost, fmt.Errorf("%q: %w", name, err)}
	case err != nil:
		fmt.Fprintf(stderr, "redoubt: %q is not released, and will lapse within %v: %v\n", name, o.lock.TTL, err)
	}
	return exitError{code: result.Code}
}

// maxPause is how long this process can stand still before the lock must be given up.
// That is two thirds of the TTL after a renewal, and the last may be a fifth of it old.
func (o *lockOptions) maxPause() time.Duration { return o.lock.TTL/3*2 - o.lock.TTL/5 }

func (o *lockOptions) acquire(ctx context.Context, c *client.Client, name string) (*client.Lock, error) {
	host, _ := os.Hostname()
	options, deadline := o.lock, time.Now().Add(o.wait)
	options.Value = cmp.Or(options.Value, fmt.Sprint(host, ":", os.Getpid()))
	// Trying first reports a wrong address, which Lock would wait out as an outage.
	lock, err := c.TryLock(ctx, name, options)
	if errors.Is(err, client.ErrLocked) && (!o.limitWait || o.wait > 0) {
		if o.waitsForAncestor(ctx, c, name) {
			return nil, exitError{exitNotAcquired, fmt.Errorf("%q is held by the redoubt lock that this one runs under", name)}
		}
		if o.limitWait {
			var cancel context.CancelFunc
			ctx, cancel = context.WithDeadline(ctx, deadline)
			defer cancel()
		}
		lock, err = c.Lock(ctx, name, options)
	}
	switch {
	case errors.Is(err, client.ErrLocked):
		return nil, exitError{exitNotAcquired, fmt.Errorf("%q: %w", name, err)}
	case err != nil && ctx.Err() != nil:
		return nil, exitError{exitNotAcquired, fmt.Errorf("%q: the lock was not acquired within %v", name, o.wait)}
	case err != nil:
		return nil, exitError{exitClusterFailed, fmt.Errorf("%q: %w", name, err)}
	}
	return lock, nil
}
