package migration

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/redoubt-kv/redoubt/integration/internal/cluster"
)

func must[T any](value T, err error) func(*testing.T) T {
	return func(t *testing.T) T {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
		return value
	}
}

// server is a connection to a node or a Redis, which fails the test on any error.
type server struct {
	t    *testing.T
	addr string
	conn *cluster.Conn
}

func connect(t *testing.T, addr string) server {
	conn := must(cluster.Dial(addr))(t)
	t.Cleanup(conn.Close)
	return server{t, addr, conn}
}

func startNode(t *testing.T, flags ...string) server {
	return connect(t, cluster.StartFor(t, cluster.Config{Size: 1, Flags: append(flags, "--command-timeout=30s")}).Addrs()[0])
}

func (s server) do(args ...string) cluster.Reply {
	s.t.Helper()
	reply, err := s.conn.Do(args...)
	if err != nil || reply.Err() != nil {
		s.t.Fatalf("%s: %.80q: %v, %v", s.addr, args, reply, err)
	}
	return reply
}

// run runs commands that are separated by semicolons, and returns their replies likewise.
func (s server) run(format string, args ...any) string {
	s.t.Helper()
	var replies []string
	for line := range strings.SplitSeq(fmt.Sprintf(format, args...), ";") {
		replies = append(replies, s.do(strings.Fields(line)...).String())
	}
	return strings.Join(replies, "; ")
}

func (s server) expect(commands, want string) {
	s.t.Helper()
	if got := s.run("%s", commands); got != want {
		s.t.Errorf("%s\n got %.400s\nwant %.400s", commands, got, want)
	}
}

type summary struct {
	Complete                                               bool
	Imported, Replaced, Kept, Expired, Libraries, Commands int
	KeptLibraries                                          int `json:"kept_libraries"`
	Masters                                                int
	Warnings                                               []string
}

func (s summary) counts() string {
	return fmt.Sprintf("imported %d, replaced %d, kept %d, expired %d", s.Imported, s.Replaced, s.Kept, s.Expired)
}

// process is a run of redoubt import.
type process struct {
	t              *testing.T
	cmd            *exec.Cmd
	stdout, stderr bytes.Buffer
}

func launch(t *testing.T, stdin io.Reader, addr string, args ...string) *process {
	p := &process{t: t, cmd: exec.CommandContext(t.Context(), must(cluster.Binary())(t), append([]string{"import", "--json", "--addr", addr}, args...)...)}
	p.cmd.Stdin, p.cmd.Stdout, p.cmd.Stderr = stdin, &p.stdout, &p.stderr
	must(0, p.cmd.Start())(t)
	t.Cleanup(func() {
		if _ = p.cmd.Wait(); t.Failed() {
			t.Log(&p.stdout, &p.stderr)
		}
	})
	return p
}

func (p *process) succeeds() (s summary) {
	p.t.Helper()
	if err := p.cmd.Wait(); err != nil || json.Unmarshal(p.stdout.Bytes(), &s) != nil || !s.Complete {
		p.t.Fatalf("import: %v", err)
	}
	return s
}

func (p *process) fails(wants ...string) {
	p.t.Helper()
	err := p.cmd.Wait()
	for _, want := range wants {
		if err == nil || !strings.Contains(p.stderr.String(), want) {
			p.t.Errorf("want a failure with %q, got %v: %s", want, err, &p.stderr)
		}
	}
}

func (s server) imports(args ...string) summary {
	s.t.Helper()
	return launch(s.t, nil, s.addr, args...).succeeds()
}

func (s server) expectImport(want string, args ...string) summary {
	s.t.Helper()
	got := s.imports(args...)
	if got.counts() != want {
		s.t.Errorf("%q: %s, want %s", args, got.counts(), want)
	}
	return got
}

func save(t *testing.T, dir, name string, content []byte) string {
	path := filepath.Join(dir, name)
	return must(path, os.WriteFile(path, content, 0o600))(t)
}

// proxy forwards connections to addr. Each chunk goes through pass, which is told
// which way it goes, may hold it, and cuts the connection by returning false.
func proxy(t *testing.T, addr string, pass func(chunk []byte, toServer bool) bool) string {
	listener := must(net.Listen("tcp", "127.0.0.1:0"))(t)
	var running sync.WaitGroup
	t.Cleanup(func() { _ = listener.Close(); running.Wait() })
	forward := func(from, to net.Conn, toServer bool) {
		defer func() { _, _ = from.Close(), to.Close() }()
		for chunk := make([]byte, 1<<20); ; {
			n, err := from.Read(chunk)
			if err != nil || !pass(chunk[:n], toServer) {
				return
			}
			_, _ = to.Write(chunk[:n])
		}
	}
	running.Go(func() {
		for {
			client, err := listener.Accept()
			if err != nil {
				return
			}
			if upstream, err := net.Dial("tcp", addr); err != nil {
				_ = client.Close()
			} else {
				running.Go(func() { forward(client, upstream, true) })
				running.Go(func() { forward(upstream, client, false) })
			}
		}
	})
	return listener.Addr().String()
}
