package scripting

import (
	"strings"

	"github.com/redoubt-kv/redoubt/engine/internal/core"
	"github.com/redoubt-kv/redoubt/engine/internal/cost"
	"github.com/redoubt-kv/redoubt/engine/internal/keyword"
	"github.com/redoubt-kv/redoubt/engine/internal/lua"
	"github.com/redoubt-kv/redoubt/engine/internal/lua/vm"
	"github.com/redoubt-kv/redoubt/engine/internal/nocopy"
)

// Prices in steps.
const (
	registerSteps    = 20
	exportSteps      = 4 * cost.LookupSteps
	instantiateSteps = 2000
)

// registration is a call of redis.register_function.
type registration struct {
	function
	callback *vm.Function
}

func newFunctionHost(s *vm.State) *host {
	h := &host{s: s, libraryGlobals: s.NewTable(0, 0)}
	s.Globals.SetField(s, "redis", h.api())
	loader := s.Register(h.commonAPI(), vm.Library{vm.Func("register_function", h.registerFunction)})
	lua.Protect(s, loader)
	h.loaderGlobals = h.wrap("redis", loader)
	lua.Protect(s, h.loaderGlobals)
	h.libraryGlobals.Meta = h.wrap("__index", h.loaderGlobals)
	h.libraryGlobals.Freeze()
	return h
}

// runBody runs a library's body. That reaches neither the data nor math.random,
// so it registers the same functions every time.
func (h *host) runBody(l *library, register func(registration)) *vm.Error {
	h.libraryGlobals.Meta.Replace("__index", h.loaderGlobals)
	h.register = register
	h.s.SetChunkEnv(h.libraryGlobals)
	h.s.Push(h.s.Load(l.chunk, h.libraryGlobals))
	failure := h.s.PCall(0)
	h.s.SetTop(0)
	h.register = nil
	h.libraryGlobals.Meta.Replace("__index", h.s.Globals)
	return failure
}

// discover runs a new library's body to learn its functions.
func (h *host) discover(l *library) error {
	seen := map[string]bool{}
	var listed int64
	var tooLarge error
	failure := h.runBody(l, func(r registration) {
		h.s.Allocate(functionBytes + 2*len(r.name) + len(r.description))
		h.s.Scan(len(r.name))
		if !isName(r.name) {
			h.s.Throw(h.errorTable(errBadName.Error()))
		}
		h.require(!seen[r.key()], "Function already exists in the library")
		seen[r.key()] = true
		r.name, r.description = strings.Clone(r.name), strings.Clone(r.description)
		l.add(r.function)
		listed += r.size()
		tooLarge = checkGrowing(h.c, listed, l.footprint)
		if tooLarge != nil {
			h.s.Throw(vm.Nil) // a body cannot catch errors
		}
	})
	switch {
	case tooLarge != nil:
		return tooLarge
	case failure != nil:
		return errRegistering(h.message(h.asErrorTable(failure.Value)))
	case len(l.functions) == 0:
		return core.Errorf("No functions registered")
	}
	return nil
}

// checkGrowing stops a library's list of functions, which is no part of its body's memory,
// from growing beyond what could be installed.
func checkGrowing(c *core.Ctx, size, footprint int64) error {
	switch {
	case c.Level() == core.Level1:
		return nil
	case footprint > c.Shares().Code:
		return errLibrariesShare
	case size > max(c.Setting(librariesSize), librariesOf(c.State).size):
		return errLibrariesSize()
	}
	return nil
}

func errRegistering(reason string) error {
	return core.Errorf("Error registering functions: %s", reason)
}

// build makes libraries of sources, whose bodies share one budget. admit checks each name.
func (f *family) build(c *core.Ctx, sources []string, admit func(name string) error) (*libraries, error) {
	if c.Level() == core.Level1 {
		return f.buildLevel1(c, sources, admit)
	}
	built := emptyLibraries()
	for _, source := range sources {
		l, err := compileLibrary(source, compilerFor(c), admit)
		if err == nil {
			err = built.checkAbsent(l.name)
		}
		if err == nil {
			err = f.complete(c, l)
		}
		if err == nil {
			err = built.install([]*library{l}, unlimited, c.Shares().Code)
		}
		if err != nil {
			return nil, err
		}
	}
	return built, nil
}

