// Package lua is a Lua 5.1 sandbox, built on gopher-lua, with the libraries of
// Redis's scripts and nothing that reaches a file or a process.
//
// A run's results and what it is charged depend only on the chunk, the limits and
// what the host's functions return: not on the CPU, nor on whether its sandbox is
// new. Everything that outlasts a run is read-only or is reset after it.
//
// Source text passes through the packages syntax and rewrite on its way to
// gopher-lua's compiler. Package vm runs the result, and is what hosts use to
// exchange values with scripts.
package lua

import (
	"sync"

	"github.com/redoubt-kv/redoubt/engine/internal/lua/cjson"
	"github.com/redoubt-kv/redoubt/engine/internal/lua/cmsgpack"
	"github.com/redoubt-kv/redoubt/engine/internal/lua/stdlib"
	"github.com/redoubt-kv/redoubt/engine/internal/lua/structlib"
	"github.com/redoubt-kv/redoubt/engine/internal/lua/vm"
)

// maxIdle is how many sandboxes a Pool keeps for good. Each has room for all its
// call frames, which is 1.6 MB at the default depth.
const maxIdle = 2

// Host is the embedder's side of one sandbox.
type Host interface {
	// Seed returns the seed of math.random for the current run.
	Seed() int32
}

// Sandbox is an interpreter with its libraries and its host.
type Sandbox[H Host] struct {
	*vm.State
	Host H
}

// Pool lends out sandboxes. It is safe for concurrent use.
type Pool[H Host] struct {
	newHost func(*vm.State) H

	// mu guards idle. It is a leaf: no sandbox is made or run while it is held.
	mu   sync.Mutex
	idle []Sandbox[H]
	// surplus holds more of them, for as long as they are in steady use.
	surplus sync.Pool
}

// NewPool returns a Pool that calls newHost for each new sandbox. That may add to
// the globals, which become read-only afterwards.
func NewPool[H Host](newHost func(*vm.State) H) *Pool[H] { return &Pool[H]{newHost: newHost} }

// Get returns a sandbox for runs with the given Limits.Depth.
func (p *Pool[H]) Get(depth int) Sandbox[H] {
	if box, ok := p.take(); ok && box.Depth() == depth {
		return box
	}
	box := Sandbox[H]{State: vm.New(depth)}
	s := box.State
	stdlib.Open(s, func() int32 { return box.Host.Seed() })
	cjson.Open(s)
	structlib.Open(s)
	cmsgpack.Open(s)
	box.Host = p.newHost(s)
	Protect(s, s.Globals)
	s.StringMeta.Freeze()
	return box
}

func (p *Pool[H]) take() (box Sandbox[H], ok bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	last := len(p.idle) - 1
	if last < 0 {
		if spare, found := p.surplus.Get().(*Sandbox[H]); found {
			return *spare, true
		}
		return box, false
	}
	box, p.idle[last] = p.idle[last], box
	p.idle = p.idle[:last]
	return box, true
}

// Put takes a sandbox back.
func (p *Pool[H]) Put(box Sandbox[H]) {
	p.mu.Lock()
	defer p.mu.Unlock()
	switch {
	case box.Worn():
	case len(p.idle) < maxIdle:
		p.idle = append(p.idle, box)
	default:
		p.surplus.Put(&Sandbox[H]{box.State, box.Host})
	}
}

// Protect makes a table read-only with all that is in it, and makes it an error
// to read a name that it lacks.
func Protect(s *vm.State, t *vm.Table) {
	t.Meta = s.Register(s.NewTable(0, 1), vm.Library{vm.Func("__index", missingGlobal)})
	t.Freeze()
}

func missingGlobal(s *vm.State) int {
	if s.Top() != 2 {
		s.Errorf("Wrong number of arguments to luaProtectedTableError")
	}
	name, ok := s.ToString(s.Arg(2))
	if !ok {
		s.Errorf("Second argument to luaProtectedTableError must be a string or number")
	}
	s.Errorf("Script attempted to access nonexistent global variable '%s'", s.CString(name))
	return 0
}
