package scripting_test

import (
	"crypto/sha1"
	"fmt"
	"runtime"
	"strings"
	"testing"

	"github.com/redoubt-kv/redoubt/engine/rdb"
)

// smallNode has 1 MiB for each kind of code, and 6.4 MiB of working memory.
func smallNode() *node {
	n := newNode()
	n.state.SetNodeLimit(128 << 20)
	return n
}

func liveHeap() int64 {
	var stats runtime.MemStats
	runtime.GC()
	runtime.GC() // what earlier tests left in a sync.Pool outlasts one collection
	runtime.ReadMemStats(&stats)
	return int64(stats.HeapAlloc)
}

func allocatedBy(work func()) int64 {
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	work()
	runtime.ReadMemStats(&after)
	return int64(after.TotalAlloc - before.TotalAlloc)
}

// checkHeap fills a share of code, and compares it with the memory that flushing it frees.
func checkHeap(t *testing.T, name string, n *node, flush ...string) {
	t.Helper()
	full := liveHeap()
	n.expect(t, "+OK", flush...)
	share, freed := n.state.Shares().Code, full-liveHeap()
	if freed > share*5/4 || freed < share/4 {
		t.Errorf("%s: a share of %d bytes held %d", name, share, freed)
	}
}

// codeShapes are ordinary code, and the kinds that take the most memory for their length.
func codeShapes() map[string]string {
	names := "a0"
	for i := 1; i < 60; i++ {
		names += fmt.Sprint(",a", i)
	}
	return map[string]string{
		"ordinary":  strings.Repeat("if redis.call('get', KEYS[1]) == ARGV[1] then redis.call('pexpire', KEYS[1], ARGV[2] * 2) end ", 20),
		"tables":    strings.Repeat("f"+strings.Repeat("{}", 50)+" ", 5),
		"products":  strings.Repeat("x=y"+strings.Repeat("*y", 60)+" ", 5),
		"functions": strings.Repeat("f=function() end ", 50),
		"captures":  "local " + names + " f=" + strings.Repeat("function() return ", 20) + names + strings.Repeat(" end", 20),
		"text":      "x='" + strings.Repeat("a", 40_000) + "'",
	}
}

func TestTheCacheFitsItsShare(t *testing.T) {
	for name, code := range codeShapes() {
		n := smallNode()
		first := fmt.Sprintf("%x", sha1.Sum([]byte(code)))
		n.expect(t, "$40", "SCRIPT", "LOAD", code)
		for i := 0; string(n.apply(op("SCRIPT", "EXISTS", first))) == "*1\r\n:1\r\n"; i++ {
			if i == 100 {
				t.Fatalf("%s: nothing is evicted", name)
			}
			n.expect(t, "$40", "SCRIPT", "LOAD", fmt.Sprint(code, "--", i))
		}
		checkHeap(t, name, n, "SCRIPT", "FLUSH")
	}
}

func TestLibrariesAndTheirInstancesFitTheirShare(t *testing.T) {
	for name, body := range map[string]string{
		"closures":  "for i = 1, 100 do local n = i t[i] = function() n = n + 1 end end",
		"tables":    "for i = 1, 100 do t[i] = {i, name = 'n' .. i} end",
		"functions": "for i = 1, 100 do redis.register_function{function_name = name .. '_' .. i, callback = f} end",
	} {
		n := smallNode()
		for i := 0; ; i++ {
			function := fmt.Sprint("f", i)
			source := fmt.Sprintf("#!lua name=l%d\nlocal name, t = '%s', {} local function f() return #t end %s\n", i, function, body) +
				"redis.register_function{function_name = name, callback = f, flags = {'no-writes'}}"
			if reply := string(n.apply(op("FUNCTION", "LOAD", source))); reply[0] == '-' || i == 200 {
				if !strings.HasPrefix(reply, "-OOM") {
					t.Fatalf("%s: got %q", name, reply)
				}
				break
			}
			n.expect(t, n.read(op("FCALL_RO", function, "0")), "FCALL", function, "0")
		}
		checkHeap(t, name, n, "FUNCTION", "FLUSH")
	}
}

