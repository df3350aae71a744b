package conn

import (
	"bufio"
	"io"
	"log/slog"
	"net"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/redoubt-kv/redoubt/api/internal/backend"
	"github.com/redoubt-kv/redoubt/api/internal/clients"
	"github.com/redoubt-kv/redoubt/api/internal/hub"
	"github.com/redoubt-kv/redoubt/api/internal/settings"
	"github.com/redoubt-kv/redoubt/engine"
	"github.com/redoubt-kv/redoubt/engine/slot"
	"github.com/redoubt-kv/redoubt/fsm"
)

type replica = fsm.FSM

// local is a Backend with no node behind it: a state machine that applies each write at once.
type local struct {
	*replica
	listeners atomic.Int64

	mu      sync.Mutex
	index   uint64
	calls   []string
	failure error
}

func (b *local) commit(p fsm.Proposal) error {
	b.index++
	return b.Apply(b.index, p.Stamp(time.Now().UnixMilli()))
}

func (b *local) Write(req *fsm.Request, _ time.Time) error {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.calls = append(b.calls, "write")
	if b.failure != nil {
		return b.failure
	}
	s := req.Submit(true)
	if err := b.commit(b.NewBatch([]*fsm.Submission{s}).Proposal()); err != nil {
		return err
	}
	return <-s.Done()
}

func (b *local) Read(req *fsm.Request, _ backend.ReadMode, arrival time.Time) error {
	b.mu.Lock()
	b.calls = append(b.calls, "read")
	b.mu.Unlock()
	if b.replica.Read(req, time.Now().UnixMilli()) {
		return b.Write(req, arrival)
	}
	return nil
}

func (b *local) takeCalls() []string {
	b.mu.Lock()
	defer b.mu.Unlock()
	calls := b.calls
	b.calls = nil
	return calls
}

func (b *local) failWith(err error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.failure = err
}

func (b *local) Post(req *fsm.Request)               { _ = b.Write(req, time.Time{}) }
func (b *local) Listen(delta int)                    { b.listeners.Add(int64(delta)) }
func (b *local) FeatureLevel() engine.Level          { return engine.Level(b.Level()) }
func (b *local) FSM() *fsm.FSM                       { return b.replica }
func (*local) Leads() bool                           { return true }
func (*local) Redirect() string                      { return "" }
func (*local) Outvoted() uint64                      { return 0 }
func (*local) CatchUp(time.Time) error               { return nil }
func (*local) UsersPending() bool                    { return false }
func (*local) CheckRoom() (adding, changing error)   { return nil, nil }
func (*local) Diverged() bool                        { return false }
func (*local) QuorumLost() <-chan struct{}           { return nil }
func (*local) CommandTimeout() time.Duration         { return time.Second }
func (*local) WaitOverdue(time.Time, time.Time) bool { return false }

type server struct {
	t       *testing.T
	backend local
	hub     *hub.Hub
	port    *Port
	conns   sync.WaitGroup
}

func newServer(t *testing.T) *server {
	d, s := Declarations{}, &server{t: t}
	commands := NewCommands(d, LoginCommands(d), SessionCommands(d), engine.Family{Settings: settings.All()})
	s.port = &Port{Commands: commands, Offers: func([]byte) bool { return true }}
	s.hub = hub.New(hub.Config{
		Table: commands.Table, Backend: &s.backend, Logger: slog.New(slog.DiscardHandler),
		FindLayout: func(time.Time) (*backend.Layout, error) {
			return &backend.Layout{Slots: slot.Even(0), Groups: []backend.Backend{&s.backend}}, nil
		},
		MaxClients: 10, MaxRequestBytes: 1 << 20, MaxReplyBytes: 1 << 20, MaxPushBytes: 1 << 20,
	})
	s.backend.replica = fsm.New(s.hub.FSMConfig(0), 1, 1)
	if err := s.backend.commit(fsm.Open(1)); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		s.conns.Wait()
		s.backend.Close()
		if n := s.backend.listeners.Load(); n != 0 || s.backend.HasClients(1) {
			t.Errorf("closed connections leave %d listeners, or their watches, waits or subscriptions", n)
		}
	})
	return s
}

