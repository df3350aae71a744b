package scripting_test

import (
	"fmt"
	"strings"
	"sync"
	"testing"

	"github.com/redoubt-kv/redoubt/engine"
	"github.com/redoubt-kv/redoubt/engine/enginetest"
	"github.com/redoubt-kv/redoubt/engine/resp"
)

// The commands are tested by engine/testdata/scripting*.txt. These tests are of
// what a client cannot see.

type quiet struct{ engine.Observer }

func (quiet) KeyChanged([]byte, uint64) {}

type node struct {
	state  *engine.State
	runner engine.Runner
	out    resp.Writer
	logged []string
}

func newNode() *node {
	n := &node{}
	log := func(level int, message string) { n.logged = append(n.logged, fmt.Sprint(level, " ", message)) }
	n.state = engine.NewState(engine.NewTable(), &engine.Host{Observer: quiet{}, ScriptLog: log}, 1)
	return n
}

func op(args ...string) *engine.Op { return &engine.Op{Args: enginetest.Bytes(args)} }

func (n *node) apply(op *engine.Op) []byte {
	n.out.Reset()
	n.runner.Apply(n.state, 1, op, &n.out, nil)
	return n.out.Bytes()
}

// read returns "" if the command has to go through the log.
func (n *node) read(op *engine.Op) string {
	var out resp.Writer
	new(engine.Runner).Read(n.state, op, 0, 0, &out, nil)
	return string(out.Bytes())
}

func TestRoutes(t *testing.T) {
	table := engine.NewTable()
	for _, c := range []struct {
		want engine.Route
		args []string
	}{
		{engine.Logged, []string{"EVAL", "return 1", "0"}},
		{engine.Logged, []string{"EVAL", "#!lua flags=allow-oom\nreturn 1", "0"}},
		{engine.Read, []string{"EVAL", "#!lua flags=no-writes\nreturn 1", "0"}},
		{engine.Read, []string{"EVAL_RO", "return 1", "0"}},
		{engine.Read, []string{"EVALSHA_RO", "x", "0"}},
		{engine.Read, []string{"FCALL_RO", "f", "0"}},
		{engine.Logged, []string{"SCRIPT", "LOAD", "return 1"}},
	} {
		args := enginetest.Bytes(c.args)
		if cmd, err := table.Lookup(args); err != nil || cmd.RouteOf(args) != c.want {
			t.Errorf("%q does not take route %d (%v)", c.args, c.want, err)
		}
	}
}

func TestReadOnlyScriptsNeedTheLogOnceAndThenRunConcurrently(t *testing.T) {
	n, get := newNode(), op("EVAL_RO", "return redis.call('get', KEYS[1])", "1", "k")
	n.apply(op("SET", "k", "v"))
	if got := n.read(get); got != "" {
		t.Fatalf("an uncached script ran on the read path: %q", got)
	}
	want := string(n.apply(get))
	var group sync.WaitGroup
	for range 4 {
		group.Go(func() {
			for range 100 {
				if got := n.read(get); got != want {
					t.Errorf("got %q, want %q", got, want)
				}
			}
		})
	}
	group.Wait()
}

func TestOnlyTheClientsNodeLogs(t *testing.T) {
	n, script := newNode(), op("EVAL", "redis.log(redis.LOG_WARNING, 'a', 1, ('x'):rep(5000))", "0")
	n.apply(script)
	n.out.Discard = true
	n.apply(script)
	if len(n.logged) != 1 || !strings.HasPrefix(n.logged[0], "3 a 1 xxx") || len(n.logged[0]) > 1100 {
		t.Errorf("logged %.40q", n.logged)
	}
}

func BenchmarkCommands(b *testing.B) {
	const unlock = "if redis.call('get', KEYS[1]) == ARGV[1] then return redis.call('del', KEYS[1]) else return 0 end"
	n := newNode()
	sha := strings.Fields(string(n.apply(op("SCRIPT", "LOAD", unlock))))[1]
	n.apply(op("FUNCTION", "LOAD", "#!lua name=l\nredis.register_function('unlock', function(KEYS, ARGV) "+unlock+" end)"))
	set := op("SET", "k", "owner")
	for name, then := range map[string]*engine.Op{
		"SET+SET": set, "SET+EVALSHA": op("EVALSHA", sha, "1", "k", "owner"), "SET+FCALL": op("FCALL", "unlock", "1", "k", "owner"),
	} {
		b.Run(name, func(b *testing.B) {
			b.ReportAllocs()
			for b.Loop() {
				n.apply(set)
				n.apply(then)
			}
		})
	}
}
