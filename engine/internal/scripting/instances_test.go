package scripting_test

import (
	"bytes"
	"fmt"
	"strings"
	"sync"
	"testing"

	"github.com/redoubt-kv/redoubt/engine"
	"github.com/redoubt-kv/redoubt/engine/internal/core"
	"github.com/redoubt-kv/redoubt/engine/rdb"
)

// queueLibrary has n functions that share helpers and constant tables, as a job queue's do.
func queueLibrary(n int) string {
	var text strings.Builder
	text.WriteString(`#!lua name=queue
local prefix, states, handlers, counters = 'q:', {wait = 1, active = 2}, {}, {}
local function keyOf(id) return prefix .. id end
local function depth(n) if n == 0 then return 0 end return 1 + depth(n - 1) end
local function stateOf(id) return states[redis.call('get', keyOf(id)) or 'wait'] + depth(1) end
`)
	for i := range n {
		fmt.Fprintf(&text, `do
  local calls = 0
  handlers[%[1]d] = function(id) calls = calls + 1 return stateOf(id) + calls end
  redis.register_function{function_name = 'f%[1]d', flags = {'no-writes'}, callback = function(keys) return handlers[%[1]d](keys[1]) end}
end
`, i+1)
	}
	return text.String()
}

// loopLibrary has n functions that come from one piece of source.
func loopLibrary(n int) string {
	return fmt.Sprintf(`#!lua name=loop
local squares = {}
for i = 1, %d do
  squares[i] = i * i
  redis.register_function{function_name = 'f' .. i, flags = {'no-writes'}, callback = function() return squares[i] + 2 end}
end`, n)
}

var libraryKinds = map[string]func(functions int) string{"queue": queueLibrary, "loop": loopLibrary}

func (n *node) expect(tb testing.TB, want string, args ...string) {
	tb.Helper()
	if got := string(n.apply(op(args...))); !strings.HasPrefix(got, want) {
		tb.Fatalf("%.60q: got %.200q, want %q", args, got, want)
	}
}

func nodeWith(tb testing.TB, library string) *node {
	tb.Helper()
	n := newNode()
	n.expect(tb, "$", "FUNCTION", "LOAD", library)
	return n
}

func TestACallCostsTheSameInALibraryOfAnySize(t *testing.T) {
	for name, library := range libraryKinds {
		cost := func(functions int) (steps int64, allocations float64) {
			n, call := nodeWith(t, library(functions)), op("FCALL", "f1", "1", "k")
			n.expect(t, ":3\r\n", "FCALL", "f1", "1", "k")
			return n.runner.Steps(), testing.AllocsPerRun(20, func() { n.apply(call) })
		}
		fewSteps, fewAllocations := cost(3)
		steps, allocations := cost(300)
		if steps != fewSteps || allocations > fewAllocations+2 {
			t.Errorf("%s: %d steps and %v allocations among 3 functions, %d and %v among 300", name, fewSteps, fewAllocations, steps, allocations)
		}
	}
}

func TestAKeptFunctionPaysForItsFrame(t *testing.T) {
	steps := func(locals int) int64 {
		n := nodeWith(t, "#!lua name=wide\nredis.register_function('f', function(keys) if keys then return 1 end local v"+
			strings.Repeat(", v", locals-1)+" end)")
		n.expect(t, ":1\r\n", "FCALL", "f", "0")
		return n.runner.Steps()
	}
	if added := steps(100) - steps(60); added != 10 {
		t.Errorf("40 more locals cost %d steps, want 10", added)
	}
}

// A stack overflow makes a sandbox unfit for another run.
func TestANewSandboxDoesNotRunTheBodyAgain(t *testing.T) {
	allocations := func(functions int) float64 {
		n := nodeWith(t, loopLibrary(functions)+"\nlocal function f() return 1 + f() end redis.register_function('deep', f)")
		n.expect(t, "+OK", "CONFIG", "SET", "script-max-depth", "100")
		return testing.AllocsPerRun(3, func() { n.expect(t, "-ERR", "FCALL", "deep", "0") })
	}
	if few, many := allocations(3), allocations(300); many > few+100 {
		t.Errorf("%v allocations among 3 functions, %v among 300", few, many)
	}
}

