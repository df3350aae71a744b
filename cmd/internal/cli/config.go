package cli

import (
	"bufio"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/redis/go-redis/v9"
	"github.com/spf13/cobra"

	"github.com/redoubt-kv/redoubt/api/client"
)

// Exit codes of `redoubt config`.
const (
	exitNoEntry  = 3
	exitConflict = 4
)

func configCommand() *cobra.Command {
	cmd := group("config", "Read, change and watch a config store", configGet(), configSet(), configDel(), configList(),
		configWatch(), configHistory(), configRollback(), configExport(), configImport(), configRender(), configRegister())
	cmd.Long = cmd.Short + ". STORE is its key, and PATH names an entry in it."
	return cmd
}

// store is what a config subcommand works on.
type store struct {
	*client.Config
	key     string
	client  *client.Client
	options clientOptions
	cmd     *cobra.Command
	out     *bufio.Writer
	asJSON  bool
}

// storeCommand completes a subcommand whose first argument is a store. run gets the others.
func storeCommand(cmd *cobra.Command, run func(ctx context.Context, s *store, args []string) error) *cobra.Command {
	s := &store{cmd: cmd}
	cmd.RunE = func(cmd *cobra.Command, args []string) (err error) {
		if s.client, err = s.options.open(); err != nil {
			return err
		}
		s.key, s.Config, s.out = args[0], s.client.Config(args[0]), bufio.NewWriter(cmd.OutOrStdout())
		s.asJSON, _ = cmd.Flags().GetBool("json")
		err = run(cmd.Context(), s, args[1:])
		if flushErr := s.out.Flush(); err == nil {
			err = flushErr
		}
		return errors.Join(err, s.client.Close())
	}
	cmd.Flags().SortFlags = false
	s.options.addFlags(cmd.Flags())
	return cmd
}

// withJSON adds the flag of the subcommands that print data.
func withJSON(cmd *cobra.Command) *cobra.Command {
	cmd.Flags().Bool("json", false, "print JSON")
	return cmd
}

func (s *store) noEntry(path string) error {
	return exitError{exitNoEntry, fmt.Errorf("%q has no entry %q", s.key, path)}
}

func (s *store) conflict(path string, revision uint64) error {
	if revision == 0 {
		return exitError{exitConflict, fmt.Errorf("%q exists", path)}
	}
	return exitError{exitConflict, fmt.Errorf("%q is not at revision %d", path, revision)}
}

func configGet() *cobra.Command {
	var at uint64
	var bare bool
	cmd := &cobra.Command{Use: "get STORE PATH", Short: "Print a value", Args: cobra.ExactArgs(2)}
	cmd.Flags().Uint64Var(&at, "at", 0, "read as of this `revision`")
	cmd.Flags().BoolVarP(&bare, "no-newline", "n", false, "print no newline after the value")
	return storeCommand(withJSON(cmd), func(ctx context.Context, s *store, args []string) error {
		entry, err := s.get(ctx, args[0], at)
		if errors.Is(err, client.ErrNotFound) {
			return s.noEntry(args[0])
		} else if err != nil {
			return err
		}
		return s.printValue(entry, bare)
	})
}

func (s *store) get(ctx context.Context, path string, at uint64) (client.Entry, error) {
	if at == 0 {
		return s.Get(ctx, path)
	}
	reply, err := s.client.Do(ctx, "CFG.GET", s.key, path, "AT", at).Slice()
	if errors.Is(err, redis.Nil) {
		err = client.ErrNotFound
	}
	return client.Entry{Path: path, Value: field[string](reply, 0), Revision: field[int64](reply, 1)}, err
}

func isNoPerm(err error) bool { return redis.HasErrorPrefix(err, "NOPERM") }

// field returns an element of an array reply, or the zero value.
func field[T any](reply any, i int) (value T) {
	if elements, _ := reply.([]any); i < len(elements) {
		value, _ = elements[i].(T)
	}
	return value
}

func configSet() *cobra.Command {
	var ifRev uint64
	var expire time.Duration
	cmd := &cobra.Command{
		Use: "set STORE PATH [VALUE]", Short: "Set a value, and print its revision", Args: cobra.RangeArgs(2, 3),
		Long: "Set a value, and print its revision. Without VALUE, it is all of standard input.\nPut -- before a value that starts with a dash.",
	}
	cmd.Flags().Uint64Var(&ifRev, "if-rev", 0, "only if the entry has this `revision`; 0 means that it does not exist")
	// Not --ttl: a REDOUBT_TTL meant for locks must not make entries expire.
	cmd.Flags().DurationVar(&expire, "expire", 0, "remove the entry after this long")
	return storeCommand(withJSON(cmd), func(ctx context.Context, s *store, args []string) error {
		if cmd.Flags().Changed("expire") && expire < time.Millisecond {
			return usagef("--expire must be at least 1ms")
		}
		if len(args) == 1 {
			value, err := interruptible(ctx, func() ([]byte, error) { return io.ReadAll(io.LimitReader(cmd.InOrStdin(), maxValueBytes+1)) })
			if err != nil {
				return err
			}
			args = append(args, string(value))
		}
		if err := checkEntry(args[0], args[1]); err != nil {
			return err
		}
		command := []any{"CFG.SET", s.key, args[0], args[1]}
		if cmd.Flags().Changed("if-rev") {
			command = append(command, "IFREV", ifRev)
		}
		if expire > 0 {
			command = append(command, "PX", expire.Milliseconds())
		}
		revision, err := s.client.Do(ctx, command...).Int64()
		if errors.Is(err, redis.Nil) {
			return s.conflict(args[0], ifRev)
		} else if err != nil {
			return err
		}
		return s.print(map[string]int64{"revision": revision}, fmt.Sprint(revision))
	})
}

