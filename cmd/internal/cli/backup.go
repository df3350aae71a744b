package cli

import (
	"bufio"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"time"

	"github.com/redis/go-redis/v9"
	"github.com/spf13/cobra"
	"github.com/tidwall/redcon"
)

func backupCommand() *cobra.Command {
	var options clientOptions
	cmd := &cobra.Command{
		Use:   "backup FILE",
		Short: "Save a running cluster's data as an RDB file",
		Long:  "Save a running cluster's data, with every write acknowledged so far, as an RDB file.\nFILE is replaced only once the new one is verified.",
		Args:  cobra.ExactArgs(1),
		RunE:  func(cmd *cobra.Command, args []string) error { return backup(cmd, options, args[0]) },
	}
	options.addFlags(cmd.Flags())
	return cmd
}

func backup(cmd *cobra.Command, options clientOptions, path string) error {
	if info, err := os.Stat(path); err == nil && !info.Mode().IsRegular() {
		return usagef("%s is not a regular file", path)
	}
	client, err := options.connect(cmd.Context())
	if err != nil {
		return err
	}
	defer func() { _ = client.Close() }()
	f, err := os.CreateTemp(filepath.Dir(path), filepath.Base(path)+".*.partial")
	if err != nil {
		return err
	}
	defer func() { _, _ = f.Close(), os.Remove(f.Name()) }() // gone already, after success
	if err := download(cmd, client.Options(), f); err != nil {
		return fmt.Errorf("%s: %w", client.Options().Addr, err)
	}
	contents, size, err := verifyFile(cmd, f)
	if err != nil {
		return err
	}
	if err := publishFile(f, path); err != nil {
		return err
	}
	fmt.Fprintf(cmd.OutOrStdout(), "Saved and verified %s: %d keys, %d bytes, as of %s.\n", path, contents.Keys, size, contents.Time.Format(time.RFC3339))
	return nil
}

func publishFile(f *os.File, path string) error {
	if err := f.Sync(); err != nil {
		return err
	}
	if err := os.Rename(f.Name(), path); err != nil {
		return err
	}
	dir, err := os.Open(filepath.Dir(path))
	if err != nil {
		return err
	}
	return errors.Join(dir.Sync(), dir.Close())
}

// download asks for the data as redis-cli --rdb does. It needs a connection of its
// own, since go-redis would hold the whole reply in memory.
func download(cmd *cobra.Command, options *redis.Options, to io.Writer) error {
	conn, err := options.Dialer(cmd.Context(), "tcp", options.Addr)
	if err != nil {
		return err
	}
	defer func() { _ = conn.Close() }()
	defer context.AfterFunc(cmd.Context(), func() { _ = conn.Close() })()
	commands := [][]string{{"REPLCONF", "rdb-only", "1"}, {"SYNC"}}
	if options.Password != "" {
		commands = append([][]string{{"AUTH", cmp.Or(options.Username, "default"), options.Password}}, commands...)
	}
	in, reply := bufio.NewReader(patientReader{conn, options.ReadTimeout}), ""
	for _, command := range commands {
		if _, err := conn.Write(redcon.AppendAny(nil, command)); err != nil {
			return err
		}
		for reply = ""; reply == ""; { // empty lines show that the node is still at work
			line, err := in.ReadSlice('\n')
			if reply = strings.TrimSpace(string(line)); err != nil {
				return err
			}
		}
		if reason, refused := strings.CutPrefix(reply, "-"); refused {
			return errors.New(reason)
		}
	}
	size, err := strconv.ParseInt(strings.TrimPrefix(reply, "$"), 10, 64)
	if err != nil {
		return fmt.Errorf("unexpected reply %.40q", reply)
	}
	if n, err := io.CopyN(to, withProgress(cmd, in, size, "downloading"), size); err != nil {
		return fmt.Errorf("after %d of %d bytes: %w", n, size, err)
	}
	return nil
}

// patientReader fails only when nothing has come for a while.
type patientReader struct {
	conn    net.Conn
	silence time.Duration
}

func (r patientReader) Read(p []byte) (int, error) {
	if err := r.conn.SetReadDeadline(time.Now().Add(r.silence)); err != nil {
		return 0, err
	}
	return r.conn.Read(p)
}