// leakyLibrary has functions that change what its body built, and one that looks at all of it.
const leakyLibrary = `#!lua name=leaky
local count, unset, list, map, nested = 0, nil, {3, 1, 2}, {a = 1, b = 2}, {inner = {}}
local long = ('x'):rep(300) .. 'y'
local function helper() return type end
local byObject = {[helper] = 'helper', [list] = 'list'}
local function register(name, callback)
  redis.register_function{function_name = name, callback = callback, flags = {'no-writes'}}
end
register('look', function()
  local order = {}
  for key in pairs(map) do order[#order + 1] = key end
  return {count, tostring(unset), cjson.encode(list), table.concat(order), cjson.encode(nested), #(long .. 'z'),
    tostring(getmetatable(map)), type(helper()), byObject[helper], byObject[list], tostring({}), tostring(list),
    cjson.encode(1 / 3), type(loadstring('return type')()), tostring(collectgarbage('count'))}
end)
register('assign', function() count, unset = count + 1, {} return count end)
register('clear', function() count = nil return tostring(count) end)
register('sort', function() table.sort(list) table.insert(list, 1, 9) return list end)
register('grow', function() for i = 1, 50 do map['k' .. i] = i end map.a = nil return map.k50 end)
register('raw', function() rawset(nested.inner, 'x', {}) nested.inner = 1 return nested.inner end)
register('meta', function() setmetatable(map, {__index = function() return 7 end}) return map.c end)
register('env', function() setfenv(helper, {type = 1}) setfenv(helper, {type = 2}) setfenv(0, {}) return helper() end)
register('number', function() byObject[{}], byObject[map] = 1, 2 return tostring(map) end)
register('tail', function() long = long .. 'a' long = long .. 'b' return long:sub(-3) end)
register('options', function() cjson.encode_number_precision(2) math.randomseed(1) return math.random(100) end)
register('suspend', function()
  unset = coroutine.wrap(function() count = 5 coroutine.yield(count) count = 6 end)
  return unset()
end)
local a, b, c, d, e, f, g, h, i, j, k = 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0
k = nil
a, b, c, d, e, f, g, h, i, j = 1, 2, 3, 4, 5, 6, 7, 8, 9, 10
register('expressions', function(...)
  local sum, spare = select('#', ...), nil
  for n = a, b do sum = sum + n * c end
  for _, n in ipairs{d, tonumber('1'), e} do sum = sum + n + f end
  g, spare, h = sum, #{...}, spare
  return {sum, g, spare, tostring(h), math.max(math.abs(-1), i, (...) == nil and 0 or 1), sum > j and (k or 'none')}
end)
register('garbage', function() for _ = 1, 3 do list = {list[1]} collectgarbage() gcinfo() end return byObject[helper] end)
register('fail', function() count, list[1] = 8, 8 error('stop') end)
register('spin', function() while true do count = count + 1 list[count] = count end end)
register('overflow', function() local function f() count = count + 1 return 1 + f() end return f() end)
`

var leaks = []string{"assign", "clear", "sort", "grow", "raw", "meta", "env", "number", "tail", "options", "suspend", "expressions", "garbage", "fail", "spin", "overflow"}

func TestACallCannotTellWhatRanBeforeIt(t *testing.T) {
	start := func() *node {
		n := nodeWith(t, leakyLibrary)
		n.expect(t, "+OK", "CONFIG", "SET", "script-max-steps", "20000", "script-max-depth", "100")
		return n
	}
	outcome := func(n *node, function string) string {
		return fmt.Sprintf("%q in %d steps", string(n.apply(op("FCALL", function, "0"))), n.runner.Steps())
	}
	used := start()
	look := outcome(used, "look")
	const want = `*15 :0 $3 nil $7 [3,1,2] $2 ab $12 {\"inner\":{}} :302 $3 nil $8 function $6 helper $4 list ` +
		`$21 table: 0x000000000003 $21 table: 0x000000000002 $16 0.33333333333333 $8 function `
	if !strings.HasPrefix(strings.ReplaceAll(look, `\r\n`, " "), `"`+want) {
		t.Fatalf("the first call gave %s", look)
	}
	for _, leak := range leaks {
		first := outcome(start(), leak)
		for range 2 {
			if got := outcome(used, leak); got != first {
				t.Errorf("%s gave %s on a new node, and %s on a used one", leak, first, got)
			}
		}
		if got := outcome(used, "look"); got != look {
			t.Errorf("after %s: got %s, want %s", leak, got, look)
		}
	}
}

// Level 1 runs the body for each call, which is what a kept body has to look like.
func TestAKeptBodyGivesTheRepliesOfOneThatIsRunAgain(t *testing.T) {
	kept, rerun := nodeWith(t, leakyLibrary), level1Node()
	rerun.expect(t, "$", "FUNCTION", "LOAD", leakyLibrary)
	for _, leak := range leaks[:len(leaks)-2] {
		reply := string(kept.apply(op("FCALL", leak, "0")))
		if reply[0] == '-' && leak != "fail" {
			t.Errorf("%s: got %q", leak, reply)
		}
		rerun.expect(t, reply, "FCALL", leak, "0")
	}
}

func level1Node() *node {
	n := newNode()
	n.state = engine.NewState(n.state.Table.At(1), n.state.Host, 1)
	return n
}

// viaSnapshot returns a node that has loaded n's settings and parts.
func (n *node) viaSnapshot(t *testing.T) *node {
	view, loader := n.state.Freeze(), core.NewLoader(n.state.Table, n.state.Host, 1, 0)
	for name, text := range view.ChangedSettings() {
		if err := loader.Setting(name, text); err != nil {
			t.Fatal(err)
		}
	}
	for _, part := range view.Parts {
		r := rdb.NewReader(bytes.NewReader(rdb.Dump(part.Encode)))
		loader.Part(part.Name, r)
		if r.Err() != nil {
			t.Fatal(r.Err())
		}
	}
	return &node{state: loader.Finish()}
}