// interruptible returns when ctx ends, though read cannot be stopped: the process is about to exit.
func interruptible[T any](ctx context.Context, read func() (T, error)) (T, error) {
	var value, none T
	done := make(chan error, 1)
	go func() {
		var err error
		value, err = read()
		done <- err
	}()
	select {
	case err := <-done:
		return value, err
	case <-ctx.Done():
		return none, ctx.Err()
	}
}

func configDel() *cobra.Command {
	var ifRev uint64
	var asPrefix bool
	cmd := &cobra.Command{Use: "del STORE PATH", Short: "Delete entries, and print how many", Args: cobra.ExactArgs(2)}
	cmd.Flags().BoolVar(&asPrefix, "as-prefix", false, "delete every entry whose path starts with PATH")
	cmd.Flags().Uint64Var(&ifRev, "if-rev", 0, "only if the entry has this `revision`")
	return storeCommand(withJSON(cmd), func(ctx context.Context, s *store, args []string) error {
		command := []any{"CFG.DEL", s.key, args[0]}
		switch conditional := cmd.Flags().Changed("if-rev"); {
		case asPrefix && conditional:
			return usagef("give --as-prefix or --if-rev, not both")
		case asPrefix:
			command = append(command, "PREFIX")
		case conditional:
			command = append(command, "IFREV", ifRev)
		}
		deleted, err := s.client.Do(ctx, command...).Int64()
		if errors.Is(err, redis.Nil) {
			return s.conflict(args[0], ifRev)
		} else if err != nil {
			return err
		}
		return s.print(map[string]int64{"deleted": deleted}, fmt.Sprint(deleted))
	})
}

// selection is the flags that choose entries.
type selection struct {
	prefix string
	at     int64
}

func (o *selection) addFlags(cmd *cobra.Command, prefixUsage string) {
	cmd.Flags().StringVar(&o.prefix, "prefix", "", prefixUsage)
	cmd.Flags().Int64Var(&o.at, "at", 0, "read as of this `revision`")
}

func (s *store) list(ctx context.Context, o selection) ([]client.Entry, int64, error) {
	if o.at == 0 {
		return s.List(ctx, o.prefix)
	}
	entries, err := s.ListAt(ctx, o.prefix, o.at)
	return entries, o.at, err
}

func configList() *cobra.Command {
	var o selection
	cmd := &cobra.Command{Use: "list STORE", Short: "Print the entries", Args: cobra.ExactArgs(1)}
	o.addFlags(cmd, "only paths that start with this")
	return storeCommand(withJSON(cmd), func(ctx context.Context, s *store, _ []string) error {
		entries, revision, err := s.list(ctx, o)
		if err != nil {
			return err
		}
		return s.printEntries(entries, revision)
	})
}

func configWatch() *cobra.Command {
	var prefix string
	cmd := &cobra.Command{
		Use: "watch STORE", Short: "Print the entries, then every change", Args: cobra.ExactArgs(1),
		Long: "Print the entries, then every change, until interrupted. It resumes after a failover.\nA \"reset\" is followed by all entries: at the start, and if changes were missed.",
	}
	cmd.Flags().StringVar(&prefix, "prefix", "", "only paths that start with this")
	return storeCommand(withJSON(cmd), func(ctx context.Context, s *store, _ []string) error {
		// Asking first reports a wrong address, which Watch would wait out as an outage.
		_, err := s.Get(ctx, cmp.Or(prefix, "-"))
		if err == nil || errors.Is(err, client.ErrNotFound) {
			err = s.Watch(ctx, prefix, s.printUpdate)
		}
		if ctx.Err() != nil {
			return nil
		}
		return err
	})
}

func configHistory() *cobra.Command {
	var count uint32
	var details bool
	cmd := &cobra.Command{Use: "history STORE PATH", Short: "Print an entry's changes, newest first", Args: cobra.ExactArgs(2)}
	cmd.Flags().Uint32Var(&count, "count", 100, "the most changes to print")
	cmd.Flags().BoolVar(&details, "details", false, "add each change's time and user to the table (default: on a terminal)")
	return storeCommand(withJSON(cmd), func(ctx context.Context, s *store, args []string) error {
		if count == 0 {
			return usagef("--count must be at least 1")
		}
		versions, err := s.History(ctx, args[0], int(count))
		if err != nil {
			return err
		}
		if len(versions) == 0 {
			return s.noEntry(args[0])
		}
		if !cmd.Flags().Changed("details") { // programs read the table by its columns
			details = onTerminal(cmd.OutOrStdout())
		}
		return s.printHistory(versions, details)
	})
}
