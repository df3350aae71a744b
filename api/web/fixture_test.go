package web

import (
	"bufio"
	"encoding/json"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/redoubt-kv/redoubt/api"
	"github.com/redoubt-kv/redoubt/api/internal/peertest"
	"github.com/redoubt-kv/redoubt/raftnode"
)

// site is a node in this process, with its HTTP port and one client.
type site struct {
	t      *testing.T
	url    string
	node   *raftnode.Node
	client *session
	stop   func()
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func listen(t *testing.T) net.Listener {
	l, err := net.Listen("tcp", "127.0.0.1:0")
	check(t, err)
	return l
}

func eventually(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(time.Minute); !holds(); time.Sleep(10 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatal("never happened:", what)
		}
	}
}

// start runs a cluster, and returns once every node is ready.
func start(t *testing.T, size int, commandTimeout time.Duration, config Config) []*site {
	return startSharded(t, size, 0, new(peertest.Network), commandTimeout, config)
}

func startSharded(t *testing.T, size, shards int, network *peertest.Network, commandTimeout time.Duration, config Config) (sites []*site) {
	t.Parallel()
	var peers []net.Listener
	var founders []raftnode.Founder
	for i := range size {
		peers = append(peers, listen(t))
		founders = append(founders, raftnode.Founder{Name: fmt.Sprint("n", i+1), PeerAddr: peers[i].Addr().String()})
	}
	tuning := raftnode.DefaultTuning()
	if tuning.CommandTimeout = commandTimeout; size == 1 {
		tuning.ElectionTimeout = 50 * time.Millisecond // it has nobody to wait for
	}
	config.Logger = slog.New(slog.DiscardHandler)
	for i, f := range founders {
		clients := listen(t)
		server := api.New(api.Config{Listener: clients, Limits: api.DefaultLimits(), Version: "test", Logger: config.Logger})
		node, err := raftnode.Open(raftnode.Config{
			Dir: t.TempDir(), Name: f.Name, Listener: peers[i], PeerAddr: f.PeerAddr, ClientAddr: clients.Addr().String(),
			Version: "test", Founders: founders, Tuning: tuning, FSM: server.FSMConfig(), Logger: config.Logger,
			Shards: shards, ShardFSM: server.ShardFSMConfig, Dial: network.Dial,
		})
		check(t, err)
		server.Serve(node)
		config.Listener, config.API, config.Node = listen(t), server, node
		port := Serve(config)
		conn, err := net.Dial("tcp", clients.Addr().String())
		check(t, err)
		s := &site{t, "http://" + config.Listener.Addr().String(), node, &session{conn: conn, in: bufio.NewReader(conn)}, sync.OnceFunc(func() {
			_ = conn.Close()
			port.Close()
			server.Shutdown(time.Second)
			check(t, node.Close())
		})}
		t.Cleanup(s.stop)
		sites = append(sites, s)
	}
	for _, s := range sites {
		eventually(t, "ready", func() bool { return s.get("/readyz").status == http.StatusOK })
	}
	return sites
}

func startOne(t *testing.T, config Config) *site { return start(t, 1, time.Minute, config)[0] }

// do runs a command as an ordinary client.
func (s *site) do(args ...string) reply {
	s.t.Helper()
	r, err := s.client.do(args...)
	check(s.t, err)
	return r
}

type response struct {
	status int
	header http.Header
	body   string
}

type option func(*http.Request)

func as(user, password string) option {
	return func(r *http.Request) { r.SetBasicAuth(user, password) }
}

// under sets the Host header. The request still goes to the test's own port.
func under(host string) option { return func(r *http.Request) { r.Host = host } }

func (s *site) get(path string, options ...option) response {
	s.t.Helper()
	req, err := http.NewRequestWithContext(s.t.Context(), http.MethodGet, s.url+path, nil)
	check(s.t, err)
	for _, change := range options {
		change(req)
	}
	res, err := (&http.Transport{DisableKeepAlives: true}).RoundTrip(req)
	check(s.t, err)
	defer func() { _ = res.Body.Close() }()
	body, err := io.ReadAll(res.Body)
	check(s.t, err)
	return response{res.StatusCode, res.Header, string(body)}
}

// expect checks a response's status, and that its body holds text.
func (s *site) expect(status int, text, path string, options ...option) response {
	s.t.Helper()
	r := s.get(path, options...)
	if r.status != status || !strings.Contains(r.body, text) {
		s.t.Errorf("%s: got %d %.2000q, want %d with %q", path, r.status, r.body, status, text)
	}
	return r
}

func fetch[T any](s *site, path string, options ...option) (value T) {
	s.t.Helper()
	check(s.t, json.Unmarshal([]byte(s.expect(http.StatusOK, "", path, options...).body), &value))
	return value
}
