// Package scripting holds EVAL, SCRIPT, FUNCTION and FCALL.
//
// Every replica runs a logged script itself. It gets the same result, because the
// sandbox is deterministic and the budgets are replicated settings. The cache and
// the function libraries are Parts. Their replicated state is only immutable
// compiled code: nothing that a script computes outlives its run. So each FCALL
// finds what its library's body built as the body left it (see instances).
//
// Read-only scripts run concurrently, each in a sandbox from the family's pools.
package scripting

import (
	"math"

	"github.com/redoubt-kv/redoubt/engine/internal/core"
	"github.com/redoubt-kv/redoubt/engine/internal/declare"
	"github.com/redoubt-kv/redoubt/engine/internal/keyword"
	"github.com/redoubt-kv/redoubt/engine/internal/lua"
	"github.com/redoubt-kv/redoubt/engine/internal/lua/vm"
)

var (
	maxSteps = &core.Setting{
		Name: "script-max-steps", Default: "60000000", Parse: core.IntSetting(10_000, math.MaxInt64/2),
		Summary: "The work one script may do, in steps of about one Lua instruction.",
	}
	maxMemory = &core.Setting{
		Name: "script-max-memory", Default: "256mb", Parse: core.MemorySetting(64<<10, 16<<30),
		Summary: "The memory that one script may have in use.",
	}
	maxDepth = &core.Setting{
		Name: "script-max-depth", Default: "20000", Parse: core.IntSetting(100, 100_000),
		Summary: "How deep a script's calls may nest.",
	}
	cacheSize = &core.Setting{
		Name: "script-cache-size", Default: "64mb", Parse: core.MemorySetting(0, math.MaxInt64),
		Summary: "The memory of cached scripts, above which the least recently used are evicted.",
	}
	librariesSize = &core.Setting{
		Name: "function-max-size", Default: "64mb", Parse: core.MemorySetting(0, math.MaxInt64),
		Summary: "The memory of function libraries, above which no more are loaded.",
	}
	busyThreshold = &core.Setting{
		Name: "busy-reply-threshold", Alias: "lua-time-limit", Default: "5000", Parse: core.IntSetting(0, math.MaxInt64),
		Summary: "Accepted for compatibility; scripts end by script-max-steps, not by time.",
	}
)

func limitsOf(c *core.Ctx) vm.Limits {
	return vm.Limits{Steps: c.ScriptSteps(c.Setting(maxSteps)), Memory: c.Setting(maxMemory), Depth: int(c.Setting(maxDepth))}
}

// family has a pool for each kind of script, as their globals differ.
type family struct{ scripts, functions *lua.Pool[*host] }

// Family declares the commands.
func Family() core.Family {
	f := &family{lua.NewPool(newScriptHost), lua.NewPool(newFunctionHost)}
	const evalSyntax, shaSyntax, callSyntax = "script", "sha1", "function"
	eval := runCommand("eval", "2.6.0", evalSyntax, "Run a Lua script, and cache it.", f.eval)
	eval.Route = routeEval
	return core.Family{
		Group: "scripting",
		Commands: []*core.Command{
			eval,
			runCommand("evalsha", "2.6.0", shaSyntax, "Run a cached Lua script.", f.evalSHA),
			runCommand("fcall", "7.0.0", callSyntax, "Call a function of a loaded library.", f.call),
			readOnly(runCommand("eval_ro", "7.0.0", evalSyntax, "Run a Lua script that only reads, and cache it.", f.eval)),
			readOnly(runCommand("evalsha_ro", "7.0.0", shaSyntax, "Run a cached Lua script that only reads.", f.evalSHA)),
			readOnly(runCommand("fcall_ro", "7.0.0", callSyntax, "Call a function that is flagged no-writes.", f.call)),
			scriptCommand(),
			f.functionCommand(),
		},
		Directives: []*core.Command{{Name: supplyDirective, Arity: 2, Handler: supply}},
		Settings:   []*core.Setting{maxSteps, maxMemory, maxDepth, cacheSize, librariesSize, busyThreshold},
		Parts:      []core.PartKind{{Name: cachePart, New: newCache}, {Name: librariesPart, New: newLibraries}},
	}
}

func runCommand(name, since, subject, summary string, handler core.Handler) *core.Command {
	return &core.Command{
		Name: name, Arity: -3, Since: since, Summary: summary, Handler: handler,
		Flags:  core.NoScript | core.SkipMonitor | core.NoMandatoryKeys | core.Stale | core.MayReplicate | core.AddsData,
		Keys:   []core.KeySpec{{Flags: "RW access update", Index: 2, Counted: true}},
		Syntax: subject + " numkeys [key [key ...]] [arg [arg ...]]",
	}
}

func readOnly(cmd *core.Command) *core.Command {
	cmd.Flags = cmd.Flags&^(core.MayReplicate|core.AddsData) | core.ReadOnly
	cmd.Keys[0].Flags = "RO access"
	return cmd
}

// killCommand never finds a script to kill: it would have to do so at the same
// instruction on every replica. Budgets end scripts instead.
func killCommand(since string) *core.Command {
	return &core.Command{
		Name: "kill", Arity: 2, Flags: core.NoScript | core.AllowBusy, Since: since, Route: declare.Always(core.Stateless),
		Summary: "Reply NOTBUSY: scripts end by their budgets.",
		Handler: func(*core.Ctx, [][]byte) error { return core.Error("NOTBUSY No scripts in execution right now.") },
	}
}

// isFlushMode reports whether the arguments after FLUSH are none, SYNC or ASYNC.
func isFlushMode(args [][]byte) bool {
	return len(args) == 0 || len(args) == 1 && (keyword.Is(args[0], "sync") || keyword.Is(args[0], "async"))
}
