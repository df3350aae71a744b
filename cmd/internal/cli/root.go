// Package cli is the redoubt command line: flags, wiring and exit codes.
package cli

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"strings"
	"syscall"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
)

// Exit codes.
const (
	exitFailure = 1
	exitUsage   = 2
)

// usageError is a mistake in the command line.
type usageError struct{ error }

// exitError sets the exit code. It prints nothing if err is nil.
type exitError struct {
	code int
	err  error
}

func (e exitError) Error() string { return fmt.Sprint(e.err) }

func usagef(format string, args ...any) error { return usageError{fmt.Errorf(format, args...)} }

// Run runs the command line args and returns the exit code.
func Run(args []string, stdout, stderr io.Writer) int {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	context.AfterFunc(ctx, stop) // a second signal ends the process at once

	parsed := false
	root := &cobra.Command{
		Use:           "redoubt",
		Short:         "A Redis-compatible key-value store, replicated with Raft",
		Long:          "Redoubt is a Redis-compatible key-value store, replicated with Raft.\n\nEvery flag is also read from the environment: --peer-addr from REDOUBT_PEER_ADDR.",
		Version:       version(),
		SilenceErrors: true,
		SilenceUsage:  true,
		PersistentPreRunE: func(cmd *cobra.Command, _ []string) error {
			parsed = true
			return readEnvironment(cmd.Flags())
		},
	}
	root.AddCommand(serveCommand(), devCommand(), statusCommand(), versionCommand())
	root.AddCommand(memberCommand(), leaderCommand(), shardCommand(), backupCommand(), restoreCommand(), recoverCommand(), inspectCommand(), keygenCommand())
	root.AddCommand(lockCommand(), configCommand(), importCommand())
	root.SetArgs(args)
	root.SetOut(stdout)
	root.SetErr(stderr)

	cmd, err := root.ExecuteContextC(ctx)
	if err == nil {
		return 0
	}
	if exit := (exitError{}); errors.As(err, &exit) {
		if exit.err != nil {
			fmt.Fprintln(stderr, "redoubt:", exit.err)
		}
		return exit.code
	}
	fmt.Fprintln(stderr, "redoubt:", err)
	if !parsed || errors.As(err, new(usageError)) {
		fmt.Fprintf(stderr, "See '%s --help'.\n", cmd.CommandPath())
		return exitUsage
	}
	return exitFailure
}

func environmentName(flag string) string {
	return "REDOUBT_" + strings.ToUpper(strings.ReplaceAll(flag, "-", "_"))
}

// readEnvironment fills the flags that were not given.
func readEnvironment(flags *pflag.FlagSet) (err error) {
	flags.VisitAll(func(f *pflag.Flag) {
		name := environmentName(f.Name)
		// REDOUBT_VERSION is a common name for the release to install.
		if value := os.Getenv(name); value != "" && !f.Changed && err == nil && f.Name != "version" {
			if problem := flags.Set(f.Name, value); problem != nil {
				err = usagef("%s: %v", name, problem)
			}
		}
	})
	return err
}