type client struct {
	*clients.Client
	t      *testing.T
	socket net.Conn
	in     *bufio.Reader
}

func (s *server) dial() *client {
	near, far := net.Pipe()
	_ = near.SetDeadline(time.Now().Add(time.Minute))
	s.t.Cleanup(func() { _ = near.Close() })
	c := New(s.hub, s.port, clients.Socket{Conn: far})
	s.conns.Go(c.Serve)
	return &client{c.Client, s.t, near, bufio.NewReader(near)}
}

func (c *client) send(commands ...string) *client {
	c.t.Helper()
	if _, err := io.WriteString(c.socket, strings.Join(commands, "\r\n")+"\r\n"); err != nil {
		c.t.Fatal(err)
	}
	return c
}

// expect reads a line for each word, which has to be its first.
func (c *client) expect(words string) *client {
	c.t.Helper()
	for want := range strings.FieldsSeq(words) {
		line, err := c.in.ReadString('\n')
		if err != nil || strings.Fields(line)[0] != want {
			c.t.Fatalf("got %q (%v), want %s of %s", line, err, want, words)
		}
	}
	return c
}

func (c *client) awaitBlocked() {
	for deadline := time.Now().Add(time.Minute); !c.IsBlocked(); time.Sleep(time.Millisecond) {
		if time.Now().After(deadline) {
			c.t.Fatal("the client does not block")
		}
	}
}

func TestAPipelineIsOneCallOfTheBackend(t *testing.T) {
	s := newServer(t)
	c := s.dial()
	for _, step := range [][3]string{
		{"GET k,PING,EXISTS k", "$-1 +PONG :0", "read"},
		{"GET k,SET k 1,ECHO e,MULTI,INCR k,EXEC,GET k", "$-1 +OK $1 e +OK +QUEUED *1 :2 $1 2", "write"},
		{"MULTI,INCR k,DISCARD,NONSENSE", "+OK +QUEUED +OK -ERR", ""},
	} {
		c.send(strings.Split(step[0], ",")...).expect(step[1])
		if calls := s.backend.takeCalls(); !slices.Equal(calls, strings.Fields(step[2])) {
			t.Errorf("%s makes the calls %v", step[0], calls)
		}
	}
}

func TestOnlyAWriteIsUncertain(t *testing.T) {
	s := newServer(t)
	c := s.dial()
	s.backend.failWith(backend.ErrUncertain)
	c.send("GET k", "PING", "SET k 1").expect("-UNAVAILABLE +PONG -UNCERTAIN")
	s.backend.failWith(nil)
	c.send("SET k 1").expect("+OK")
}

func TestAMessageFollowsTheReplyOfTheWaitThatWasServedBeforeIt(t *testing.T) {
	s := newServer(t)
	waiter, writer := s.dial(), s.dial()
	waiter.Out.SetRESP3(true)
	waiter.send("SUBSCRIBE news").expect(">3 $9 subscribe $4 news :1").send("BLPOP q 0").awaitBlocked()
	writer.send("RPUSH q a", "PUBLISH news b").expect(":1 :1")
	if calls := s.hub.Recorder.Stats.Command(s.hub.Table.Named([]byte("blpop")).ID).Calls; calls != 1 {
		t.Errorf("once the write is answered, BLPOP counts %d calls", calls)
	}
	waiter.expect("*2 $1 q $1 a >3 $7 message $4 news $1 b")
}

// The server's cleanup holds the assertion.
func TestAConnectionThatEndsIsForgotten(t *testing.T) {
	s := newServer(t)
	s.dial().send("WATCH k").expect("+OK")
	s.dial().send("PSUBSCRIBE *").expect("*3")
	s.dial().send("BLPOP q 0").awaitBlocked()
	if n := s.backend.listeners.Load(); n != 2 || !s.backend.HasClients(1) {
		t.Errorf("%d connections listen", n)
	}
}

func TestARedirectHasAnIPv6AddressWithoutBrackets(t *testing.T) {
	if got := moved(7365, "[::1]:7000").Error(); got != "MOVED 7365 ::1:7000" {
		t.Errorf("got %q", got)
	}
}
