package clients

import (
	"io"
	"net"
	"strings"
	"sync"
	"testing"

	"github.com/redoubt-kv/redoubt/api/client"
	"github.com/redoubt-kv/redoubt/integration/internal/cluster"
)

// relay is a round-robin balancer without health checks, which can also hold a request back.
type relay struct {
	addr string

	mu       sync.Mutex
	nodes    []*cluster.Node
	accepted int
	requests []string // as they were read, so a pipeline is usually one
	trap     *trap
}

// trap catches the next request that has its text.
type trap struct {
	text      string
	loseReply bool          // the request passes, and then the client is cut off
	caught    chan struct{} // closed once it has
	release   chan struct{} // close it to let the request pass
}

func startRelay(t *testing.T, nodes ...*cluster.Node) *relay {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	check(t, err)
	t.Cleanup(func() { check(t, listener.Close()) })
	r := &relay{addr: listener.Addr().String(), nodes: nodes}
	go func() {
		for {
			front, err := listener.Accept()
			if err != nil {
				return
			}
			r.mu.Lock()
			n := r.nodes[r.accepted%len(r.nodes)]
			r.accepted++
			r.mu.Unlock()
			go r.serve(t, front, n)
		}
	}()
	return r
}

func (r *relay) serve(t *testing.T, front net.Conn, n *cluster.Node) {
	defer func() { _ = front.Close() }()
	back, err := net.Dial("tcp", n.Addr)
	if err != nil {
		return
	}
	defer func() { _ = back.Close() }()
	replied := make(chan struct{})
	go func() {
		defer close(replied)
		_, _ = io.Copy(front, back)
		_ = front.Close()
	}()
	for buffer := make([]byte, 1<<20); ; {
		size, err := front.Read(buffer)
		if err != nil {
			return
		}
		caught := r.note(string(buffer[:size]))
		switch {
		case caught == nil:
			_, _ = back.Write(buffer[:size])
		case caught.loseReply:
			_ = front.Close()
			_, _ = back.Write(buffer[:size])
			<-replied
		default:
			select {
			case <-caught.release:
				_, _ = back.Write(buffer[:size])
			case <-t.Context().Done():
			}
		}
	}
}

func (r *relay) note(request string) *trap {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.requests = append(r.requests, request)
	caught := r.trap
	if caught == nil || !strings.Contains(request, caught.text) {
		return nil
	}
	r.trap = nil
	close(caught.caught)
	return caught
}

func (r *relay) catch(text string, loseReply bool) *trap {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.trap = &trap{text: text, loseReply: loseReply, caught: make(chan struct{}), release: make(chan struct{})}
	return r.trap
}

// park holds a request back as a frozen node would.
func (r *relay) park(text string) *trap { return r.catch(text, false) }

// loseReply makes a request's outcome unknown, as the death of its node would.
func (r *relay) loseReply(text string) *trap { return r.catch(text, true) }

// route sends new connections to other nodes.
func (r *relay) route(nodes ...*cluster.Node) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.nodes = nodes
}

// count returns how many requests have had all of texts.
func (r *relay) count(texts ...string) (n int) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, request := range r.requests {
		matches := true
		for _, text := range texts {
			matches = matches && strings.Contains(request, text)
		}
		if matches {
			n++
		}
	}
	return n
}

func (r *relay) connections() int {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.accepted
}

func (r *relay) connect(t *testing.T) *client.Client {
	return connect(t, &cluster.Node{Addr: r.addr})
}
