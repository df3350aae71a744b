package lua

import (
	"runtime"
	"strings"
	"testing"

	"github.com/redoubt-kv/redoubt/engine/internal/lua/vm"
)

var tight = vm.Limits{Steps: 5e6, Memory: 1 << 20, Depth: 20_000, Lender: generous{}}

// churn makes enough garbage for several measurements.
const churn = `local function churn() for i = 1, 20 do local _ = ("x"):rep(1e5) end end `

func TestGarbageDoesNotCount(t *testing.T) {
	used := newPool()
	for source, want := range map[string]string{
		`local a, b, x = "", "", ("x"):rep(20) for i = 1, 5000 do a = a .. x b = b .. x end return #a + #b`:                                 "200000",
		`local s = "" for i = 1, 1000 do s = "0123456789" .. s end return #s`:                                                               "10000",
		`local n = 0 for i = 1, 1e4 do n = n + #{i, i, k = i} end return n`:                                                                 "20000",
		`local n = 0 for i = 1, 1e4 do local function f() n = n + 1 end f() end return n`:                                                   "10000",
		`local n = 0 for i = 1, 3000 do n = n + cjson.decode('{"a":[1,2,{"b":3}]}').a[3].b end return n`:                                    "9000",
		`local t = {} for i = 1, 50 do t[i] = ("x"):rep(1e5):sub(1, 40) end return #table.concat(t)`:                                        "2000",
		`local t = {} for i = 1, 20 do t[i] = cjson.decode('["a","' .. ("x"):rep(1e5) .. '"]')[1] end return #t`:                            "20",
		`local s, t = ("x"):rep(1e5), {} for i = 1, 1000 do t[i] = s end churn() return #t`:                                                 "1000",
		`for i = 1, 1e4 do tostring({}) end return tostring({})`:                                                                            "table: 0x000000002711",
		`for i = 1, 50 do coroutine.wrap(function() coroutine.yield() end)() end return 1`:                                                  "1",
		`local n = 0 ;("a"):rep(1e5):gsub(".", function() n = n + 1 end) return n`:                                                          "100000",
		`local s = ("x"):rep(5e5) collectgarbage() local held = gcinfo() s = nil collectgarbage() return math.ceil((held - gcinfo()) / 10)`: "49",

		// What is alive stays whole, whatever refers to it.
		`local n = 0 for i = 1, 2e4 do for k, v in next, {i} do if not k then return function() i, k, v = 1 end end n = n + k + v - i end end return n`: "20000",
		`local k = {} local t = {[k] = 1, [pairs({})] = 2} churn() return t[k] + t[pairs({})]`:                                                          "3",
		`local id = tostring((ipairs({}))) churn() return id == tostring((ipairs({})))`:                                                                 "true",
		`local f = coroutine.wrap(function() coroutine.yield() churn() return 1 end) f() churn() return f()`:                                            "1",
		`local function handler() local f = coroutine.wrap(function() coroutine.yield() return 1 end) f() return function() return f() end end
		 return select(2, xpcall(function() churn() error() end, handler()))`: "1",
		`local f = coroutine.wrap(function() coroutine.yield() error("x", 0) end) f()
		 return select(2, xpcall(function() pcall(f) churn() error("y", 0) end, function(e) return e end))`: "y",
		`local t = cmsgpack.unpack("\222\7\208" .. ("\144\1"):rep(2000)) local n = 0 for k in pairs(t) do n = n + t[k] end return n`: "2000",
	} {
		chunk := compile(t, churn+source)
		got := run(newPool(), tight, chunk)
		if got.text != want {
			t.Errorf("%s\n got %+v\nwant %s", source, got, want)
		}
		if again := run(used, tight, chunk); again != got {
			t.Errorf("%s: %+v in a new sandbox, %+v in a used one", source, got, again)
		}
	}
}

// prober lends any amount, and notes the most that Go had alive when it was asked.
type prober struct {
	generous
	asked int
	peak  int64
}

func liveHeap() int64 {
	runtime.GC()
	var stats runtime.MemStats
	runtime.ReadMemStats(&stats)
	return int64(stats.HeapAlloc)
}

func (p *prober) Borrow(int64) bool {
	p.asked++
	if p.asked%8 == 0 {
		p.peak = max(p.peak, liveHeap())
	}
	return true
}

