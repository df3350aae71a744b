package web

import (
	"fmt"
	"net/http"
	"sync"
	"time"

	"github.com/redoubt-kv/redoubt/raftnode"
)

// readyTimeout is how long a read may take for the node to count as ready.
const readyTimeout = 2 * time.Second

func verdict(w http.ResponseWriter, ok bool, otherwise string) {
	if !ok {
		http.Error(w, otherwise, http.StatusServiceUnavailable)
		return
	}
	fmt.Fprintln(w, "ok")
}

// healthz does not depend on the quorum, which a restart would not bring back.
func (s *Server) healthz(w http.ResponseWriter, _ *http.Request) {
	verdict(w, !closed(s.config.Node.Done()), "stopped")
}

func (s *Server) readyz(w http.ResponseWriter, _ *http.Request) {
	status := s.config.Node.Status()
	verdict(w, s.hasQuorum() && !status.Leaving && status.DivergedIndex == 0 && s.readiness.check(s.config.Node), "not ready")
}

func (s *Server) hasQuorum() bool { return !closed(s.config.Node.QuorumLost()) }

// withQuorum fails a query at once that could only time out.
func (s *Server) withQuorum(q query) query {
	return func(client *session, r *http.Request) (any, error) {
		if !s.hasQuorum() {
			return nil, failure{http.StatusServiceUnavailable, "no quorum"}
		}
		return q(client, r)
	}
}

func closed(ch <-chan struct{}) bool {
	select {
	case <-ch:
		return true
	default:
		return false
	}
}

// readiness has at most one read in progress, since anybody may ask for one and it
// cannot be cancelled. That ends at the latest when the node closes.
type readiness struct {
	mu     sync.Mutex
	latest *trial
}

type trial struct {
	done chan struct{}
	err  error // set before done is closed
}

func (r *readiness) check(node *raftnode.Node) bool {
	r.mu.Lock()
	t := r.latest
	if t == nil || closed(t.done) {
		t = &trial{done: make(chan struct{})}
		r.latest = t
		go func() {
			defer close(t.done)
			t.err = node.CatchUp(time.Now())
		}()
	}
	r.mu.Unlock()
	select {
	case <-t.done:
		return t.err == nil
	case <-time.After(readyTimeout):
		return false
	}
}
