package faultnet

import (
	"errors"
	"io"
	"net"
	"os"
	"testing"
	"time"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// call connects this process, as the node "a", through a proxy to the node "b".
func call(t *testing.T, requests Flow) (n *Network, caller, callee net.Conn) {
	t.Helper()
	l, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	defer func() { _ = l.Close() }()
	must(t, l.(*net.TCPListener).SetDeadline(time.Now().Add(time.Minute)))
	n = New()
	t.Cleanup(n.Close)
	_, err = n.Proxy("a", "", os.Getpid)
	must(t, err)
	addr, err := n.Proxy("b", l.Addr().String(), func() int { return 0 })
	must(t, err)
	n.Set("a", "b", Link{Requests: requests})
	caller, err = net.Dial("tcp", addr)
	must(t, err)
	t.Cleanup(func() { _ = caller.Close() })
	callee, err = l.Accept()
	must(t, err)
	t.Cleanup(func() { _ = callee.Close() })
	return n, caller, callee
}

func send(t *testing.T, c net.Conn, size int) {
	t.Helper()
	_, err := c.Write(make([]byte, size))
	must(t, err)
}

func receive(c net.Conn, size int, within time.Duration) error {
	err := c.SetReadDeadline(time.Now().Add(within))
	if err == nil {
		_, err = io.ReadFull(c, make([]byte, size))
	}
	return err
}

func TestOnlyLargeWritesAreHeld(t *testing.T) {
	n, caller, callee := call(t, Flow{HoldOver: 1400})
	send(t, caller, 1400)
	must(t, receive(callee, 1400, time.Minute))
	send(t, caller, 1401)
	err := receive(callee, 1, 100*time.Millisecond)
	if !errors.Is(err, os.ErrDeadlineExceeded) {
		t.Fatalf("a large write was not held: %v", err)
	}
	n.Heal()
	must(t, receive(callee, 1401, time.Minute))
}

func TestAThrottledLinkTakesItsTime(t *testing.T) {
	_, caller, callee := call(t, Flow{BytesPerSecond: 100_000})
	began := time.Now()
	send(t, caller, 20_000)
	must(t, receive(callee, 20_000, time.Minute))
	took := time.Since(began)
	if took < 200*time.Millisecond {
		t.Errorf("20 KB at 100 KB/s took only %v", took)
	}
}
