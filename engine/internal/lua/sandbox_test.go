package lua

import (
	"fmt"
	"runtime"
	"strings"
	"sync"
	"testing"

	"github.com/redoubt-kv/redoubt/engine/internal/lua/vm"
)

// What the language does is tested against Redis, in engine/testdata/lua-*.txt.
// These tests are of what Redis does not promise.

type fixedSeed struct{}

func (fixedSeed) Seed() int32 { return 7 }

func newPool() *Pool[fixedSeed] { return NewPool(func(*vm.State) fixedSeed { return fixedSeed{} }) }

// generous lends any amount.
type generous struct{}

func (generous) Borrow(int64) bool { return true }
func (generous) Repay(int64)       {}
func (generous) Left() int64       { return 1 << 60 }

var small = vm.Limits{Steps: 400_000, Memory: 2 << 20, Depth: 1000, Lender: generous{}}

// outcome is all that can be observed of a run.
type outcome struct {
	failed       bool
	cause        vm.Cause
	text         string // the result or the error
	steps, bytes int64
}

func compile(t testing.TB, source string) *vm.Chunk {
	t.Helper()
	chunk, err := vm.Compile(source, "@test")
	if err != nil {
		t.Fatal(err)
	}
	return chunk
}

func run(pool *Pool[fixedSeed], limits vm.Limits, chunk *vm.Chunk) (o outcome) {
	box := pool.Get(limits.Depth)
	defer pool.Put(box)
	failure := box.Run(limits, func() {
		defer func() { o.steps, o.bytes = box.Spent(), box.Allocated() }()
		o.text = box.Describe(box.Apply(box.Load(chunk, box.Globals)))
	})
	if failure != nil {
		o.failed, o.cause, o.text = true, failure.Cause, failure.Value.String()
	}
	return o
}

