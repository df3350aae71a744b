package cli

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/redis/go-redis/v9"
	"github.com/spf13/cobra"

	"github.com/redoubt-kv/redoubt/cmd/internal/certs"
	"github.com/redoubt-kv/redoubt/cmd/internal/importer"
	"github.com/redoubt-kv/redoubt/cmd/internal/printable"
	"github.com/redoubt-kv/redoubt/cmd/internal/replica"
)

type importOptions struct {
	clientOptions
	replace, follow, asJSON bool
	singleNode              bool
	retryFor                time.Duration
	source                  passwordOptions
	sourceTLS               certs.Files
}

func importCommand() *cobra.Command {
	var o importOptions
	cmd := &cobra.Command{
		Use:   "import SOURCE",
		Short: "Bring in the data of a Redis, from its files or while it runs",
		Long: "Bring the keys and functions of a Redis or Valkey into a running cluster. SOURCE is one of:\n\n" +
			"  an RDB or append-only file, gzipped or not; - is standard input\n" +
			"  an append-only folder, or its manifest\n" +
			"  redis://[[USER]:PASSWORD@]HOST[:PORT], or rediss:// for TLS\n\n" +
			"The URL of any node of a Redis Cluster stands for the whole cluster.\n" +
			"All of it is checked before anything is written. Existing keys are kept, unless --replace is given.",
		Args: cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error { return o.run(cmd, args[0]) },
	}
	flags := cmd.Flags()
	o.addFlags(flags)
	flags.BoolVar(&o.replace, "replace", false, "overwrite keys and function libraries that exist")
	flags.BoolVar(&o.follow, "follow", false, "go on applying a running Redis's changes; Ctrl-C applies the last and stops")
	flags.BoolVar(&o.singleNode, "single-node", false, "import only the node at the URL, even if it is part of a Redis Cluster")
	flags.BoolVar(&o.asJSON, "json", false, "print the summary as JSON")
	flags.DurationVar(&o.retryFor, "retry-for", time.Minute, "how long to wait for the cluster, or a followed source, to come back")
	o.source.prefix = "source-"
	o.source.addPasswordFlags(flags, "the source's password, if the URL has none")
	flags.StringVar(&o.sourceTLS.CA, "source-tls-ca-file", "", "PEM `FILE` of the authorities to trust for rediss:// (default: the system's)")
	flags.StringVar(&o.sourceTLS.Cert, "source-tls-cert-file", "", "PEM `FILE` with a client certificate for rediss://")
	flags.StringVar(&o.sourceTLS.Key, "source-tls-key-file", "", "PEM `FILE` with its key")
	return cmd
}

func (o *importOptions) run(cmd *cobra.Command, from string) error {
	tlsConfig, err := o.prepare()
	if err != nil {
		return err
	}
	if o.follow && !replica.IsURL(from) {
		return usagef("--follow needs a running Redis: redis://HOST:PORT")
	}
	if o.singleNode && !replica.IsURL(from) {
		return usagef("--single-node needs a running Redis: redis://HOST:PORT")
	}
	status := statusLine{out: cmd.ErrOrStderr(), terminal: onTerminal(cmd.ErrOrStderr()), shown: time.Now()}
	options := importer.Options{
		Addrs: o.addrs, RetryFor: o.retryFor, Replace: o.replace, SingleNode: o.singleNode, Progress: status.show,
		Client: redis.Options{Username: o.user, Password: o.password, TLSConfig: tlsConfig, ReadTimeout: o.timeout},
	}
	var summary importer.Summary
	if !replica.IsURL(from) {
		summary, err = importer.Files(cmd.Context(), from, options)
	} else if source, problem := o.liveSource(from); problem != nil {
		return problem
	} else if o.follow {
		summary, err = importer.Follow(cmd.Context(), source, options)
	} else {
		summary, err = importer.Snapshot(cmd.Context(), source, options)
	}
	status.clear()
	switch {
	case err != nil && !summary.Wrote:
		return fmt.Errorf("nothing was written: %w", err)
	case err != nil:
		err = fmt.Errorf("the import is incomplete: %w", err)
	}
	return errors.Join(err, o.print(cmd.OutOrStdout(), summary, err == nil))
}

func (o *importOptions) liveSource(url string) (source replica.Source, err error) {
	if err := o.source.readPassword(); err != nil {
		return source, err
	}
	if source, err = replica.ParseURL(url, o.source.password); err != nil {
		return source, usageError{err}
	}
	if source.RetryFor = o.retryFor; source.TLS != nil {
		source.TLS, err = o.sourceTLS.Config()
	} else if o.sourceTLS != (certs.Files{}) {
		err = usagef("the --source-tls flags need a rediss:// URL")
	}
	return source, err
}

func (o *importOptions) print(out io.Writer, s importer.Summary, complete bool) error {
	if o.asJSON {
		text, err := printable.JSON(struct {
			Complete bool `json:"complete"`
			importer.Summary
		}{complete, s}, "  ")
		_, writeErr := out.Write(text)
		return cmp.Or(err, writeErr)
	}
	fmt.Fprintf(out, "Keys imported: %d\n", s.Imported)
	for _, line := range []struct {
		label string
		count int64
	}{
		{"  of which replaced existing keys", s.Replaced},
		{"Existing keys kept (--replace overwrites them)", s.Kept},
		{"Keys that had expired", s.Expired},
		{"Function libraries imported", s.Libraries},
		{"Existing function libraries kept", s.KeptLibraries},
		{"Commands replayed", s.Commands},
		{"Masters of the Redis Cluster", int64(s.Masters)},
	} {
		if line.count > 0 {
			fmt.Fprintf(out, "%s: %d\n", line.label, line.count)
		}
	}
	for _, warning := range s.Warnings {
		fmt.Fprintln(out, "Warning:", warning)
	}
	if o.follow && complete {
		fmt.Fprintln(out, "The cluster has every change that the source had made when the import was stopped.")
	}
	return nil
}

// statusLine shows progress: on a terminal as one line that is rewritten, elsewhere as a line now and then.
type statusLine struct {
	out      io.Writer
	terminal bool
	phase    string
	shown    time.Time
}

func (s *statusLine) show(phase, detail string) {
	const onTerminal, elsewhere = 100 * time.Millisecond, 5 * time.Second
	switch waited := time.Since(s.shown); {
	case s.terminal && (phase != s.phase || waited > onTerminal):
		fmt.Fprintf(s.out, "\r%s: %.52s\x1b[K", phase, detail) // a line that wraps cannot be rewritten
	case phase != s.phase || waited > elsewhere:
		fmt.Fprintf(s.out, "%s: %s\n", phase, detail)
	default:
		return
	}
	s.phase, s.shown = phase, time.Now()
}

func (s *statusLine) clear() {
	if s.terminal && s.phase != "" {
		fmt.Fprint(s.out, "\r\x1b[K")
	}
}
