package socket

import (
	"bytes"
	"crypto/rand"
	"errors"
	"io"
	"net"
	"os"
	"testing"
	"time"
)

func pair(t *testing.T) (a, b *Conn) {
	l, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	dialed, dialErr := net.Dial("tcp", l.Addr().String())
	accepted, err := l.Accept()
	if err := errors.Join(dialErr, err, l.Close()); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _, _ = dialed.Close(), accepted.Close() })
	return Wrap(dialed).(*Conn), Wrap(accepted).(*Conn)
}

func TestMoreThanTheBuffersHoldArrivesWhole(t *testing.T) {
	a, b := pair(t)
	sent := make([]byte, 32<<20)
	_, _ = rand.Read(sent)
	n, err := a.TryWrite(sent)
	if err != nil || n == 0 || n == len(sent) {
		t.Fatalf("with nobody reading, %d bytes went out: %v", n, err)
	}
	written := make(chan error, 1)
	go func() {
		_, err := a.Write(sent[n:])
		written <- errors.Join(err, a.CloseWrite())
	}()
	got, err := io.ReadAll(b)
	if err := errors.Join(err, <-written); err != nil || !bytes.Equal(got, sent) {
		t.Errorf("got %d bytes: %v", len(got), err)
	}
}

func TestDeadlinesAndClosingEndAWait(t *testing.T) {
	a, b := pair(t)
	_ = a.SetReadDeadline(time.Now().Add(time.Millisecond))
	if _, err := a.Read(make([]byte, 1)); !errors.Is(err, os.ErrDeadlineExceeded) {
		t.Error(err)
	}
	time.AfterFunc(time.Millisecond, func() { _ = b.Close() })
	if _, err := b.Read(make([]byte, 1)); !errors.Is(err, net.ErrClosed) {
		t.Error(err)
	}
}