// runaways never end, or not in reasonable time or memory.
var runaways = map[string]string{
	"loop":                `while true do end`,
	"tail calls":          `local function f() return f() end f()`,
	"numeric for":         `for i = 1, 1e9 do end`,
	"pcall":               `while true do pcall(function() while true do end end) end`,
	"xpcall":              `local function spin() while true do end end while true do xpcall(spin, spin) end`,
	"coroutine":           `while true do coroutine.resume(coroutine.create(function() while true do end end)) end`,
	"switching":           `local f = coroutine.wrap(function() while true do coroutine.yield() end end) while true do f() end`,
	"many coroutines":     `local t = {} for i = 1, 1e9 do t[i] = coroutine.wrap(function() coroutine.yield() end) t[i]() end`,
	"short coroutines":    `while true do coroutine.wrap(function() end)() end`,
	"reader":              `load(function() return " " end)`,
	"errors":              `while true do pcall(error, "x") end`,
	"native errors":       `while true do pcall(function() return {} < 1 end) end`,
	"overflows":           `local function f() return 1 + f() end while true do pcall(f) end`,
	"deep errors":         `local function f(n) if n > 0 then return 1 + f(n - 1) end while true do pcall(error, "x", 900) end end f(900)`,
	"doubling":            `local s = "x" while true do s = s .. s end`,
	"appending":           `local s = "" while true do s = s .. "x" end`,
	"rep":                 `return ("x"):rep(2e9)`,
	"array":               `local t = {} for i = 1, 1e9 do t[i] = i end`,
	"sparse array":        `local t = {} for i = 1, 1e9 do t[i * 2e6] = i end`,
	"string keys":         `local t = {} for i = 1, 1e9 do t["k" .. i] = i end`,
	"object keys":         `local t = {} while true do t[{}] = 1 end`,
	"colliding keys":      `local t = {} for i = 1, 1e9 do t[2 ^ 52 + i * 2 ^ 32 + (2 ^ 31 - i)] = 1 end`,
	"churn":               `local t = {} for i = 1, 4096 do t[-i] = 1 end for i = 4097, 1e9 do t[4096 - i] = nil t[-i] = 1 end`,
	"tables":              `local t while true do t = {t} end`,
	"closures":            `local f while true do local g = f f = function() return g end end`,
	"long keys":           `local t, k = {a = 1}, ("x"):rep(5e5) while true do local _ = t[k] end`,
	"long equality":       `local a, b = ("x"):rep(5e5), ("x"):rep(5e5) while a == b do end`,
	"long order":          `local a, b = ("x"):rep(5e5), ("x"):rep(5e5) while a <= b do end`,
	"long numerals":       `local s = "2.2250738585072011" .. ("0"):rep(9) .. "1e-308" while true do local _ = s + 0 end`,
	"varargs":             `local function f(...) while true do select("#", ...) end end f(("x"):rep(7000):byte(1, -1))`,
	"emptied table":       `local t = {} for i = 1, 2e4 do t[i] = 1 end for i = 1, 2e4 do t[i] = nil end while true do next(t) end`,
	"index chain":         `local t = {} for i = 1, 90 do t = setmetatable({}, {__index = t}) end while true do local _ = t.x end`,
	"insert":              `local t = {} while true do table.insert(t, 1, 1) end`,
	"negative insert":     `table.insert({}, -2e9, 1)`,
	"sort":                `local t = {} for i = 1, 5000 do t[i] = i * 7919 % 5003 end while true do table.sort(t) end`,
	"backtracking":        `("a"):rep(40):find(("a*"):rep(20) .. "b")`,
	"optional items":      `("a"):rep(40):find(("a?"):rep(40) .. ("a"):rep(40) .. "b")`,
	"long set":            `("a"):rep(1e5):find("[" .. ("b"):rep(1e5) .. "a]*c")`,
	"balance":             `("("):rep(5e5):find("%b()")`,
	"plain find":          `("a"):rep(5e5):find(("a"):rep(2e5) .. "b", 1, true)`,
	"gsub":                `local s = "ab" while true do s = s:gsub(".", "%0%0") end`,
	"empty template":      `("a"):rep(1e5):gsub("", ("%0"):rep(1e5))`,
	"format":              `while true do ("%.99f"):format(1e308) end`,
	"upper":               `local s = ("x"):rep(1e3) while true do s:upper() end`,
	"tostring":            `while true do tostring(math.pi) end`,
	"power":               `for i = 1, 1e9 do local _ = 1.41 ^ 0.7 end`,
	"trigonometry":        `while true do math.tan(1e300) end`,
	"arc sine":            `while true do math.asin(0.7) end`,
	"remainder":           `while true do math.fmod(1e308, 3e-308) end`,
	"loadstring":          `local s = ("a=f(b,1) "):rep(100) while true do loadstring(s) end`,
	"bad loadstring":      `local s = ("a=1 "):rep(1000) .. ")" while true do loadstring(s) end`,
	"json of a graph":     `local t = {} for i = 1, 60 do t = {t, t} end cjson.encode(t)`,
	"json decoding":       `local s = "[" .. ("{},"):rep(1e3) .. "1]" while true do cjson.decode(s) end`,
	"msgpack of a ring":   `local t = {} for i = 1, 50 do t[i] = t end cmsgpack.pack(t)`,
	"short-lived tables":  `while true do local t = {1, 2, a = 3} end`,
	"short-lived strings": `local s = ("x"):rep(100) while true do s:sub(2) end`,
	"copying":             `local s = ("x"):rep(5e5) while true do s:sub(2) end`,
	"prepending":          `local s = "" while true do s = "0123456789" .. s end`,
	"stored numbers":      `local t = {} while true do for i = 1, 1e6 do t[i] = i end end`,
	"counting tables":     `local t = {} for i = 1, 5e5 do t[i] = {} end while true do collectgarbage() gcinfo() end`,
	"counting closures":   `local t = {} for i = 1, 3e5 do t[i] = function() end end while true do collectgarbage() gcinfo() end`,
	"counting strings":    `local t = {} for i = 1, 5e5 do t[i] = ("x"):rep(40) end while true do collectgarbage() gcinfo() end`,
	"counting nothing":    `while true do collectgarbage() gcinfo() end`,
	"numbering objects":   `while true do local t = {[{}] = 1} end`,
	"dropped coroutines":  `while true do coroutine.wrap(function() coroutine.yield() end)() end`,
	"struct":              `local f = ("x"):rep(1e5) while true do struct.size(f) end`,
	"spilled locals":      `local function f(x) if x then local ` + names(110) + ` local y end end while true do f() end`,
	"one spilled local":   `local function f() local ` + names(110) + ` local y end while true do f() end`,
	"nil ranges":          `while true do local ` + names(105) + ` end`,
	"short nil ranges":    `while true do ` + strings.Repeat(`do local `+names(40)+` end do local x = 1 end `, 20) + ` end`,
	"wide frames":         `local function f(x) if x then local ` + names(105) + ` end end while true do f() end`,
	"narrow frames":       `local function f(...) if ... then local ` + names(40) + ` end end while true do f() end`,
	"missing results":     `local function f() end while true do local ` + names(105) + ` = f() end`,
	"missing varargs":     `while true do local ` + names(105) + ` = ... end`,
	"loop variables":      `for ` + names(100) + ` in function() return 1 end do end`,
	"moves":               `local a while true do local ` + names(105) + ` = a` + strings.Repeat(", a", 104) + ` end`,
	"short moves":         `local a while true do local ` + names(40) + ` = a` + strings.Repeat(", a", 39) + ` end`,
	"boxes":               `while true do ` + boxes(50) + ` end`,
	"few boxes":           `while true do ` + boxes(2) + ` end`,
	"compiled numerals":   `local s = "return " .. ("5e-324,"):rep(100) .. "1" while true do loadstring(s) end`,
	"wasted numerals":     `local s = "return " .. ("5e-324,"):rep(100) while true do loadstring(s) end`,
	"json modules":        `while true do cjson.new() end`,
	"halfway numerals":    `while true do local _ = "4503599627370496.5" + 0 end`,
	"long halfway":        `while true do local _ = "7410693711188237329860821701159047180093870297276248589893218193296371971260416" + 0 end`,
	"almost numerals":     `while true do tonumber("5e-324x") end`,
	"counting numbers":    `local function f(n, ...) if n > 0 then return 1 + f(n - 1, ...) end while true do collectgarbage() gcinfo() end end f(50, ("\200"):rep(4000):byte(1, -1))`,
	"coroutine arguments": `local function f(...) while true do coroutine.wrap(function() end)(...) end end f(("x"):rep(7000):byte(1, -1))`,
	"dropped arguments":   `local function f(...) while true do coroutine.wrap(function(...) coroutine.yield() end)(...) end end f(("x"):rep(7000):byte(1, -1))`,
}

