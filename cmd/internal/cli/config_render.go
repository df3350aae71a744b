package cli

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"syscall"
	"time"

	"github.com/redis/go-redis/v9"
	"github.com/spf13/cobra"

	"github.com/redoubt-kv/redoubt/api/client"
	"github.com/redoubt-kv/redoubt/cmd/internal/render"
	"github.com/redoubt-kv/redoubt/cmd/internal/textfile"
)

// renderTries is how often a render starts again because its revision left the history.
const renderTries = 5

type renderer struct {
	options     clientOptions
	watch       bool
	exec        string
	execTimeout time.Duration

	cmd      *cobra.Command
	client   *client.Client
	template *render.Template
	file     string
}

func configRender() *cobra.Command {
	var r renderer
	r.cmd = &cobra.Command{
		Use: "render TEMPLATE FILE", Short: "Write a file from a template and config entries", Args: cobra.ExactArgs(2),
		Long: `Fill a Go text/template with entries, all as of one revision, and replace FILE in one step.
If the template fails or FILE would not change, nothing is written and nothing is run.
FILE may be - for standard output. A template reads entries with:

  {{ key "STORE" "PATH" }}    {{ keyOrDefault "STORE" "PATH" "TEXT" }}    {{ if keyExists "STORE" "PATH" }}
  {{ range ls "STORE" "FOLDER" }}{{ .Key }} {{ .Value }}{{ end }}, or tree for all that is below FOLDER`,
		Example: `  redoubt config render nginx.tmpl /etc/nginx/conf.d/app.conf --watch --exec 'nginx -s reload'`,
		RunE:    func(cmd *cobra.Command, args []string) error { return r.run(cmd.Context(), args[0], args[1]) },
	}
	flags := r.cmd.Flags()
	flags.SortFlags = false
	flags.BoolVar(&r.watch, "watch", false, "render again after each change, until interrupted")
	flags.StringVar(&r.exec, "exec", "", "run this shell `command` whenever FILE has changed")
	flags.DurationVar(&r.execTimeout, "exec-timeout", time.Minute, "kill that command after this long")
	r.options.addFlags(flags)
	return r.cmd
}

func (r *renderer) run(ctx context.Context, template, file string) error {
	switch {
	case file == "" || file == "-" && (r.watch || r.exec != ""):
		return usagef("FILE must be a file's name, or - without --watch and --exec")
	case r.execTimeout <= 0:
		return usagef("--exec-timeout must be above zero")
	case file != "-" && isSameFile(template, file):
		return usagef("FILE is the template itself")
	}
	text, err := interruptible(ctx, func() (string, error) { return textfile.Read(template, render.MaxTemplateBytes) })
	if err != nil {
		return err
	}
	r.file = file
	r.template, err = render.Parse(template, text)
	if err != nil {
		return err
	}
	r.client, err = r.options.open()
	if err != nil {
		return err
	}
	defer func() { _ = r.client.Close() }()
	if r.watch {
		return r.follow(ctx)
	}
	return r.once(ctx)
}

func isSameFile(a, b string) bool {
	first, firstErr := os.Stat(a)
	second, secondErr := os.Stat(b)
	return firstErr == nil && secondErr == nil && os.SameFile(first, second)
}

func (r *renderer) once(ctx context.Context) error {
	result, err := r.render(ctx)
	switch {
	case errors.Is(err, render.ErrMissing):
		return exitError{exitNoEntry, err}
	case err != nil:
		return err
	case r.file == "-":
		_, err = r.cmd.OutOrStdout().Write(result.output)
		return err
	}
	changed, err := r.write(result.output)
	if !changed {
		return err
	}
	return errors.Join(err, r.runExec())
}

type rendered struct {
	output  []byte
	queries []render.Query
}

// render can be interrupted even if the template loops for ever.
func (r *renderer) render(ctx context.Context) (rendered, error) {
	return interruptible(ctx, func() (result rendered, err error) {
		for range renderTries {
			result.output, result.queries, err = r.template.Render(ctx, r.list)
			if !redis.HasErrorPrefix(err, "COMPACTED") {
				break
			}
		}
		return result, err
	})
}

func (r *renderer) list(ctx context.Context, q render.Query, revision int64) ([]client.Entry, int64, error) {
	s := store{Config: r.client.Config(q.Store)}
	return s.list(ctx, selection{prefix: q.Prefix, at: revision})
}

func (r *renderer) write(output []byte) (changed bool, _ error) {
	changed, err := replaceFile(r.file, output)
	if err != nil {
		err = fmt.Errorf("writing %s: %w", r.file, err)
	}
	return changed, err
}

// runExec is not interrupted by a signal: the next start would find the file unchanged,
// and so the command would never run for it.
func (r *renderer) runExec() error {
	if r.exec == "" {
		return nil
	}
	ctx, cancel := context.WithTimeout(context.Background(), r.execTimeout)
	defer cancel()
	command := exec.CommandContext(ctx, "/bin/sh", "-c", r.exec)
	command.Stdout, command.Stderr = r.cmd.OutOrStdout(), r.cmd.ErrOrStderr()
	command.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	command.Cancel = func() error { return syscall.Kill(-command.Process.Pid, syscall.SIGKILL) }
	err := command.Run()
	switch {
	case err == nil:
		return nil
	case ctx.Err() != nil:
		return fmt.Errorf("%s is replaced, but --exec was killed after %v", r.file, r.execTimeout)
	}
	return fmt.Errorf("%s is replaced, but --exec failed: %w", r.file, err)
}
