package barrier

import (
	"cmp"
	"errors"
	"sync"
	"time"

	"github.com/redoubt-kv/redoubt/api/internal/backend"
	"github.com/redoubt-kv/redoubt/engine"
	"github.com/redoubt-kv/redoubt/engine/resp"
	"github.com/redoubt-kv/redoubt/fsm"
)

// groups are those of a sharded cluster, by number, or some of them.
type groups []backend.Backend

func (g groups) control() backend.Backend { return g[0] }

func (g groups) shards() groups { return g[1:] }

// each calls do for all groups side by side, and returns the first one's error.
func (g groups) each(do func(i int, group backend.Backend) error) error {
	errs := make([]error, len(g))
	var calls sync.WaitGroup
	for i, group := range g {
		calls.Go(func() { errs[i] = do(i, group) })
	}
	calls.Wait()
	return cmp.Or(errs...)
}

func (g groups) catchUp(arrival time.Time) error {
	return g.each(func(_ int, group backend.Backend) error { return group.CatchUp(arrival) })
}

// confirm sends a barrier's directive to all, and returns errAborted if one no longer has the barrier.
func (g groups) confirm(directive [][]byte, arrival time.Time) error {
	return g.each(func(_ int, group backend.Backend) error {
		b, err := step(group, directive, arrival)
		if err == nil && b.ID == 0 {
			return errAborted
		}
		return err
	})
}

// abort undoes a barrier that will never be committed. It waits for no group, as one may have no quorum.
func (g groups) abort(b engine.Barrier) {
	for _, shard := range g.shards() {
		shard.Post(fsm.Directive(b.Finish()...))
	}
	g.control().Post(fsm.Directive(b.Resolve()...))
}

// complete has every shard act on a committed barrier, and ends that.
func (g groups) complete(b engine.Barrier, arrival time.Time) error {
	directives := g.finishing(b)
	err := g.shards().each(func(_ int, shard backend.Backend) error {
		_, err := direct(shard, arrival, directives...)
		return err
	})
	if err == nil {
		g.control().Post(fsm.Directive(b.End()...))
	}
	return err
}

// finishing returns what a shard is sent for a committed barrier. A restore's settings and
// functions go first, so that no client finds the new data with the old ones.
func (g groups) finishing(b engine.Barrier) (directives [][][]byte) {
	if b.Action == engine.RestoreAction {
		var access, functions func() [][]byte
		g.control().Inspect(func(s *engine.State) {
			access, functions = s.CatalogDirective(engine.AccessSection), s.CatalogDirective(engine.FunctionsSection)
		})
		directives = append(directives, access(), functions())
	}
	return append(directives, b.Finish())
}

// step runs a barrier's directive, and returns the barrier in its reply.
func step(group backend.Backend, directive [][]byte, arrival time.Time) (engine.Barrier, error) {
	reply, err := direct(group, arrival, directive)
	if err != nil {
		return engine.Barrier{}, err
	}
	return engine.ParseBarrier(reply)
}

// direct runs directives from one log entry, and returns the text of the last one's reply. If
// that is an error, it is returned as one.
func direct(group backend.Backend, arrival time.Time, directives ...[][]byte) ([]byte, error) {
	req := new(fsm.Request)
	for _, args := range directives {
		req.Ops = append(req.Ops, engine.Op{Directive: true, Args: args})
	}
	if err := backend.WriteAll(group, req, arrival); err != nil {
		return nil, err
	}
	reply, err := resp.Parse(req.Reply(len(req.Ops) - 1))
	if err == nil && reply.Kind == '-' {
		return nil, errors.New(string(reply.Text))
	}
	return reply.Text, err
}

// backoff paces the wait for another node's barrier, which mostly takes a few milliseconds.
type backoff struct{ last time.Duration }

// sleep ends early if wake, which may be nil, is closed.
func (b *backoff) sleep(wake <-chan struct{}) {
	const shortest, longest = time.Millisecond, 50 * time.Millisecond
	b.last = min(max(2*b.last, shortest), longest)
	select {
	case <-time.After(b.last):
	case <-wake:
	}
}