// names lists n variables.
func names(n int) string {
	list := make([]string, n)
	for i := range list {
		list[i] = fmt.Sprint("v", i)
	}
	return strings.Join(list, ", ")
}

// boxes declares n variables that an inner function assigns, and never makes that function.
func boxes(n int) string {
	return "local " + names(n) + " if v0 then return function() " + names(n) + " = 1 end end"
}

func TestRunawaysEndTheSameWayInNewAndUsedSandboxes(t *testing.T) {
	used := newPool()
	for name, source := range runaways {
		chunk := compile(t, source)
		first := run(newPool(), small, chunk)
		if first.cause != vm.OutOfSteps && first.cause != vm.OutOfMemory {
			t.Errorf("%s: %+v", name, first)
		}
		if again := run(used, small, chunk); again != first {
			t.Errorf("%s: %+v in a new sandbox, %+v in a used one", name, first, again)
		}
	}
}

// BenchmarkRunaway shows how long each runaway takes to spend the default budgets.
func BenchmarkRunaway(b *testing.B) {
	for name, source := range runaways {
		b.Run(name, func(b *testing.B) {
			pool, chunk := newPool(), compile(b, source)
			for b.Loop() {
				run(pool, vm.Limits{Steps: 60e6, Memory: 256 << 20, Depth: 20_000, Lender: generous{}}, chunk)
			}
		})
	}
}

