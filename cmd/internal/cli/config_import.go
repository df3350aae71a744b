package cli

import (
	"context"
	"errors"
	"fmt"
	"os"
	"slices"

	"github.com/spf13/cobra"

	"github.com/redoubt-kv/redoubt/api/client"
	"github.com/redoubt-kv/redoubt/cmd/internal/configfile"
)

const importFormats = "json, yaml, env, consul or etcd"

type configImportOptions struct {
	goal           target
	format, leased string
}

func configImport() *cobra.Command {
	var o configImportOptions
	cmd := &cobra.Command{
		Use: "import STORE FILE", Short: "Set entries from a JSON, YAML or .env file, or from Consul or etcd", Args: cobra.ExactArgs(2),
		Long: `Set entries from a JSON, YAML or .env file, or from the output of "consul kv export" or
"etcdctl get --prefix -w json", as one revision or not at all.
Nested keys are joined with /, and values stay as written. FILE may be - for standard input.`,
	}
	cmd.Flags().StringVar(&o.format, "format", "", importFormats+" (default: from the file's content and name)")
	cmd.Flags().StringVar(&o.goal.prefix, "prefix", "", "put this before every path")
	cmd.Flags().BoolVar(&o.goal.prune, "prune", false, "delete the entries under --prefix that the file lacks")
	cmd.Flags().StringVar(&o.leased, "leased", "refuse", "what to do with etcd keys that have a lease: refuse, skip, or keep for good")
	o.goal.addFlags(cmd)
	return storeCommand(withJSON(cmd), func(ctx context.Context, s *store, args []string) error { return o.run(ctx, s, args[0]) })
}

func (o *configImportOptions) run(ctx context.Context, s *store, name string) error {
	format, known := configfile.ParseFormat(o.format)
	switch {
	case o.format != "" && !known:
		return usagef("--format must be %s, not %q", importFormats, o.format)
	case !slices.Contains([]string{"refuse", "skip", "keep"}, o.leased):
		return usagef("--leased must be refuse, skip or keep, not %q", o.leased)
	}
	found, err := interruptible(ctx, func() ([]configfile.Entry, error) { return s.readFile(name, format) })
	if err != nil {
		return err
	}
	notes, err := o.choose(found)
	if err != nil {
		return fmt.Errorf("%s: %w", inputName(name), err)
	}
	if o.goal.prune && len(o.goal.entries) == 0 { // as when the program that makes the file has failed
		return fmt.Errorf("%s has no entries, so --prune would delete all: use del --as-prefix for that", inputName(name))
	}
	for _, note := range notes {
		fmt.Fprintf(s.cmd.ErrOrStderr(), "redoubt: %s: %s\n", inputName(name), note)
	}
	return s.apply(ctx, o.goal)
}

func inputName(name string) string {
	if name == "-" {
		return "standard input"
	}
	return name
}

// readFile finds the format out if it is empty.
func (s *store) readFile(name string, format configfile.Format) (found []configfile.Entry, err error) {
	in := s.cmd.InOrStdin()
	if name != "-" {
		file, err := os.Open(name)
		if err != nil {
			return nil, err
		}
		defer func() { _ = file.Close() }()
		in = file
	}
	if format == "" {
		found, err = configfile.ReadNamed(in, name)
	} else {
		found, err = configfile.Read(in, format)
	}
	switch {
	case errors.Is(err, configfile.ErrUnknownFormat):
		return nil, usagef("%s is not a whole export of Consul or etcd, and no name tells its format: give --format %s", inputName(name), importFormats)
	case err != nil:
		return nil, fmt.Errorf("%s: %w", inputName(name), err)
	}
	return found, nil
}

// choose sets the entries to import, and returns a note on whatever is left behind.
func (o *configImportOptions) choose(found []configfile.Entry) (notes []string, _ error) {
	var skipped, flagged []string
	for _, e := range found {
		path := o.goal.prefix + e.Path
		err := checkEntry(path, e.Value)
		switch {
		case e.Leased && o.leased == "skip":
			skipped = append(skipped, e.Path)
			continue
		case e.Leased && o.leased == "refuse":
			return nil, fmt.Errorf("line %d: %.100q has a lease in etcd, but would never expire here: give --leased skip or --leased keep", e.Line, e.Path)
		case err != nil:
			return nil, fmt.Errorf("line %d: %w", e.Line, err)
		case e.Flagged:
			flagged = append(flagged, e.Path)
		}
		o.goal.entries = append(o.goal.entries, client.Entry{Path: path, Value: e.Value})
	}
	if len(skipped) > 0 {
		notes = append(notes, "skipped for having a lease: "+summarizePaths(skipped))
	}
	if len(flagged) > 0 {
		notes = append(notes, "entries have no flags, so only the value is kept of "+summarizePaths(flagged))
	}
	if len(found) == 0 {
		notes = append(notes, "there are no entries")
	}
	return notes, nil
}

func summarizePaths(paths []string) string {
	const shown = 5
	if len(paths) <= shown {
		return fmt.Sprintf("%.100q", paths)
	}
	return fmt.Sprintf("%.100q and %d more", paths[:shown], len(paths)-shown)
}
