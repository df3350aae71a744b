// Package redistest runs a real redis-server for tests to compare against.
//
// The program is $REDIS_SERVER, or else redis-server from PATH; a test fails
// if it is missing, so callers carry the interop build tag. Each server
// listens on a free loopback port, saves only when told to, accepts DEBUG,
// and is killed when its test ends.
package redistest

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"
)

const (
	host         = "127.0.0.1"
	startTimeout = time.Minute
	pollInterval = 5 * time.Millisecond
	// maxPortTries bounds how often another process may take the chosen port
	// before the server binds it.
	maxPortTries = 5
)

var errPortTaken = errors.New("port is taken")

// Server is a running redis-server.
type Server struct {
	Addr string // host:port
	Dir  string // where it loads and saves dump.rdb
}

// Start runs an empty server and returns once it serves commands. args are
// further options, such as "--appendonly", "yes".
func Start(t testing.TB, args ...string) *Server {
	t.Helper()
	return StartIn(t, t.TempDir(), args...)
}

// StartIn is Start in dir, and returns once the data there is loaded. If the
// server refuses the data, the test fails with the server's log.
func StartIn(t testing.TB, dir string, args ...string) *Server {
	t.Helper()
	for try := 1; ; try++ {
		addr, err := launch(t, dir, args)
		if err == nil {
			return &Server{Addr: addr, Dir: dir}
		}
		if !errors.Is(err, errPortTaken) || try == maxPortTries {
			t.Fatalf("start redis-server: %v", err)
		}
	}
}

func launch(t testing.TB, dir string, args []string) (addr string, err error) {
	t.Helper()
	port, err := freePort(t)
	if err != nil {
		return "", err
	}
	log, err := os.Create(filepath.Join(t.TempDir(), "redis.log"))
	if err != nil {
		return "", err
	}
	defer func() { err = errors.Join(err, log.Close()) }()

	// The last mention of an option wins: args override only the first group.
	args = slices.Concat(
		[]string{"--save", "", "--enable-debug-command", "local"},
		args,
		[]string{"--bind", host, "--port", port, "--dir", dir, "--logfile", "", "--loglevel", "notice"},
	)
	// The test's context ends just before its cleanups run, which kills the process.
	cmd := exec.CommandContext(t.Context(), cmp.Or(os.Getenv("REDIS_SERVER"), "redis-server"), args...)
	cmd.Stdout, cmd.Stderr = log, log
	dieWithParent(cmd)
	started, exited := make(chan error), make(chan struct{})
	go func() {
		defer close(exited)
		// The server dies with the thread that started it, so nobody else may end that.
		runtime.LockOSThread()
		defer runtime.UnlockOSThread()
		err := cmd.Start()
		if started <- err; err == nil {
			_ = cmd.Wait() // being killed is the normal end
		}
	}()
	if err := <-started; err != nil {
		return "", err
	}
	t.Cleanup(func() { <-exited })
	return net.JoinHostPort(host, port), awaitReady(log.Name(), exited)
}

func freePort(t testing.TB) (string, error) {
	t.Helper()
	l, err := new(net.ListenConfig).Listen(t.Context(), "tcp", net.JoinHostPort(host, "0"))
	if err != nil {
		return "", err
	}
	_, port, err := net.SplitHostPort(l.Addr().String())
	return port, errors.Join(err, l.Close())
}

// awaitReady watches the log rather than the port, where an answer could come
// from another test's server.
func awaitReady(logPath string, exited <-chan struct{}) error {
	deadline := time.After(startTimeout)
	for {
		var failure string
		select {
		case <-exited:
			failure = "exited"
		case <-deadline:
			failure = "not ready after " + startTimeout.String()
		case <-time.After(pollInterval):
		}
		content, err := os.ReadFile(logPath)
		switch log := string(content); {
		case err != nil:
			return err
		case strings.Contains(log, "Address already in use"):
			return errPortTaken
		case failure != "":
			return fmt.Errorf("%s:\n%s", failure, log)
		case strings.Contains(log, "Ready to accept connections"):
			return nil
		}
	}
}
