package cli

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"os"
	"time"

	"github.com/redis/go-redis/v9"
	"github.com/spf13/cobra"
)

const (
	uploadPieceBytes = 512 << 10
	// loadBytesPerSecond is a pessimistic rate, for how long to wait for the last step.
	loadBytesPerSecond = 1 << 20
)

func restoreCommand() *cobra.Command {
	var options clientOptions
	var yes bool
	cmd := &cobra.Command{
		Use:   "restore FILE",
		Short: "Replace a running cluster's data with a backup",
		Long:  "Replace the data of all nodes with a backup, in one step. The members stay.\nThe whole file is verified first, and a bad one changes nothing.",
		Args:  cobra.ExactArgs(1),
		RunE:  func(cmd *cobra.Command, args []string) error { return restore(cmd, options, args[0], yes) },
	}
	options.addFlags(cmd.Flags())
	cmd.Flags().BoolVar(&yes, "yes", false, "do not ask first")
	return cmd
}

func restore(cmd *cobra.Command, options clientOptions, path string, yes bool) error {
	ctx, out := cmd.Context(), cmd.OutOrStdout()
	f, err := os.Open(path)
	if err != nil {
		return err
	}
	defer func() { _ = f.Close() }() // only read
	contents, size, err := verifyFile(cmd, f)
	if err != nil {
		return err
	}
	if contents.Partial {
		return fmt.Errorf("%s is the snapshot of one group of a sharded cluster, and not a whole backup: make one with 'redoubt backup'", path)
	}
	client, err := options.connect(ctx)
	if err != nil {
		return err
	}
	defer func() { _ = client.Close() }()
	inspection{Snapshot: contents}.print(out)
	fmt.Fprintf(out, "\nThis replaces all data of the cluster at %s.\n", client.Options().Addr)
	if err := confirm(cmd, yes); err != nil {
		return err
	}
	id := rand.Text()
	abandon := func(cause error) error {
		// Frees the nodes' memory. If it fails, the next restore does.
		_ = client.Do(context.WithoutCancel(ctx), "redoubt", "discard", id).Err()
		return fmt.Errorf("nothing was changed: %w", cause)
	}
	if err := upload(ctx, client, id, withProgress(cmd, f, size, "uploading")); err != nil {
		return abandon(err)
	}
	patience := options.timeout + time.Duration(size/loadBytesPerSecond)*time.Second
	if err := client.WithTimeout(patience).Do(ctx, "redoubt", "restore", id, size).Err(); redis.HasErrorPrefix(err, "UNCERTAIN") || err != nil && !errors.As(err, new(redis.Error)) {
		return fmt.Errorf("the data may or may not have been replaced; restore again to be sure: %w", err)
	} else if err != nil {
		return abandon(err)
	}
	fmt.Fprintf(out, "Restored %d keys.\n", contents.Keys)
	return nil
}

func upload(ctx context.Context, client *redis.Client, id string, file io.Reader) error {
	piece := make([]byte, uploadPieceBytes)
	for offset := int64(0); ; {
		n, err := io.ReadFull(file, piece)
		if errors.Is(err, io.EOF) {
			return nil
		} else if err != nil && !errors.Is(err, io.ErrUnexpectedEOF) {
			return err
		}
		if err := client.Do(ctx, "redoubt", "upload", id, offset, piece[:n]).Err(); err != nil {
			return err
		}
		offset += int64(n)
	}
}
