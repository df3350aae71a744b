package peer

import (
	"bytes"
	"errors"
	"io"
	"log/slog"
	"net"
	"strings"
	"testing"
	"time"
)

func newNetwork(t *testing.T, id, cluster string, silence time.Duration, handle Handler, secrets ...string) (*Link, Node) {
	n, self := newIdleNetwork(t, id, cluster, silence, secrets...)
	n.Serve(handle)
	return n, self
}

func newIdleNetwork(t *testing.T, id, cluster string, silence time.Duration, secrets ...string) (*Link, Node) {
	l, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	n := New(l, Node{id, l.Addr().String()}, silence, slog.New(slog.DiscardHandler))
	n.SetCluster(cluster)
	if len(secrets) > 0 {
		if n.TLS, err = SecretTLS(secrets); err != nil {
			t.Fatal(err)
		}
	}
	t.Cleanup(func() {
		n.Close()
		n.Wait()
	})
	return n.Link(0), Node{id, l.Addr().String()}
}

func echo(req Request) ([]byte, error) {
	if req.Stream != nil {
		return io.ReadAll(req.Stream)
	}
	return req.Payload, nil
}

func TestPayloadsAndStreamsArriveWhole(t *testing.T) {
	caller, _ := newNetwork(t, "a", "c", time.Minute, nil)
	_, to := newNetwork(t, "b", "c", time.Minute, echo)
	for _, size := range []int{0, 1, pieceBytes, 9*pieceBytes + 1} {
		data := bytes.Repeat([]byte("xyz"), size)[:size]
		reply, err := caller.Call(t.Context(), to, Propose, data)
		streamed, streamErr := caller.Stream(t.Context(), to, InstallSnapshot, nil, bytes.NewReader(data))
		if err := errors.Join(err, streamErr); err != nil || !bytes.Equal(reply, data) || !bytes.Equal(streamed, data) {
			t.Errorf("%d bytes came back as %d and %d: %v", size, len(reply), len(streamed), err)
		}
	}
}

func TestOutsidersAreRefused(t *testing.T) {
	_, to := newNetwork(t, "b", "ours", time.Minute, echo)
	foreign, _ := newNetwork(t, "a", "theirs", time.Minute, nil)
	member, _ := newNetwork(t, "a", "ours", time.Minute, nil)
	fresh, _ := newNetwork(t, "a", "", time.Minute, nil)
	if _, err := foreign.Call(t.Context(), to, Introduce, nil); !errors.Is(err, ErrNotSent) || !strings.Contains(err.Error(), "another cluster") {
		t.Errorf("another cluster: %v", err)
	}
	if _, err := member.Call(t.Context(), Node{"earlier", to.Addr}, RequestVote, nil); !errors.Is(err, ErrNotSent) {
		t.Errorf("a call meant for the address's earlier owner: %v", err)
	}
	if _, err := fresh.Call(t.Context(), to, RequestVote, nil); err == nil {
		t.Error("a node without a cluster could ask for a vote")
	}
	if _, err := fresh.Call(t.Context(), to, Introduce, make([]byte, maxStrangerBytes+1)); err == nil {
		t.Error("a node without a cluster could send a large frame")
	}
	if _, err := fresh.Call(t.Context(), to, Introduce, nil); err != nil {
		t.Errorf("an introduction: %v", err)
	}
}

func TestOnlyNodesWithTheSecretGetThrough(t *testing.T) {
	for _, c := range []struct {
		caller, callee []string
		ok             bool
	}{
		{[]string{"a"}, []string{"a"}, true}, {[]string{"new", "old"}, []string{"old", "new"}, true},
		{[]string{"a"}, []string{"b"}, false}, {[]string{"b", "a"}, []string{"a"}, false}, {[]string{"a"}, []string{"b", "a"}, false},
		{nil, []string{"a"}, false}, {[]string{"a"}, nil, false},
	} {
		caller, _ := newNetwork(t, "a", "c", time.Minute, nil, c.caller...)
		_, to := newNetwork(t, "b", "c", time.Minute, echo, c.callee...)
		if _, err := caller.Call(t.Context(), to, Introduce, make([]byte, pieceBytes)); c.ok && err != nil || !c.ok && !errors.Is(err, ErrNotSent) {
			t.Errorf("%v calling %v: %v", c.caller, c.callee, err)
		}
	}
}

