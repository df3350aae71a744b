package cli

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"
	"time"

	"github.com/schollz/progressbar/v3"
	"github.com/spf13/cobra"
	"golang.org/x/term"
)

func onTerminal(stream any) bool {
	f, ok := stream.(*os.File)
	return ok && term.IsTerminal(int(f.Fd()))
}

// withProgress shows on a terminal how much of r's size bytes have been read.
func withProgress(cmd *cobra.Command, r io.Reader, size int64, doing string) io.Reader {
	if !onTerminal(cmd.ErrOrStderr()) || size <= 0 {
		return r
	}
	return io.TeeReader(io.LimitReader(r, size), progressbar.NewOptions64(size,
		progressbar.OptionSetWriter(cmd.ErrOrStderr()), progressbar.OptionSetDescription(doing), progressbar.OptionShowBytes(true),
		progressbar.OptionThrottle(100*time.Millisecond), progressbar.OptionClearOnFinish(), progressbar.OptionSetWidth(24)))
}

// confirm asks before a step that cannot be undone, unless --yes was given.
func confirm(cmd *cobra.Command, yes bool) error {
	if yes {
		return nil
	}
	if !onTerminal(cmd.InOrStdin()) {
		return errors.New("nothing was changed: give --yes to go on")
	}
	fmt.Fprint(cmd.OutOrStdout(), "Type yes to go on: ")
	answer := make(chan string, 1)
	go func() { // a read of the terminal cannot be interrupted; it ends with the process
		line, _ := bufio.NewReader(cmd.InOrStdin()).ReadString('\n')
		answer <- line
	}()
	select {
	case line := <-answer:
		if strings.EqualFold(strings.TrimSpace(line), "yes") {
			return nil
		}
	case <-cmd.Context().Done():
	}
	return errors.New("nothing was changed")
}