func TestResults(t *testing.T) {
	for source, want := range map[string]string{
		`return tostring({}) .. " " .. tostring(type)`:                                                                    "table: 0x000000000001 function: 0x000000000002",
		`return tostring(0/0) .. tostring(-(0/0))`:                                                                        "-nan-nan",
		`return struct.pack("d", 0/0) == struct.pack("d", -(0/0))`:                                                        "true",
		`local a = math.random(1e9) math.randomseed(7) return a == math.random(1e9)`:                                      "true",
		`local t = {} t[2e6] = 1 return gcinfo()`:                                                                         "0",
		`local s = "" for i = 1, 2e4 do s = s .. "abcde" end return #s`:                                                   "100000",
		`local s = ("x"):rep(300) .. "" s = s .. "a" local b, c = s .. "b", s .. "c" return b:sub(-2) .. c:sub(-2) .. #s`: "abac301",
		`unpack({}, 0, 2147483647)`:                                                                                       "test:1: too many results to unpack",
		`("a"):rep(6000):find(("a?"):rep(6000))`:                                                                          "test:1: pattern too complex",
		`cmsgpack.unpack(("\145"):rep(5000))`:                                                                             "test:1: stack overflow (in function mp_decode_to_lua_array)",
		`local function f() return 1 + f() end f()`:                                                                       "test:1: stack overflow",
		`return select(2, pcall(string.dump, type))`:                                                                      "unable to dump given function",
		`getmetatable("").__index = nil`:                                                                                  "test:1: Attempt to modify a readonly table",
		`return select(2, loadstring("\27Lua", "=b"))`:                                                                    "b:1: unexpected symbol near 'char(27)'",
		`return coroutine.wrap(function() local function f() return 1 + f() end return select(2, pcall(f)) end)()`:        "test:1: stack overflow",
	} {
		if got := run(newPool(), small, compile(t, source)); got.text != want {
			t.Errorf("%s\n got %+v\nwant %s", source, got, want)
		}
	}
}

func TestFullRegistersAreAStackOverflow(t *testing.T) {
	chunk := compile(t, `local function f(...) return 1 + f(...) end f(("x"):rep(7000):byte(1, -1))`)
	if got := run(newPool(), vm.Limits{Steps: 1e7, Memory: 1 << 20, Depth: 1000}, chunk); got.text != "test:1: stack overflow" {
		t.Errorf("%+v", got)
	}
}

func TestNothingLeaksIntoTheNextRun(t *testing.T) {
	probe := compile(t, `
		local seen, out = {}, {}
		local function walk(t)
			if type(t) ~= "table" or seen[t] then return end
			seen[t] = true
			for k, v in pairs(t) do out[#out + 1] = k .. tostring(v) walk(v) end
			walk(getmetatable(t))
		end
		walk(_G) walk(getmetatable(""))
		return table.concat(out) .. math.random() .. cjson.encode(1/3) .. tostring(getfenv(0) == _G) .. gcinfo()`)
	want := run(newPool(), small, probe)
	if want.failed {
		t.Fatal(want.text)
	}
	for _, source := range []string{
		`math.randomseed(1)`, `math.random()`, `cjson.encode_number_precision(2)`, `setfenv(0, {})`,
		`tostring(string) tostring({})`, `x = 1`, `rawset(string, "x", 1)`, `setmetatable(math, {})`,
		`getmetatable("").x = 1`, `getmetatable(_G).__index = nil`, `table.insert(_G, 1)`, `setmetatable(1, {})`,
		`setfenv(pairs, {})`, `coroutine.wrap(function() coroutine.yield() end)()`, `return {} < 1`,
		`local function f() pcall(f) end f()`, `table.sort({1, 2}, function() while true do end end)`,
	} {
		pool := newPool()
		run(pool, small, compile(t, source))
		if got := run(pool, small, probe); got != want {
			t.Errorf("after %s:\n got %+v\nwant %+v", source, got, want)
		}
	}
}

