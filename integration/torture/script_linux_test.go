package torture

import (
	"fmt"
	"strings"
	"testing"

	"github.com/redoubt-kv/redoubt/integration/internal/cluster"
	"github.com/redoubt-kv/redoubt/integration/internal/faultdisk"
)

// script is a rig that a test breaks by hand. Its methods end the test on failure.
type script struct {
	*rig
	t *testing.T
}

// patient keeps a slow machine from turning a held command into an error.
func patient(flags ...string) cluster.Config {
	return cluster.Config{Flags: append(flags, "--command-timeout", "30s")}
}

func newScript(t *testing.T, config cluster.Config) script {
	t.Helper()
	t.Parallel()
	seed := newSeed()
	r, err := startRig(config, seed)
	must(t, err)
	t.Cleanup(func() {
		defer r.close()
		if t.Failed() {
			dir, err := r.keep(t.Name())
			t.Logf("seed %d, files in %s (%v)", seed, dir, err)
		}
	})
	s := script{r, t}
	// A node logs a batch when it starts, and its writes queue behind that. A fault
	// that is meant for the script's first write must not meet that batch instead.
	for _, n := range s.Nodes() {
		s.expect(n, "DEL absent", "0")
	}
	return s
}

func withBolt(config cluster.Config) cluster.Config {
	config.Flags = append(config.Flags, "--log-store", "bolt")
	return config
}

// onEachStore runs a script with either kind of log store.
func onEachStore(t *testing.T, test func(*testing.T, script), flags ...string) {
	t.Parallel()
	for name, config := range map[string]cluster.Config{"segments": patient(flags...), "bolt": withBolt(patient(flags...))} {
		t.Run(name, func(t *testing.T) { test(t, newScript(t, config)) })
	}
}

// roles returns the leader and its followers.
func (s script) roles() (*cluster.Node, []*cluster.Node) {
	s.t.Helper()
	leader, err := s.Leader()
	must(s.t, err)
	return leader, s.Others(leader)
}

func (s script) eventually(check func() error) {
	s.t.Helper()
	must(s.t, cluster.Eventually(check))
}

func (s script) dial(n *cluster.Node) *cluster.Conn {
	s.t.Helper()
	conn, err := n.Dial()
	must(s.t, err)
	s.t.Cleanup(conn.Close)
	return conn
}

// send sends commands, split at spaces, and returns without their replies.
func (s script) send(conn *cluster.Conn, commands ...string) *cluster.Conn {
	s.t.Helper()
	var split [][]string
	for _, command := range commands {
		split = append(split, strings.Fields(command))
	}
	must(s.t, conn.Send(split...))
	return conn
}

func (s script) receive(conn *cluster.Conn) cluster.Reply {
	s.t.Helper()
	r, err := conn.Receive()
	must(s.t, err)
	return r
}

func (s script) expectReplies(conn *cluster.Conn, want ...string) {
	s.t.Helper()
	for i := range want {
		if got := s.receive(conn).String(); got != want[i] {
			s.t.Fatalf("reply %d is %q, want %q", i, got, want[i])
		}
	}
}

// do runs a command, again if that was refused, and returns its reply.
func (s script) do(n *cluster.Node, command string) (r cluster.Reply) {
	s.t.Helper()
	var err error
	s.eventually(func() error {
		if r, err = n.Do(strings.Fields(command)...); r.Is("UNAVAILABLE") {
			return err
		}
		return nil
	})
	if err != nil {
		s.t.Fatalf("%s: %s: %v", n.Name, command, err)
	}
	return r
}

func (s script) expect(n *cluster.Node, command, want string) {
	s.t.Helper()
	if got := s.do(n, command).String(); got != want {
		s.t.Fatalf("%s: %s is %q, want %q", n.Name, command, got, want)
	}
}

// expectEverywhere heals the cluster, and reads from each node's own copy.
func (s script) expectEverywhere(command, want string) {
	s.t.Helper()
	_, err := s.heal()
	must(s.t, err, s.replicasAgree())
	for _, n := range s.Nodes() {
		s.expectReplies(s.send(s.dial(n), "READONLY", command), "OK", want)
	}
}

// count increments "n" that many times, each in a log entry of its own.
func (s script) count(n *cluster.Node, times int) {
	s.t.Helper()
	for range times {
		s.do(n, "INCR n")
	}
}

func (s script) info(n *cluster.Node) cluster.Info {
	s.t.Helper()
	info, err := n.Info("raft")
	must(s.t, err)
	return info
}

func (s script) awaitInfo(n *cluster.Node, field, want string) {
	s.t.Helper()
	s.eventually(func() error {
		if got := s.info(n)[field]; got != want {
			return fmt.Errorf("%s has %s:%s, want %s", n.Name, field, got, want)
		}
		return nil
	})
}

func (s script) awaitLog(n *cluster.Node, texts ...string) {
	s.t.Helper()
	s.eventually(func() error {
		for _, text := range texts {
			if !strings.Contains(n.Log(), text) {
				return fmt.Errorf("%s has not logged %q", n.Name, text)
			}
		}
		return nil
	})
}

// stall holds a node in a sync that provoke causes.
func (s script) stall(n *cluster.Node, f faultdisk.Fault, provoke func()) {
	s.t.Helper()
	f.Stall = true
	s.disks[n].Set(f)
	provoke()
	s.eventually(func() error {
		if !s.disks[n].Hit() {
			return fmt.Errorf("%s has not synced %s", n.Name, f.Suffix)
		}
		return nil
	})
}

// successor waits for a leader other than old.
func (s script) successor(old *cluster.Node) (leader *cluster.Node) {
	s.t.Helper()
	s.eventually(func() error {
		if leader, _ = s.roles(); leader == old {
			return fmt.Errorf("%s still leads", old.Name)
		}
		return nil
	})
	return leader
}
