package limits

import (
	"cmp"
	"flag"
	"fmt"
	"math/rand/v2"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/redoubt-kv/redoubt/engine"
	"github.com/redoubt-kv/redoubt/engine/enginetest"
	"github.com/redoubt-kv/redoubt/engine/resp"
)

var (
	hugeMembers = flag.Int("members", 30_000, "the members of a huge key")
	loopSteps   = flag.Int("steps", 100_000, "the budget of each runaway")
	only        = flag.String("only", "", "loop only the calls that begin so")
)

const (
	defaultSteps = 60_000_000
	// maxRatio is how much more processor time than an empty loop a loop of one command may take for
	// the same steps. It is wide, for noise: work that nobody pays for is hundreds of times more.
	maxRatio = 25
	// spareDB keeps a copy of the keys, for calls that use them up.
	spareDB = "15"

	loopScript = "while true do redis.pcall(unpack(ARGV)) end"
)

// looper runs scripts that never end, beside keys of one size and as many idle clients' watches.
type looper struct {
	t       testing.TB
	cluster *enginetest.Cluster
	conn    enginetest.Conn
}

func newLooper(t testing.TB, members int) *looper {
	l := &looper{t: t, cluster: enginetest.NewCluster(1, *seed)}
	l.conn = l.dial()
	for _, args := range fill(members) {
		if reply := l.do(args...); reply.Kind == '-' {
			t.Fatalf("%.100s: %s", enginetest.FormatCommand(args), reply.Text)
		}
	}
	for _, key := range l.do("KEYS", "[^k]*").Elems {
		l.do("COPY", string(key.Text), string(key.Text), "DB", spareDB)
	}
	watch, patterns := []string{"WATCH"}, []string{"PSUBSCRIBE"}
	for i := range members {
		watch = append(watch, fmt.Sprint("w", i), fmt.Sprint("k", i))
		if i%10 == 0 {
			patterns = append(patterns, fmt.Sprint("*p", i))
		}
	}
	check(t, l.dial().Send(watch))
	check(t, l.dial().Send(patterns))
	l.do("CONFIG", "SET", "script-max-steps", fmt.Sprint(*loopSteps))
	return l
}

func (l *looper) dial() enginetest.Conn {
	conn, err := l.cluster.Dial()
	check(l.t, err)
	return conn
}

func (l *looper) do(args ...string) resp.Value {
	reply, err := enginetest.Do(l.conn, args...)
	check(l.t, err)
	return reply
}

// loop returns the processor time that script takes until a budget stops it, with the keys in args as they were made.
func (l *looper) loop(script string, args []string) time.Duration {
	l.do("SELECT", spareDB)
	for _, key := range slices.Compact(slices.Clone(args)) {
		l.do("COPY", key, key, "DB", "0", "REPLACE")
	}
	l.do("SELECT", "0")
	l.do("DEL", "fresh")
	began := threadTime()
	reply := l.do(slices.Concat([]string{"EVAL", script, "0"}, args)...)
	took := threadTime() - began
	if !strings.Contains(string(reply.Text), "budget") && !strings.Contains(string(reply.Text), "memory") {
		l.t.Errorf("a loop of %.100s ended with %s", enginetest.FormatCommand(args), enginetest.Format(reply))
	}
	return took
}

func threadTime() time.Duration {
	var now unix.Timespec
	_ = unix.ClockGettime(unix.CLOCK_THREAD_CPUTIME_ID, &now) // fails only for an unknown clock
	return time.Duration(now.Nano())
}

// scriptableCalls returns calls of every command that a script may call. Those that take the keys away come last.
func scriptableCalls(t testing.TB) (calls [][]string) {
	r, table := rand.New(rand.NewPCG(*seed, 0)), engine.NewTable()
	scriptable := func(cmd *engine.Command) bool { return cmd.Handler != nil && cmd.Flags&engine.NoScript == 0 }
	all := costlyCalls(t)
	for _, args := range drawnCalls(t, r, 1) {
		all = append(all, args, inflate(r, args))
	}
	called := map[string]bool{}
	for _, args := range all {
		if cmd, err := table.Lookup(enginetest.Bytes(args)); err == nil && scriptable(cmd) {
			calls, called[cmd.FullName] = append(calls, args), true
		}
	}
	for _, cmd := range table.All {
		if args := strings.Split(cmd.FullName, "|"); scriptable(cmd) && !called[cmd.FullName] {
			calls = append(calls, append(args, slices.Repeat([]string{"1"}, max(cmd.Arity, -cmd.Arity)-len(args))...))
		}
	}
	destroys := func(args []string) int {
		return slices.Index([]string{"SWAPDB", "FLUSHDB", "FLUSHALL"}, strings.ToUpper(args[0]))
	}
	slices.SortStableFunc(calls, func(a, b []string) int { return destroys(a) - destroys(b) })
	return slices.DeleteFunc(calls, func(args []string) bool { return !strings.HasPrefix(strings.Join(args, " "), *only) })
}

// With -v it lists the slowest loops, and how long they would last with the default budget.
func TestEveryCommandPaysForItsWork(t *testing.T) {
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	type result struct {
		call string
		took time.Duration
	}
	for _, members := range []int{10, *hugeMembers} {
		l := newLooper(t, members)
		// Noise only ever adds time, so the least of several runs is the measure.
		least := func(script string, args []string, enough time.Duration) time.Duration {
			took := l.loop(script, args)
			for runs := 1; runs < 3 && took > enough; runs++ {
				took = min(took, l.loop(script, args))
			}
			return took
		}
		empty := least("while true do end", nil, 0)
		results := []result{{"(an empty loop)", empty}}
		for _, args := range scriptableCalls(t) {
			r := result{fmt.Sprintf("%.80s", enginetest.FormatCommand(args)), least(loopScript, args, 4*empty)}
			results = append(results, r)
			if r.took > maxRatio*empty {
				t.Errorf("-seed %d, %d members: a loop of %s takes %d times as long as an empty one", *seed, members, r.call, r.took/empty)
			}
		}
		slices.SortFunc(results[1:], func(a, b result) int { return cmp.Compare(b.took, a.took) })
		t.Logf("%d members, %d loops:", members, len(results)-1)
		for _, r := range results[:min(len(results), 25)] {
			t.Logf("%6.1f s  %s", r.took.Seconds()*defaultSteps/float64(*loopSteps), r.call)
		}
	}
}