// compressedDump returns a payload for FUNCTION RESTORE with one record that expands 88 times.
func compressedDump(repeats int) string {
	const lzfString, longestRepeat = 0xc3, 264
	packed := "\x00-" + strings.Repeat("\xe0\xff\x00", repeats)
	return string(rdb.Dump(func(w *rdb.Writer) {
		w.Raw([]byte{rdb.OpFunction2, lzfString})
		w.Len(uint64(len(packed)))
		w.Len(uint64(1 + repeats*longestRepeat))
		w.Raw([]byte(packed))
	}))
}

func TestCodeThatIsTooLargeIsRefusedBeforeItTakesMemory(t *testing.T) {
	const header, register = "#!lua name=l\n", " redis.register_function('f', function() end)"
	long, dense := "x='"+strings.Repeat("a", 8<<20)+"'", strings.Repeat("f{}", 10_000)
	n := smallNode()
	n.expect(t, "$", "FUNCTION", "LOAD", "#!lua name=kept\nredis.register_function('kept', function() return 1 end)")
	n.expect(t, "$", "SCRIPT", "LOAD", "return 1")
	for _, args := range [][]string{
		{"EVAL", long, "0"},
		{"EVAL", dense, "0"},
		{"SCRIPT", "LOAD", long},
		{"SCRIPT", "LOAD", strings.Repeat("f{}", 100_000)},
		{"SCRIPT", "LOAD", "x='" + strings.Repeat("a", 40_000) + "' " + strings.Repeat("f=function() end ", 1500)},
		{"FUNCTION", "LOAD", header + long + register},
		{"FUNCTION", "LOAD", header + dense + register},
		{"FUNCTION", "LOAD", header + "local text = ('a'):rep(1e5) for i = 1, 1e4 do " +
			"redis.register_function{function_name = 'f' .. i, description = text, callback = function() end} end"},
		{"FUNCTION", "RESTORE", compressedDump(100_000), "FLUSH"},
	} {
		request := op(args...)
		var reply []byte
		allocated := allocatedBy(func() { reply = n.apply(request) })
		if !strings.HasPrefix(string(reply), "-OOM") || allocated > n.state.Shares().Working {
			t.Errorf("%.60q: allocated %d bytes, and got %.100q", args, allocated, reply)
		}
	}
	n.expect(t, ":1", "FCALL", "kept", "0")
	n.expect(t, ":1", "EVALSHA", fmt.Sprintf("%x", sha1.Sum([]byte("return 1"))), "0")
}

func TestAScriptLargerThanTheShareEvictsNothing(t *testing.T) {
	n := smallNode()
	n.expect(t, "$", "SCRIPT", "LOAD", "return 1")
	n.expect(t, "-OOM command not allowed: the script needs more", "SCRIPT", "LOAD", strings.Repeat("f=function() end ", 900))
	n.expect(t, ":1", "EVALSHA", fmt.Sprintf("%x", sha1.Sum([]byte("return 1"))), "0")
}

func TestCompilingAndDescribingArePaidFor(t *testing.T) {
	library := loopLibrary(3000) + "--" + strings.Repeat("x", 1<<20)
	n := nodeWith(t, library)
	dump := string(n.apply(op("FUNCTION", "DUMP")))
	dump = dump[strings.Index(dump, "\n")+1 : len(dump)-len("\r\n")]
	n.expect(t, "+OK", "CONFIG", "SET", "command-max-steps", "10000")
	for _, args := range [][]string{
		{"EVAL", strings.Repeat("x=1 ", 100), "0"},
		{"SCRIPT", "LOAD", strings.Repeat("x=1 ", 100) + strings.Repeat(" ", 2000) + "="},
		{"FUNCTION", "LOAD", "REPLACE", library},
		{"FUNCTION", "RESTORE", dump, "REPLACE"},
		{"FUNCTION", "RESTORE", compressedDump(1000)},
		{"FUNCTION", "DUMP"},
		{"FUNCTION", "LIST"},
		{"FUNCTION", "LIST", "LIBRARYNAME", strings.Repeat("x", 100_000)},
	} {
		n.expect(t, "-ERR the command or transaction is over its budget", args...)
	}
	n.expect(t, "*4", "FUNCTION", "STATS")
}
