package engine_test

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/redoubt-kv/redoubt/engine"
	"github.com/redoubt-kv/redoubt/engine/enginetest"
	"github.com/redoubt-kv/redoubt/engine/resp"
)

// These tests watch what handlers really do, and hold it against what ACL rules are asked.

const (
	// Calls of each command for each seed. One with options gets that many for each keyword.
	watchedCalls = 12
	// storedMark begins data that no call has among its arguments. The key's name follows.
	storedMark = "stored-in:"
)

// The exceptions, which are those of Redis.
var (
	namesNoKey            = []string{"keys", "scan", "randomkey"}
	writesWithReadAccess  = []string{"xreadgroup", "pfcount", "pfdebug"} // a group's progress, a cached count, an encoding
	revealsWithWriteRight = []string{"xclaim", "xautoclaim"}
)

// keyWatcher runs commands as a user whose key patterns are checked, and notes the first use
// of a key that the check did not cover.
type keyWatcher struct {
	t      *testing.T
	state  *engine.State
	runner engine.Runner
	user   uint64
	calls  []engine.Call // in progress, outermost first
	fault  string
}

func newKeyWatcher(t *testing.T, table *engine.Table) *keyWatcher {
	t.Helper()
	w := &keyWatcher{t: t}
	host := &engine.Host{Origin: 1, Observer: w}
	w.state = engine.NewState(table, host, 1)
	lines := []string{"ACL SETUSER watched on nopass ~?* ~ &* +@all"} // every key, but not by ~*
	for _, format := range []string{
		"SET str%d %s", "RPUSH list%d a %s b", "HSET hash%d a %s b 1", "SADD set%d a %s", "ZADD zset%d 1 a 2 %s",
		"XADD stream%d 1-1 a %s", "CFG.SET config%d a %s",
	} {
		for i := 1; i <= 3; i++ {
			key := fmt.Sprintf(strings.Fields(format)[1], i)
			lines = append(lines, fmt.Sprintf(format, i, storedMark+key))
		}
	}
	lines = append(lines, "GEOADD geo1 13 38 a 15 37 b", "PFADD hll1 a", "BF.ADD bloom1 a", "LOCK.ACQUIRE lock1 a 1000",
		"XGROUP CREATE stream1 a 0", "XREADGROUP GROUP a b STREAMS stream1 >")
	for _, line := range lines {
		reply := w.apply(strings.Fields(line))
		if reply[0] == '-' {
			t.Fatalf("%s: %s", line, reply)
		}
	}
	w.user = engine.UsersOf(w.state).Named([]byte("watched")).ID
	host.KeyUsed = w.used
	return w
}

func (w *keyWatcher) apply(args []string) string {
	var out resp.Writer
	op := &engine.Op{User: w.user, Conn: 1, Ticket: 1, Args: engine.HashPasswords(enginetest.Bytes(args))}
	w.runner.Apply(w.state, w.state.Host.Origin, op, &out, w)
	w.runner.Apply(w.state, w.state.Host.Origin, &engine.Op{Kind: engine.OpRelease, Ticket: 1}, &resp.Writer{}, nil)
	return string(out.Bytes())
}

func (w *keyWatcher) Begin(call engine.Call)          { w.calls = append(w.calls, call) }
func (w *keyWatcher) End(engine.Call, error)          { w.calls = w.calls[:len(w.calls)-1] }
func (w *keyWatcher) Push(uint64, func(*resp.Writer)) {}
func (w *keyWatcher) Wake(uint64, []byte)             {}
func (w *keyWatcher) Flushed()                        {}
func (w *keyWatcher) KeyChanged(key []byte, _ uint64) { w.used(key, true) }

func (w *keyWatcher) Panicked(command string, cause any, stack []byte) {
	w.t.Errorf("%s panicked: %v\n%s", command, cause, stack)
}

// checkedFor returns the flags of all mentions of key that ACL rules are asked about.
func checkedFor(cmd *engine.Command, args [][]byte, key string) (flags string) {
	refs, _ := cmd.KeysOf(args)
	for _, ref := range refs {
		if string(args[ref.Index]) == key && !strings.Contains(ref.Flags, "not_key") {
			flags += ref.Flags + " "
		}
	}
	return flags
}

func (w *keyWatcher) used(key []byte, written bool) {
	if len(w.calls) == 0 || w.fault != "" { // eviction is nobody's command
		return
	}
	call := w.calls[len(w.calls)-1]
	flags := checkedFor(call.Cmd, call.Args, string(key))
	mayWrite := strings.Contains(flags, "insert") || strings.Contains(flags, "update") || strings.Contains(flags, "delete")
	switch {
	case slices.Contains(namesNoKey, call.Cmd.FullName):
	case flags == "":
		w.fault = fmt.Sprintf("%s uses the key %q, which is not checked", call.Cmd.FullName, key)
	case written && !mayWrite && !slices.Contains(writesWithReadAccess, call.Cmd.FullName):
		w.fault = fmt.Sprintf("%s writes the key %q, which is checked only for %s", call.Cmd.FullName, key, flags)
	}
}

// checkReply looks for stored data in the reply to a call that is asked for no right to read.
func (w *keyWatcher) checkReply(cmd *engine.Command, args [][]byte, reply string) {
	refs, _ := cmd.KeysOf(args)
	reads := false
	for _, ref := range refs {
		reads = reads || strings.Contains(ref.Flags, "access")
	}
	if !reads && strings.Contains(reply, storedMark) && cmd.Group != "scripting" && !slices.Contains(revealsWithWriteRight, cmd.FullName) {
		w.fault = fmt.Sprintf("%s reveals data without the right to read: %.100q", cmd.FullName, reply)
	}
}