func TestSuspendedCoroutinesEndWithTheRun(t *testing.T) {
	chunk := compile(t, `for i = 1, 5 do coroutine.wrap(function() coroutine.wrap(function() coroutine.yield() end)() coroutine.yield() end)() end`)
	if got := run(newPool(), vm.Limits{Steps: 1e6, Memory: 8 << 20, Depth: 100}, chunk); got.failed {
		t.Fatal(got.text)
	}
	stacks := make([]byte, 1<<20)
	if text := string(stacks[:runtime.Stack(stacks, true)]); strings.Contains(text, "iter.Pull") {
		t.Errorf("a coroutine is left:\n%s", text)
	}
}

func TestAChunkRunsOnManyGoroutines(t *testing.T) {
	pool, chunk := newPool(), compile(t, `local n, t = 0, {} local function add(x) n = n + x end for i = 1, 100 do t[i] = i add(t[i] * 2) end return n`)
	var group sync.WaitGroup
	for range 4 {
		group.Go(func() {
			for range 50 {
				if got := run(pool, small, chunk); got.text != "10100" {
					t.Errorf("%+v", got)
				}
			}
		})
	}
	group.Wait()
}

func TestOversizedChunksAreRefused(t *testing.T) {
	var methods strings.Builder
	for i := range 301 {
		fmt.Fprintf(&methods, "a:m%d() ", i)
	}
	for source, want := range map[string]string{
		strings.Repeat(" ", 16<<20+1):                                 "longer than",
		"return {" + strings.Repeat("1,", 125_000) + "}":              "tokens",
		strings.Repeat("a=function() end ", 5001):                     "functions",
		strings.Repeat("do ", 300):                                    "syntax levels",
		"return a" + strings.Repeat("+a", 2000):                       "too complex",
		"a" + strings.Repeat("()", 2000):                              "too complex",
		"if a then " + strings.Repeat("elseif a then ", 2000) + "end": "too complex",
		"for i=1,2 do " + strings.Repeat("a=b ", 20_000) + "end":      "too complex",
		methods.String():                                              "too complex",
	} {
		if _, err := vm.Compile(source, "@test"); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%.40q: %v, want %s", source, err, want)
		}
	}
}

func FuzzRun(f *testing.F) {
	for _, source := range runaways {
		f.Add(source)
	}
	pool := newPool()
	f.Fuzz(func(t *testing.T, source string) {
		if chunk, err := vm.Compile(source, "@test"); err == nil {
			if got := run(pool, vm.Limits{Steps: 100_000, Memory: 320 << 10, Depth: 100, Lender: generous{}}, chunk); got.cause == vm.Broken {
				t.Fatal(got.text)
			}
		}
	})
}

// BenchmarkCompile shows the time that the costliest chunks within the limits take.
func BenchmarkCompile(b *testing.B) {
	var constants strings.Builder
	for i := range 300 {
		fmt.Fprintf(&constants, "a:m%d(%d) ", i, i)
	}
	for name, source := range map[string]string{
		"constants":   constants.String() + "return {" + strings.Repeat("999,", 120_000) + "}",
		"blocks":      "local a if a then " + strings.Repeat("elseif a then ", 990) + strings.Repeat("a=b ", 80_000) + "end",
		"numeric for": `for i = 1, 1e9 do end`,
		"functions":   strings.Repeat("a=function() end ", 4999),
	} {
		b.Run(name, func(b *testing.B) {
			for b.Loop() {
				_, _ = vm.Compile(source, "@test") // refusing counts as well
			}
		})
	}
}
