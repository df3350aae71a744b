// Package faultnet puts a proxy before each node's peer port, and breaks the
// links between nodes on request. It learns who is calling from the handshake
// that opens every peer connection. A Network is safe for concurrent use.
package faultnet

import (
	"context"
	"encoding/binary"
	"encoding/json"
	"io"
	"math/rand/v2"
	"net"
	"strings"
	"sync"
	"time"
)

const (
	frameHeaderBytes = 9 // kind, length, checksum
	maxHelloBytes    = 16 << 10
	chunkBytes       = 32 << 10
)

// Flow is what happens to the bytes that go one way.
type Flow struct {
	// Hold keeps them back until the link changes. They arrive then, however
	// stale, as TCP would send them again.
	Hold bool
	// Delay holds each chunk for between half and all of this.
	Delay time.Duration
	// Loss is the chance that a chunk is dropped, and its connection with it.
	Loss float64
}

// Link is the state of the calls that one node makes to another.
type Link struct{ Requests, Replies Flow }

type pair struct{ caller, callee string }

// Network is the proxies of one cluster.
type Network struct {
	ctx     context.Context
	cancel  context.CancelFunc
	workers sync.WaitGroup

	mu      sync.Mutex
	links   map[pair]Link
	changed chan struct{}
}

// New returns a network with every link sound.
func New() *Network {
	n := &Network{links: map[pair]Link{}, changed: make(chan struct{})}
	n.ctx, n.cancel = context.WithCancel(context.Background())
	return n
}

// Close ends all proxies and their connections.
func (n *Network) Close() {
	n.cancel()
	n.workers.Wait()
}

// Set changes the calls from caller to callee, those under way included.
func (n *Network) Set(caller, callee string, link Link) {
	n.change(func() { n.links[pair{caller, callee}] = link })
}

// Heal makes every link sound.
func (n *Network) Heal() { n.change(func() { clear(n.links) }) }

func (n *Network) change(apply func()) {
	n.mu.Lock()
	defer n.mu.Unlock()
	apply()
	close(n.changed)
	n.changed = make(chan struct{})
}

// Proxy returns the address that the named node, listening on target, should advertise.
func (n *Network) Proxy(name, target string) (string, error) {
	l, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return "", err
	}
	context.AfterFunc(n.ctx, func() { _ = l.Close() })
	n.workers.Go(func() {
		for {
			caller, err := l.Accept()
			if err != nil {
				return
			}
			n.workers.Go(func() { n.serve(caller, name, target) })
		}
	})
	return l.Addr().String(), nil
}

func (n *Network) serve(caller net.Conn, name, target string) {
	ctx, hangUp := context.WithCancel(n.ctx)
	defer hangUp()
	context.AfterFunc(ctx, func() { _ = caller.Close() })
	hello, from, err := readHello(caller)
	p := pair{from, name}
	requests, replies := func(l Link) Flow { return l.Requests }, func(l Link) Flow { return l.Replies }
	if err != nil || !n.passes(ctx, p, requests) {
		return
	}
	callee, err := new(net.Dialer).DialContext(ctx, "tcp", target)
	if err != nil {
		return
	}
	context.AfterFunc(ctx, func() { _ = callee.Close() })
	if _, err := callee.Write(hello); err != nil {
		return
	}
	n.workers.Go(func() {
		defer hangUp()
		n.pump(ctx, caller, callee, p, replies)
	})
	n.pump(ctx, callee, caller, p, requests)
}

// readHello returns a connection's first frame, and the caller's name from it.
func readHello(r io.Reader) (frame []byte, from string, err error) {
	frame = make([]byte, frameHeaderBytes)
	if _, err := io.ReadFull(r, frame); err != nil {
		return nil, "", err
	}
	frame = append(frame, make([]byte, min(binary.BigEndian.Uint32(frame[1:]), maxHelloBytes))...)
	if _, err := io.ReadFull(r, frame[frameHeaderBytes:]); err != nil {
		return nil, "", err
	}
	var hello struct{ From string }
	err = json.Unmarshal(frame[frameHeaderBytes:], &hello)
	from, _, _ = strings.Cut(hello.From, "/")
	return frame, from, err
}

func (n *Network) pump(ctx context.Context, to io.Writer, from io.Reader, p pair, way func(Link) Flow) {
	chunk := make([]byte, chunkBytes)
	for {
		size, err := from.Read(chunk)
		// A cut link does not carry the news of a closed connection either.
		if !n.passes(ctx, p, way) || err != nil {
			return
		}
		if _, err := to.Write(chunk[:size]); err != nil {
			return
		}
	}
}

// passes waits for as long as the link holds a chunk up, and reports whether it arrives.
func (n *Network) passes(ctx context.Context, p pair, way func(Link) Flow) bool {
	for {
		n.mu.Lock()
		flow, changed := way(n.links[p]), n.changed
		n.mu.Unlock()
		if !flow.Hold {
			time.Sleep(flow.Delay/2 + rand.N(flow.Delay/2+1))
			return rand.Float64() >= flow.Loss
		}
		select {
		case <-changed:
		case <-ctx.Done():
			return false
		}
	}
}
