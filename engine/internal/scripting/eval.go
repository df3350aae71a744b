package scripting

import (
	"bytes"

	"github.com/redoubt-kv/redoubt/engine/internal/argv"
	"github.com/redoubt-kv/redoubt/engine/internal/core"
	"github.com/redoubt-kv/redoubt/engine/internal/cost"
	"github.com/redoubt-kv/redoubt/engine/internal/declare"
	"github.com/redoubt-kv/redoubt/engine/internal/keyword"
	"github.com/redoubt-kv/redoubt/engine/internal/lua/vm"
)

const errNoScript core.Error = "NOSCRIPT No matching script. Please use EVAL."

// routeEval sends a script that declares no-writes down the read path.
func routeEval(args [][]byte) core.Route {
	if len(args) > 1 && bytes.HasPrefix(args[1], []byte(shebangMark)) {
		if declared, _, _ := parseScript(string(args[1][:min(len(args[1]), maxShebang)])); declared&noWrites != 0 {
			return core.Read
		}
	}
	return core.Logged
}

// splitKeys divides the arguments after numkeys. malformed is the error for a
// count that is no integer.
func splitKeys(args [][]byte, malformed error) (keys, rest [][]byte, err error) {
	n, err := argv.Int(args[2])
	switch rest = args[3:]; {
	case err != nil:
		return nil, nil, malformed
	case n > int64(len(rest)):
		return nil, nil, core.Errorf("Number of keys can't be greater than number of args")
	case n < 0:
		return nil, nil, core.Errorf("Number of keys can't be negative")
	}
	return rest[:n], rest[n:], nil
}

func (f *family) eval(c *core.Ctx, args [][]byte) error {
	keys, rest, err := splitKeys(args, core.ErrNotInteger)
	if err != nil {
		return err
	}
	s, err := cacheOf(c.State).intern(c, args[1], byEval)
	if err != nil {
		return err
	}
	return f.runScript(c, s, keys, rest)
}

func (f *family) evalSHA(c *core.Ctx, args [][]byte) error {
	if len(args[1]) != 2*len(digest{}) {
		return errNoScript
	}
	keys, rest, err := splitKeys(args, core.ErrNotInteger)
	if err != nil {
		return err
	}
	cache := cacheOf(c.State)
	entry, found := cache.named(args[1])
	if !found {
		return errNoScript
	}
	return f.runScript(c, cache.use(c, entry), keys, rest)
}

func (f *family) runScript(c *core.Ctx, code *script, keys, args [][]byte) error {
	return run(c, f.scripts, code.name, code.flags, func(h *host) int {
		h.s.Globals.Replace("KEYS", h.list(keys))
		h.s.Globals.Replace("ARGV", h.list(args))
		h.s.Push(h.s.Load(code.chunk, h.s.Globals))
		return 0
	})
}

func newScriptHost(s *vm.State) *host {
	h := &host{s: s}
	s.Globals.SetField(s, "redis", s.Register(h.api(), vm.Library{
		vm.Func("breakpoint", func(s *vm.State) int { return s.Return(vm.Bool(false)) }),
		vm.Func("debug", func(*vm.State) int { return 0 }),
		vm.Func("replicate_commands", func(s *vm.State) int { return s.Return(vm.Bool(true)) }),
	}))
	s.Register(s.Globals, vm.Library{
		vm.Func("__redis__err__handler", func(s *vm.State) int { return s.Return(h.asErrorTable(s.Arg(1))) }),
	})
	for _, name := range []string{"KEYS", "ARGV"} {
		s.Globals.SetField(s, name, vm.Bool(false))
		s.OnReset(func() { s.Globals.Replace(name, vm.Bool(false)) })
	}
	return h
}

func scriptCommand() *core.Command {
	logged := declare.Always(core.Logged)
	return &core.Command{Name: "script", Arity: -2, Since: "2.6.0", Summary: "Manage the script cache.", Subcommands: []*core.Command{
		{
			Name: "load", Arity: 3, Flags: core.NoScript | core.Stale | core.AddsData, Since: "2.6.0", Route: logged,
			Syntax: "script", Summary: "Cache a script on all nodes, and get its digest.", Handler: scriptLoad,
		},
		{
			Name: "exists", Arity: -3, Scope: core.Spanning, Flags: core.NoScript, Since: "2.6.0",
			Syntax: "sha1 [sha1 ...]", Summary: "Tell which of the scripts are cached.", Handler: scriptExists,
		},
		{
			Name: "flush", Arity: -2, Scope: core.Spanning, Flags: core.NoScript, Since: "2.6.0", Route: logged,
			Syntax: "[ASYNC | SYNC]", Summary: "Empty the script cache.", Handler: scriptFlush,
		},
		{
			Name: "debug", Arity: 3, Flags: core.NoScript, Since: "3.2.0", Route: declare.Always(core.Stateless),
			Syntax: "YES | SYNC | NO", Summary: "Accept NO: there is no debugger.", Handler: scriptDebug,
		},
		killCommand("2.6.0"),
		declare.HelpCommand("5.0.0"),
	}}
}

func scriptLoad(c *core.Ctx, args [][]byte) error {
	s, err := cacheOf(c.State).intern(c, args[2], byLoad)
	if err == nil {
		c.Out.BulkString(s.name)
	}
	return err
}

func scriptExists(c *core.Ctx, args [][]byte) error {
	c.Visit(int64(len(args)-2) * cost.LookupSteps)
	c.Out.Array(len(args) - 2)
	for _, name := range args[2:] {
		_, found := cacheOf(c.State).named(name)
		c.Out.Flag(found)
	}
	return nil
}

func scriptFlush(c *core.Ctx, args [][]byte) error {
	if !isFlushMode(args[2:]) {
		return core.Errorf("SCRIPT FLUSH only support SYNC|ASYNC option")
	}
	cacheOf(c.State).flush()
	c.Out.OK()
	return nil
}

func scriptDebug(c *core.Ctx, args [][]byte) error {
	if c.Nested() {
		return core.Errorf("SCRIPT DEBUG must be called outside a pipeline")
	}
	switch keyword.Lower(args[2]) {
	case "no":
		c.Out.OK()
		return nil
	case "yes", "sync":
		return core.Errorf("the Lua debugger is not supported")
	}
	return core.Errorf("Use SCRIPT DEBUG YES/SYNC/NO")
}