func TestWhatIsAliveCounts(t *testing.T) {
	const fillBlock = `for j = 200, 230 do end `
	const keep = `local function big() return ("x"):rep(5e4) end local t = {} `
	for _, source := range []string{
		`for i = 1, 1e9 do t[i] = big() end`,
		`for i = 1, 1e9 do t[big() .. i] = 1 end`,
		`for i = 1, 1e9 do t[i] = setmetatable({}, {big()}) end`,
		`for i = 1, 1e9 do t[i] = newproxy(true) getmetatable(t[i])[1] = big() end`,
		`for i = 1, 1e9 do local s = big() t[i] = function() return s end end`,
		`for i = 1, 1e9 do local s t[i] = function() return s end s = big() end`,
		`for i = 1, 1e9 do t[i] = setfenv(function() end, {big()}) end`,
		`for i = 1, 1e9 do t[i] = big():gmatch("x") end`,
		`for i = 1, 1e9 do t[i] = ("x"):gmatch("x") end`,
		`for i = 1, 1e9 do t[i] = loadstring("return 1", big()) end`,
		`for i = 1, 1e9 do t[i] = loadstring("return 'x' --" .. big())() end`,
		`for i = 1, 1e9 do t[i] = coroutine.wrap(function(s) coroutine.yield() end) t[i](big()) end`,
		`for i = 1, 1e9 do local s = big() t[i] = coroutine.create(function() error(s, 0) end) coroutine.resume(t[i]) end`,
		`for i = 1, 1e9 do t[i] = i + 200 + 1 + 1 + 1 + 1 + 1 + 1 + 1 + 1 + 1 + 1 + 1 + 1 + 1 + 1 + 1 + 1 + 1 + 1 + 1 end`,
		`for i = 1, 1e9 do t[i] = cjson.new() end`,
		// Strings in a larger buffer.
		`for i = 1, 1e9 do local s = ("x"):rep(2e3) .. i s = s .. "b" t[i] = s local _ = s .. ("y"):rep(1900) end`,
		`for i = 1, 1e9 do t[i] = table.concat({big(), "b"}) end`,
		`local s = ("x"):rep(120) for i = 1, 1e9 do t[i] = table.concat({s, "b"}) end`,
		// Numbers from a block of 32.
		`for i = 1, 1e9 do local n = i + 0.5 ` + fillBlock + ` t[i] = function() return n end end`,
		`for i = 1, 1e9 do local n t[i] = function() return n end n = i + 0.5 ` + fillBlock + ` end`,
		`local function f(n) ` + strings.Repeat(`local a = n + 1 `+fillBlock, 50) + ` return 1 + f(n) end f(0.5)`,
		`local function f(n) ` + boxes(50) + ` if n > 0 then f(n - 1) end coroutine.yield() end for i = 1, 1e9 do t[i] = coroutine.wrap(f) t[i](190) end`,
		`local function f(s) return 1 + f(big()) end f()`,
		`local function f(...) return 1 + f(big(), ...) end f()`,
		`local function f(a, b, c, d, e, g) return 1 + f() end f()`,
		`local function handler(s) return function() return s end end local function f() xpcall(f, handler(big())) end f()`,
		`local function f() local s = "y" ;("ab"):gsub(".", function(c) return c == "a" and big() or f() end) end f()`,
		`local function f() local read load(function() if read then f() end read = true return big() end) end f()`,
		`cjson.decode("[" .. ("{},"):rep(5e4) .. "1]")`,
		`cmsgpack.unpack("\220\255\255" .. ("\144"):rep(65535))`,
	} {
		limits, probe, chunk := tight, &prober{}, compile(t, keep+source)
		limits.Lender, limits.Steps = probe, 2e7
		pool := newPool()
		pool.Put(pool.Get(limits.Depth))
		before := liveHeap()
		if got := run(pool, limits, chunk); got.cause != vm.OutOfMemory {
			t.Errorf("%s: %+v", source, got)
		}
		if alive := probe.peak - before; alive > limits.Memory*4/3 {
			t.Errorf("%s: %d bytes were alive", source, alive)
		}
	}
}

func TestDeadCoroutinesTakeNoMoreThanTheyCount(t *testing.T) {
	limits, probe, pool := tight, &prober{}, newPool()
	limits.Lender, limits.Memory = probe, 64<<20
	chunk := compile(t, `local t, f = {}, function() end for i = 1, 1e4 do t[i] = coroutine.create(f) coroutine.resume(t[i]) end`)
	pool.Put(pool.Get(limits.Depth))
	before := liveHeap()
	got := run(pool, limits, chunk)
	if alive := probe.peak - before; got.failed || alive > got.bytes {
		t.Errorf("%d bytes were alive: %+v", alive, got)
	}
}

func TestIdleSandboxesKeepNothingOfTheirRuns(t *testing.T) {
	pool, limits := newPool(), tight
	limits.Memory = 64 << 20
	chunk := compile(t, `local function f(n, ...) local s = ("x"):rep(1e4) if n > 0 then return (function() return 1 + f(n - 1, s, s, s) end)() end return 0 end
		return f(500, ("x"):rep(7000):byte(1, -1))`)
	pool.Put(pool.Get(limits.Depth))
	before := liveHeap()
	if got := run(pool, limits, chunk); got.text != "500" {
		t.Fatalf("%+v", got)
	}
	if kept := liveHeap() - before; kept > 64<<10 {
		t.Errorf("%d bytes were kept", kept)
	}
	runtime.KeepAlive(pool)
}