// complete gives a compiled library its functions and the room for its instances.
func (f *family) complete(c *core.Ctx, l *library) (err error) {
	compiled := l.footprint
	if compiled > c.Shares().Code {
		return errLibrariesShare
	}
	c.Borrow(compiled)
	failure := inSandbox(f.functions, session{c: c}, func(h *host) { err = h.discover(l) })
	if failure != nil {
		return errStopped(failure)
	}
	if err != nil {
		return err
	}
	c.Borrow(l.footprint - compiled)
	c.Visit(instantiateSteps + int64(len(l.functions))*exportSteps)
	// The body has just run within the budgets, so its second run need not be refused.
	working := min(l.bodyLimits().Memory, c.WorkingMemoryLeft())
	c.Borrow(working)
	c.Charge(l.planInstances())
	c.Repay(working)
	return nil
}

// errStopped words the failure of a run that was to load libraries.
func errStopped(failure *vm.Error) error {
	if failure.Cause == vm.OutOfSteps {
		return errRegistering("ERR FUNCTION LOAD timeout")
	}
	return errRegistering(describe(failure))
}

// callback runs the body of e's library for the Lua function that e stands for.
func (h *host) callback(e export) (found *vm.Function) {
	failure := h.runBody(e.library, func(r registration) {
		if h.s.Scan(len(e.name)); r.name == e.name {
			found = r.callback
			h.s.Retain(found)
		}
	})
	if failure != nil || found == nil {
		h.s.Throw(vm.String("The function's library no longer loads within the budgets"))
	}
	return found
}

func (h *host) registerFunction(s *vm.State) int {
	h.require(h.register != nil, "redis.register_function can only be called on FUNCTION LOAD command")
	h.require(s.Top() == 1 || s.Top() == 2, "wrong number of arguments to redis.register_function")
	s.Charge(registerSteps)
	if s.Top() == 1 {
		h.register(h.namedArguments(s.Arg(1)))
		return 0
	}
	name, ok := s.ToString(s.Arg(1))
	h.require(ok, "first argument to redis.register_function must be a string")
	callback, ok := s.Arg(2).(*vm.Function)
	h.require(ok, "second argument to redis.register_function must be a function")
	h.register(registration{function{name: name}, callback})
	return 0
}

func (h *host) namedArguments(arg vm.Value) (r registration) {
	s := h.s
	t, ok := arg.(*vm.Table)
	h.require(ok, "calling redis.register_function with a single argument is only applicable to Lua table (representing named arguments).")
	named := false
	for key, value := range t.All(s) {
		name, ok := s.ToString(key)
		h.require(ok, "named argument key given to redis.register_function is not a string")
		switch keyword.Lower(nocopy.Bytes(name)) {
		case "function_name":
			r.name, named = s.ToString(value)
			h.require(named, "function_name argument given to redis.register_function must be a string")
		case "description":
			r.description, r.described = s.ToString(value)
			h.require(r.described, "description argument given to redis.register_function must be a string")
		case "callback":
			r.callback, ok = value.(*vm.Function)
			h.require(ok, "callback argument given to redis.register_function must be a function")
		case "flags":
			r.flags = h.flagsIn(value)
		default:
			h.require(false, "unknown argument given to redis.register_function")
		}
	}
	h.require(named, "redis.register_function must get a function name argument")
	h.require(r.callback != nil, "redis.register_function must get a callback argument")
	return r
}

func (h *host) flagsIn(list vm.Value) (declared flags) {
	t, ok := list.(*vm.Table)
	h.require(ok, "flags argument to redis.register_function must be a table representing function flags")
	for i := 1; t.Item(h.s, i) != vm.Nil; i++ {
		h.s.Charge(registerSteps)
		name, _ := h.s.ToString(t.Item(h.s, i))
		flag := flagNamed(keyword.Lower(nocopy.Bytes(name)))
		h.require(flag != 0, "unknown flag given")
		declared |= flag
	}
	return declared
}
