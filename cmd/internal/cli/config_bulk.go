package cli

import (
	"context"
	"fmt"
	"os"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/redoubt-kv/redoubt/api/client"
	"github.com/redoubt-kv/redoubt/cmd/internal/configfile"
)

func configRollback() *cobra.Command {
	goal := target{prune: true}
	cmd := &cobra.Command{
		Use: "rollback STORE REVISION", Short: "Bring the entries back to an earlier revision", Args: cobra.ExactArgs(2),
		Long: "Bring the entries back to what they were at an earlier revision, as one new revision.\nEntries made since then are deleted.",
	}
	cmd.Flags().StringVar(&goal.prefix, "prefix", "", "only paths that start with this")
	cmd.Flags().BoolVar(&goal.dryRun, "dry-run", false, "print the changes, and make none")
	return storeCommand(withJSON(cmd), func(ctx context.Context, s *store, args []string) error {
		revision, err := strconv.ParseInt(args[0], 10, 64)
		if err != nil || revision <= 0 {
			return usagef("REVISION must be a number above zero, not %q", args[0])
		}
		if goal.entries, err = s.ListAt(ctx, goal.prefix, revision); err != nil {
			return err
		}
		return s.apply(ctx, goal)
	})
}

func parseFormat(name string) (configfile.Format, error) {
	format, ok := configfile.ParseFormat(name)
	if !ok {
		return "", usagef("--format must be json, yaml or env, not %q", name)
	}
	return format, nil
}

func configExport() *cobra.Command {
	var o selection
	var formatName string
	cmd := &cobra.Command{Use: "export STORE", Short: "Print the entries as a file that import reads", Args: cobra.ExactArgs(1)}
	cmd.Flags().StringVar(&formatName, "format", "json", "json, yaml or env")
	o.addFlags(cmd, "only paths that start with this, which is left off")
	return storeCommand(cmd, func(ctx context.Context, s *store, _ []string) error {
		format, err := parseFormat(formatName)
		if err != nil {
			return err
		}
		listed, revision, err := s.list(ctx, o)
		if err != nil {
			return err
		}
		if revision == 0 { // a mistyped name must not pass for an empty backup
			return exitError{exitNoEntry, fmt.Errorf("there is no store %q", s.key)}
		}
		entries := make([]configfile.Entry, len(listed))
		for i, e := range listed {
			entries[i] = configfile.Entry{Path: strings.TrimPrefix(e.Path, o.prefix), Value: e.Value}
		}
		data, err := configfile.Write(entries, format)
		if err == nil {
			_, err = s.out.Write(data)
		}
		return err
	})
}

func configImport() *cobra.Command {
	var goal target
	var formatName string
	cmd := &cobra.Command{
		Use: "import STORE FILE", Short: "Set entries from a JSON, YAML or .env file", Args: cobra.ExactArgs(2),
		Long: "Set entries from a JSON, YAML or .env file, as one revision or not at all.\nNested keys are joined with /, and values stay as written. FILE may be - for standard input.",
	}
	cmd.Flags().StringVar(&formatName, "format", "", "json, yaml or env (default: from the file's name)")
	cmd.Flags().StringVar(&goal.prefix, "prefix", "", "put this before every path")
	cmd.Flags().BoolVar(&goal.prune, "prune", false, "delete the entries under --prefix that the file lacks")
	cmd.Flags().BoolVar(&goal.dryRun, "dry-run", false, "print the changes, and make none")
	return storeCommand(withJSON(cmd), func(ctx context.Context, s *store, args []string) (err error) {
		name := args[0]
		format, known := configfile.FormatOf(name)
		if formatName != "" {
			if format, err = parseFormat(formatName); err != nil {
				return err
			}
		} else if !known {
			return usagef("the name %q does not tell the format: give --format json, yaml or env", name)
		}
		goal.entries, err = interruptible(ctx, func() ([]client.Entry, error) { return s.readFile(name, format, goal.prefix) })
		if err != nil {
			return err
		}
		if goal.prune && len(goal.entries) == 0 { // as when the program that makes the file has failed
			return fmt.Errorf("%s has no entries, so --prune would delete all: use del --as-prefix for that", name)
		}
		return s.apply(ctx, goal)
	})
}

func (s *store) readFile(name string, format configfile.Format, prefix string) ([]client.Entry, error) {
	in := s.cmd.InOrStdin()
	if name == "-" {
		name = "standard input"
	} else {
		file, err := os.Open(name)
		if err != nil {
			return nil, err
		}
		defer func() { _ = file.Close() }()
		in = file
	}
	found, err := configfile.Read(in, format)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", name, err)
	}
	entries := make([]client.Entry, len(found))
	for i, e := range found {
		entries[i] = client.Entry{Path: prefix + e.Path, Value: e.Value}
		if err := checkEntry(entries[i].Path, e.Value); err != nil {
			return nil, fmt.Errorf("%s: line %d: %w", name, e.Line, err)
		}
	}
	return entries, nil
}