// confuse repeats, moves and replaces arguments, so that keywords stand where names and values do.
func confuse(r *rand.Rand, cmd *engine.Command, args, keywords []string) []string {
	first := 1 + strings.Count(cmd.FullName, "|")
	args = slices.Clone(args)
	for range r.IntN(4) {
		if len(args) == first {
			break
		}
		i := first + r.IntN(len(args)-first)
		run := slices.Clone(args[i:min(i+1+r.IntN(3), len(args))])
		switch word := keywords[r.IntN(len(keywords))]; r.IntN(6) {
		case 0:
			args = slices.Insert(args, i, run...)
		case 1:
			args = slices.Delete(args, i, i+len(run))
			args = slices.Insert(args, first+r.IntN(len(args)-first+1), run...)
		case 2:
			args = slices.Insert(args, i+r.IntN(2), word, []string{"1", "other", args[i]}[r.IntN(3)])
		default:
			args[i] = word
		}
	}
	return args
}

// repeatedOptions returns every call that repeats up to three arguments, with a keyword for one of them.
func repeatedOptions(args, keywords []string) (calls [][]string) {
	const maxRun, maxArgs = 3, 12
	for i := 1; i < min(len(args), maxArgs); i++ {
		if !slices.Contains(keywords, args[i]) {
			continue
		}
		for end := i + 2; end <= min(i+maxRun, len(args)); end++ {
			for _, word := range keywords {
				call := slices.Insert(slices.Clone(args), end, args[i:end]...)
				call[2*end-i-1] = word
				calls = append(calls, call)
			}
		}
	}
	return calls
}

// samplesByCommand returns generated calls of every command.
func samplesByCommand(t *testing.T, r *rand.Rand, table *engine.Table) map[*engine.Command][][]string {
	const rounds = 40 // as in TestEveryCommandIsInTestdata
	templates, samples := loadTemplates(t), map[*engine.Command][][]string{}
	for range rounds {
		for _, step := range templates.Samples(r) {
			cmd, err := table.Lookup(enginetest.Bytes(step.Args))
			if err == nil {
				samples[cmd] = append(samples[cmd], step.Args)
			}
		}
	}
	return samples
}

// findUncheckedUse tries samples of cmd and confusions of them, and describes the first fault.
func findUncheckedUse(t *testing.T, table *engine.Table, cmd *engine.Command, samples [][]string) string {
	keywords := slices.Compact(slices.Sorted(slices.Values(keyword.FindAllString(cmd.Syntax+" STORE", -1))))
	var calls [][]string
	for seed := *firstSeed; seed < *firstSeed+*seeds; seed++ {
		r := rand.New(rand.NewPCG(seed, 0))
		sample := func() []string { return samples[r.IntN(len(samples))] }
		calls = append(calls, repeatedOptions(sample(), keywords)...)
		for range watchedCalls * len(keywords) {
			calls = append(calls, confuse(r, cmd, sample(), keywords))
		}
	}
	for calls := range slices.Chunk(calls, callsPerState) {
		w := newKeyWatcher(t, table)
		for _, args := range calls {
			w.checkReply(cmd, enginetest.Bytes(args), w.apply(args))
			if w.fault != "" {
				return fmt.Sprintf("%.300s: %s", enginetest.FormatCommand(args), w.fault)
			}
		}
	}
	return ""
}

func TestTheKeysThatAreUsedAreTheKeysThatAreChecked(t *testing.T) {
	table := engine.NewTable()
	samples := samplesByCommand(t, rand.New(rand.NewPCG(1, 0)), table)
	for _, cmd := range table.All {
		if cmd.Handler == nil {
			continue
		}
		if fault := findUncheckedUse(t, table, cmd, samples[cmd]); fault != "" {
			t.Error(fault)
		}
	}
	// Level 1 takes a consumer named STREAMS for the keyword, and has to go on doing so.
	cmd := table.Named([]byte("xreadgroup"))
	if findUncheckedUse(t, table.At(engine.Level1), cmd, samples[cmd]) == "" {
		t.Error("the search misses the known fault of level 1")
	}
}

func TestNoCommandReachesAChannelThatIsNotAllowed(t *testing.T) {
	words := []string{"open", "closed", "*"}
	for _, cmd := range engine.NewTable().All {
		if cmd.Handler == nil || cmd.Flags&engine.Admin != 0 {
			continue
		}
		cluster := enginetest.NewCluster(1, 1)
		state := cluster.Nodes[0].State
		dial := func(lines ...string) enginetest.Conn {
			conn, err := cluster.Dial()
			for _, line := range lines {
				if err == nil {
					_, err = enginetest.Do(conn, strings.Fields(line)...)
				}
			}
			if err != nil {
				t.Fatal(err)
			}
			return conn
		}
		listener := dial("ACL SETUSER ann on nopass ~* &open +@all", "SUBSCRIBE closed", "SSUBSCRIBE closed")
		for choice := range len(words) * len(words) {
			args := append(strings.Split(cmd.FullName, "|"), words[choice%len(words)], words[choice/len(words)])
			for len(args) < max(cmd.Arity, -cmd.Arity) {
				args = append(args, "closed")
			}
			ann := dial("AUTH ann any")
			err := ann.Send(args)
			heard, _ := enginetest.Drain(listener)
			channels, patterns, shardChannels := state.ActiveCounts()
			onlyOpen := choice == 0
			if err != nil || len(heard) > 0 || !onlyOpen && channels+patterns+shardChannels != 2 {
				t.Errorf("%v: error %v, %d messages, subscriptions to %d, %d and %d names", args, err, len(heard), channels, patterns, shardChannels)
			}
			_ = ann.Close() // what it may report is in err
		}
	}
}
