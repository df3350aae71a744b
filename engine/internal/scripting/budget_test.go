package scripting_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/redoubt-kv/redoubt/engine"
	"github.com/redoubt-kv/redoubt/engine/resp"
)

const errWorkingMemory = "-OOM Script exceeded its budget of 6710886 bytes of memory (working memory, set by the smallest node's --memory-limit)"

// The default budget has 60 steps for each of a million keys.
func TestAScriptDeletesAMillionKeys(t *testing.T) {
	const keys, margin = 2000, 3                  // for measuring, which so few do not need
	for pattern, name := range map[string]string{ // of 64 bytes
		"*":                                "%064d",
		"session:*":                        "session:%056d",
		"myapp:cache:*:profile":            "myapp:cache:user:%039d:profile",
		"*:profile":                        "myapp:cache:user:%039d:profile",
		strings.Repeat("tenant:", 8) + "*": strings.Repeat("tenant:", 8) + "%08d",
	} {
		for _, source := range []string{
			`for _, k in ipairs(redis.call('keys', ARGV[1])) do redis.call('del', k) end`,
			`local n = 0 for _, k in pairs(redis.call('keys', ARGV[1])) do n = n + redis.call('unlink', k) end`,
			`local all = redis.call('keys', ARGV[1]) for i = 1, #all do redis.call('del', all[i]) end`,
			`local all = redis.call('keys', ARGV[1]) for i = 1, #all, 1000 do redis.call('del', unpack(all, i, i + 999)) end`,
		} {
			n := newNode()
			for i := range keys {
				n.apply(op("SET", fmt.Sprintf(name, i), "v"))
			}
			n.apply(op("SCRIPT", "LOAD", source))
			n.expect(t, "$-1", "EVAL", source, "0", pattern)
			if each := n.runner.Steps() / keys; each+margin >= 60 {
				t.Errorf("%s, with %s: %d steps for each key", source, pattern, each)
			}
			n.expect(t, ":0", "DBSIZE")
		}
	}
}

func TestAUsersKeyPatternCostsLittleForALongName(t *testing.T) {
	const keys, source = 2000, `for _, k in ipairs(redis.call('keys', '*')) do redis.call('del', k) end`
	var steps []int64
	for _, rule := range []string{"allkeys", "~session:*"} {
		n := newNode()
		for i := range keys {
			n.apply(op("SET", fmt.Sprintf("session:%056d", i), "v"))
		}
		n.expect(t, "+OK", "ACL", "SETUSER", "default", "resetkeys", rule)
		n.expect(t, "$-1", "EVAL", source, "0")
		steps = append(steps, n.runner.Steps()/keys)
	}
	if more := steps[1] - steps[0]; more > 9 {
		t.Errorf("the pattern adds %d steps to the %d of a key", more, steps[0])
	}
}

func TestWorkingMemoryLimitsAScript(t *testing.T) {
	n := smallNode()
	n.expect(t, "+OK", "SET", "k", strings.Repeat("x", 1<<20))
	n.expect(t, ":20", "EVAL", `local n = 0 for i = 1, 20 do n = n + #redis.call('get', 'k') / 2^20 end return n`, "0")
	for _, source := range []string{
		`local t = {} for i = 1, 20 do t[i] = redis.call('get', 'k') end`,
		`redis.pcall('mget', 'k', 'k', 'k', 'k', 'k', 'k', 'k')`,
		`local s = redis.call('get', 'k') return {s, s, s, s, s, s, s}`,
		`local function f(...) return 1 + f(...) end f(('x'):rep(1000):byte(1, -1))`,
		`loadstring(('a=1 '):rep(2e4))`,
	} {
		n.expect(t, errWorkingMemory, "EVAL", source, "0")
	}
}

func TestAReadThatNeedsMuchMemoryBorrowsItOnAFork(t *testing.T) {
	const source = `local a = ('x'):rep(2e6) a = nil for i = 1, 100 do a = ('x'):rep(1e5) end return #a`
	n, read := smallNode(), op("EVAL_RO", source, "0")
	n.apply(op("SCRIPT", "LOAD", source))
	var out resp.Writer
	if outcome := n.runner.ReadQuickly(n.state, read, 0, 0, &out, nil); outcome != engine.NeedsFork {
		t.Fatalf("outcome %d, reply %q", outcome, out.Bytes())
	}
	var loans []int64
	n.runner.ReadFork(n.state.Fork(), read, 0, 0, &out, nil, func(total int64) { loans = append(loans, total) })
	if string(out.Bytes()) != ":100000\r\n" || slices.Max(loans) < 2e6 || slices.Min(loans) > 1e6 {
		t.Errorf("reply %q after loans of %d", out.Bytes(), loans)
	}
}

func TestAReadWithALargeResultMovesToAFork(t *testing.T) {
	const source = `local t = {} for i = 1, 13 do t = {t, t} end return t`
	n := newNode()
	n.apply(op("SCRIPT", "LOAD", source))
	var out resp.Writer
	if outcome := n.runner.ReadQuickly(n.state, op("EVAL_RO", source, "0"), 0, 0, &out, nil); outcome != engine.NeedsFork {
		t.Errorf("outcome %d, reply %.80q", outcome, out.Bytes())
	}
}

func TestAReadBorrowsForAReplyWhileItGrows(t *testing.T) {
	const source = `redis.call('mget', 'k', 'k', 'k', 'k', 'k', 'k', 'k')`
	n := smallNode()
	n.apply(op("SET", "k", strings.Repeat("x", 1<<20)))
	n.apply(op("SCRIPT", "LOAD", source))
	var out resp.Writer
	var most int64
	n.runner.ReadFork(n.state.Fork(), op("EVAL_RO", source, "0"), 0, 0, &out, nil, func(total int64) { most = max(most, total) })
	if !strings.HasPrefix(string(out.Bytes()), errWorkingMemory) || most < 3<<20 {
		t.Errorf("reply %q after loans of up to %d", out.Bytes(), most)
	}
}

func TestAScriptPaysForNumeralsThatAreSlowToParse(t *testing.T) {
	const dearSteps = 2000
	for _, source := range []string{
		`redis.setresp(3) redis.call('zscore', 'z', 'm')`,
		`redis.call('blpop', 'list', '5e-324')`,
	} {
		n := newNode()
		n.apply(op("ZADD", "z", "5e-324", "m"))
		n.apply(op("SCRIPT", "LOAD", source))
		n.expect(t, "$-1", "EVAL", source, "0")
		if steps := n.runner.Steps(); steps < dearSteps {
			t.Errorf("%s: %d steps", source, steps)
		}
	}
}