func TestSilentConnectionsKeepNoMemberOut(t *testing.T) {
	caller, _ := newNetwork(t, "a", "c", time.Minute, nil)
	callee, to := newNetwork(t, "b", "c", time.Minute, echo)
	for range 300 {
		silent, err := net.Dial("tcp", to.Addr)
		if err != nil {
			t.Fatal(err)
		}
		t.Cleanup(func() { _ = silent.Close() })
	}
	_, err := caller.Call(t.Context(), to, Confirm, nil)
	callee.network.mu.Lock()
	defer callee.network.mu.Unlock()
	if err != nil || len(callee.network.strangers) > 128 {
		t.Errorf("%v, with %d strangers held", err, len(callee.network.strangers))
	}
}

func TestDamagedAndOversizedFramesAreRejected(t *testing.T) {
	for name, frame := range map[string]string{
		"over the limit": "\x01\xff\xff\xff\xff\x00\x00\x00\x00", "checksum": "\x01\x00\x00\x00\x01\x00\x00\x00\x00x",
	} {
		near, far := net.Pipe()
		go func() { _, _ = io.WriteString(far, frame) }()
		c := newConn(near, false, nil, time.Minute)
		c.limit = maxFrameBytes
		if _, _, err := c.readFrame(); err == nil || !strings.Contains(err.Error(), name) {
			t.Errorf("%s: %v", name, err)
		}
		_ = near.Close()
	}
}

func TestASlowAnswerIsNotSilence(t *testing.T) {
	t.Parallel()
	const silence = time.Second
	caller, _ := newNetwork(t, "a", "c", silence, nil)
	_, to := newNetwork(t, "b", "c", silence/4, func(Request) ([]byte, error) {
		time.Sleep(silence * 3 / 2)
		return nil, errors.New("late")
	})
	if _, err := caller.Call(t.Context(), to, Propose, nil); !errors.Is(err, Refusal("late")) {
		t.Error(err)
	}
}

func TestTheFirstCallToARestartedNodeGetsThrough(t *testing.T) {
	for _, secrets := range [][]string{nil, {"secret"}} {
		caller, _ := newNetwork(t, "a", "c", time.Minute, nil, secrets...)
		before, to := newNetwork(t, "b", "c", time.Minute, echo, secrets...)
		if _, err := caller.Call(t.Context(), to, Confirm, nil); err != nil {
			t.Fatal(err)
		}
		kept := caller.idle[to][0]
		if _, err := caller.Call(t.Context(), to, Confirm, nil); err != nil || caller.idle[to][0] != kept {
			t.Fatalf("a sound connection was not used again: %v", err)
		}
		before.network.Close()
		if _, err := kept.socket.Read(make([]byte, 1)); !errors.Is(err, io.EOF) {
			t.Fatal(err)
		}
		_, after := newNetwork(t, "b", "c", time.Minute, echo, secrets...)
		caller.network.Locate(after.ID, after.Addr)
		if _, err := caller.Call(t.Context(), to, Administer, nil); err != nil {
			t.Errorf("with secrets %v: %v", secrets, err)
		}
	}
}

func TestACallReachesOnlyItsOwnGroup(t *testing.T) {
	answer := func(text string) Handler { return func(Request) ([]byte, error) { return []byte(text), nil } }
	caller, _ := newNetwork(t, "a", "c", time.Minute, nil)
	zero, to := newNetwork(t, "b", "c", time.Minute, answer("zero"))
	one := zero.network.Link(1)
	one.Serve(answer("one"))
	call := func(group int) string {
		reply, err := caller.network.Link(group).Call(t.Context(), to, Confirm, nil)
		if refusal, ok := errors.AsType[Refusal](err); ok && errors.Is(err, ErrNotSent) {
			return string(refusal)
		}
		return string(reply)
	}
	if got := call(0) + ", " + call(1) + ", " + call(2); got != "zero, one, the node has no group 2" {
		t.Error(got)
	}
	one.Close()
	one.Wait()
	if got := call(0) + ", " + call(1); got != "zero, the node has no group 1" {
		t.Error(got)
	}
}
