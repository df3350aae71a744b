package fsm

import (
	"github.com/redoubt-kv/redoubt/engine"
	"github.com/redoubt-kv/redoubt/fsm/wire"
)

// lookaheadOps is how many operations have their keys brought into the processor's
// cache together. It changes nothing but speed.
const lookaheadOps = 32

// lookahead is an opDecoder that prefetches for the operations to come.
type lookahead struct {
	opDecoder
	left int // of those prefetched
}

func (l *lookahead) nextOn(s *engine.State, r *wire.Reader) *engine.Op {
	if l.left--; l.left <= 0 && r.More() {
		l.left = lookaheadOps
		var p engine.Prefetcher
		for scout, n := *r, 0; n < lookaheadOps && (n > 0 || s.WorthPrefetching()); n++ {
			op := l.next(&scout)
			if op == nil {
				break
			}
			p.Add(s, op)
		}
		p.Flush()
	}
	op := l.next(r)
	if op == nil {
		l.left = 0
	}
	return op
}

func prefetch(s *engine.State, ops []engine.Op) {
	if len(ops) > 1 && s.WorthPrefetching() {
		var p engine.Prefetcher
		for i := range ops[:min(len(ops), lookaheadOps)] {
			p.Add(s, &ops[i])
		}
		p.Flush()
	}
}
