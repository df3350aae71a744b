package cli

import (
	"context"
	"fmt"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/redoubt-kv/redoubt/cmd/internal/configfile"
)

func configRollback() *cobra.Command {
	goal := target{prune: true}
	cmd := &cobra.Command{
		Use: "rollback STORE REVISION", Short: "Bring the entries back to an earlier revision", Args: cobra.ExactArgs(2),
		Long: "Bring the entries back to what they were at an earlier revision, as one new revision.\nEntries made since then are deleted.",
	}
	cmd.Flags().StringVar(&goal.prefix, "prefix", "", "only paths that start with this")
	goal.addFlags(cmd)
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

func configExport() *cobra.Command {
	var o selection
	var formatName string
	cmd := &cobra.Command{Use: "export STORE", Short: "Print the entries as a file that import reads", Args: cobra.ExactArgs(1)}
	cmd.Flags().StringVar(&formatName, "format", "json", "json, yaml or env")
	o.addFlags(cmd, "only paths that start with this, which is left off")
	return storeCommand(cmd, func(ctx context.Context, s *store, _ []string) error {
		format, _ := configfile.ParseFormat(formatName)
		if !format.Writable() {
			return usagef("--format must be json, yaml or env, not %q", formatName)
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
