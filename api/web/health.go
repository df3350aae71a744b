package web

import (
	"context"
	"fmt"
	"net/http"
	"slices"
	"sync"
	"time"

	"github.com/redoubt-kv/redoubt/api/internal/admin"
	"github.com/redoubt-kv/redoubt/api/internal/backend"
	"github.com/redoubt-kv/redoubt/engine/slot"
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

// readyz asks for every group. With shards=any, one shard will do: a shard that has no quorum on
// any node then does not take all nodes out of a load balancer.
func (s *Server) readyz(w http.ResponseWriter, r *http.Request) {
	wanted, layout := r.FormValue("shards"), s.config.Node.Layout()
	switch {
	case wanted != "" && wanted != "all" && wanted != "any":
		http.Error(w, "shards must be all or any", http.StatusBadRequest)
	case layout == nil || s.config.Node.Status().Leaving:
		verdict(w, false, "not ready")
	case wanted == "any":
		verdict(w, s.readiness.reaches(admin.HoldingKeys(layout.Groups), 1), "not ready")
	default:
		verdict(w, s.readiness.reaches(layout.Groups, len(layout.Groups)), "not ready")
	}
}

// withoutQuorum returns the numbers of those groups that have lost theirs.
func withoutQuorum(groups []*raftnode.Group) (numbers []int) {
	for _, g := range groups {
		if backend.LacksQuorum(g) {
			numbers = append(numbers, g.Number())
		}
	}
	return numbers
}

// withQuorum fails a query at once that could only time out. One that names a key needs only that key's shard.
func (s *Server) withQuorum(q query) query {
	return func(client *session, r *http.Request) (any, error) {
		needed := admin.HoldingKeys(admin.GroupsOf(s.config.Node))
		key, err := parseShown(r.FormValue("key"))
		if layout := s.config.Node.Layout(); layout != nil && err == nil && r.Form.Has("key") {
			needed = []*raftnode.Group{layout.Groups[layout.Slots.Owner(slot.Of([]byte(key)))]}
		}
		switch lost := withoutQuorum(needed); {
		case lost == nil:
			return q(client, r)
		case lost[0] == 0:
			return nil, failure{http.StatusServiceUnavailable, "no quorum"}
		default:
			return nil, failure{http.StatusServiceUnavailable, fmt.Sprint("no quorum in shard ", lost[0])}
		}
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

// readiness has at most one read in progress in each group, since anybody may ask for one and it
// cannot be cancelled. That ends at the latest when the node closes.
type readiness struct {
	mu     sync.Mutex
	latest map[int]*trial // by group
}

type trial struct {
	done chan struct{}
	err  error // set before done is closed
}

// reaches reports whether at least wanted of the groups serve a linearizable read in time.
func (r *readiness) reaches(groups []*raftnode.Group, wanted int) bool {
	groups = slices.DeleteFunc(slices.Clone(groups), func(g *raftnode.Group) bool { return backend.LacksQuorum(g) || g.Status().DivergedIndex != 0 })
	ctx, cancel := context.WithTimeout(context.Background(), readyTimeout)
	var waiting sync.WaitGroup
	defer waiting.Wait()
	defer cancel()
	served := make(chan bool, len(groups))
	for _, g := range groups {
		t := r.begin(g)
		waiting.Go(func() {
			select {
			case <-t.done:
				served <- t.err == nil
			case <-ctx.Done():
				served <- false
			}
		})
	}
	for left := len(groups); 0 < wanted && wanted <= left; left-- {
		ok := <-served
		if ok {
			wanted--
		}
	}
	return wanted == 0
}

// begin returns the read that is in progress in g, or starts one.
func (r *readiness) begin(g *raftnode.Group) *trial {
	r.mu.Lock()
	defer r.mu.Unlock()
	if t := r.latest[g.Number()]; t != nil && !closed(t.done) {
		return t
	}
	t := &trial{done: make(chan struct{})}
	r.latest[g.Number()] = t
	go func() {
		defer close(t.done)
		t.err = g.CatchUp(time.Now())
	}()
	return t
}