// The body nests deeper than the setting that is in force when the snapshot is loaded.
func TestACallIsTheSameWhereverItsLibraryCameFrom(t *testing.T) {
	library := leakyLibrary + "local function nest(n) return n == 0 or not nest(n - 1) end nest(150)"
	logged, raised := nodeWith(t, library), level1Node()
	raised.expect(t, "$", "FUNCTION", "LOAD", library)
	raised.state.Raise(logged.state.Level())
	for _, n := range []*node{logged, raised} {
		n.expect(t, "+OK", "CONFIG", "SET", "script-max-depth", "100")
	}
	want := string(logged.apply(op("FCALL", "look", "0")))
	for name, n := range map[string]*node{"a snapshot": logged.viaSnapshot(t), "level 1": raised} {
		n.expect(t, want, "FCALL", "look", "0")
		if got, want := n.runner.Steps(), logged.runner.Steps(); got != want {
			t.Errorf("from %s: %d steps, want %d", name, got, want)
		}
	}
}

func TestABodyThatCannotBeKeptIsRunAndPaidForByEachCall(t *testing.T) {
	for name, body := range map[string]string{
		"slow":     "for i = 1, 200000 do end local function word() return 'a' end",
		"large":    "local text = ('a'):rep(1e6) local function word() return text:sub(1, 1) end",
		"iterator": "local word = ('a b'):gmatch('%a')",
	} {
		n := nodeWith(t, "#!lua name=l\nfor i = 1, 5000 do end "+body+" redis.register_function('f', function() return word() end)")
		for range 2 {
			n.expect(t, "$1\r\na\r\n", "FCALL", "f", "0")
			if steps := n.runner.Steps(); steps < 5000 {
				t.Errorf("%s: a call took %d steps", name, steps)
			}
		}
	}
}

// The instance holds on to what a call stores in it, even if the call can no longer reach that.
func TestWhatACallStoresInABodysObjectsIsItsMemory(t *testing.T) {
	for _, store := range []string{"list[1] = text()", "variable = text()", "setfenv(helper, {text()})", "setmetatable(list, {text()})"} {
		n := nodeWith(t, `#!lua name=l
local list, variable, helper = {}, nil, function() end
local function text() return ('x'):rep(600000) end
local function more() return #text() end
redis.register_function('drop', function() text() return more() end)
redis.register_function('store', function() `+store+` return more() end)`)
		n.expect(t, "+OK", "CONFIG", "SET", "script-max-memory", "1mb")
		n.expect(t, "-ERR Script exceeded its budget of 1048576 bytes", "FCALL", "store", "0")
		n.expect(t, ":600000", "FCALL", "drop", "0")
	}
}

func TestWhatTheBodyBuiltIsNotACallsMemory(t *testing.T) {
	steps := func(functions int) int64 {
		n := nodeWith(t, queueLibrary(functions)+`local names = {[keyOf] = 'key'}
redis.register_function('churn', function()
  for i = 1, 100 do local text = ('x'):rep(10000) end
  return handlers[1]('k') .. names[keyOf]
end)`)
		n.expect(t, "+OK", "CONFIG", "SET", "script-max-memory", "64kb")
		n.expect(t, "$4\r\n3key", "FCALL", "churn", "0")
		return n.runner.Steps()
	}
	if few, many := steps(3), steps(300); many != few {
		t.Errorf("%d steps among 3 functions, %d among 300", few, many)
	}
}

func TestABodyLogsOnlyWhenItIsLoaded(t *testing.T) {
	n := nodeWith(t, "#!lua name=l\nredis.log(redis.LOG_NOTICE, 'loaded') redis.register_function('f', function() return 1 end)")
	n.expect(t, ":1", "FCALL", "f", "0")
	if len(n.logged) != 1 {
		t.Errorf("logged %q", n.logged)
	}
}

func TestCallsOnAForkRunBesideTheLog(t *testing.T) {
	n := nodeWith(t, leakyLibrary)
	fork := &node{state: n.state.Fork()}
	var group sync.WaitGroup
	defer group.Wait()
	for range 4 {
		group.Go(func() {
			for range 50 {
				if got := fork.read(op("FCALL_RO", "assign", "0")); got != ":1\r\n" {
					t.Errorf("got %q", got)
				}
			}
		})
	}
	for range 50 {
		n.expect(t, ":1\r\n", "FCALL", "assign", "0")
	}
	n.expect(t, "+OK", "FUNCTION", "FLUSH")
}

func BenchmarkLibrarySize(b *testing.B) {
	for name, library := range libraryKinds {
		for _, functions := range []int{3, 300} {
			b.Run(fmt.Sprint(name, "/", functions), func(b *testing.B) {
				n, call := nodeWith(b, library(functions)), op("FCALL", "f1", "1", "k")
				b.ReportAllocs()
				for b.Loop() {
					n.apply(call)
				}
			})
		}
	}
}
