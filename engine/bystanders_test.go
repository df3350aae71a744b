package engine_test

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/redoubt-kv/redoubt/engine"
	"github.com/redoubt-kv/redoubt/engine/enginetest"
	"github.com/redoubt-kv/redoubt/engine/internal/core"
	"github.com/redoubt-kv/redoubt/engine/rdb"
	"github.com/redoubt-kv/redoubt/engine/resp"
)

// crowd is one State with many clients. Each command comes from a new one, unless it is sent as another.
type crowd struct {
	engine.Observer // what it does not expect panics

	state          *engine.State
	runner         engine.Runner
	out            resp.Writer
	index, clients uint64
	now            int64
	steps          int64    // of all commands
	woken          []string // only if listens
	listens        bool
}

func newCrowd(table *engine.Table) *crowd {
	c := &crowd{now: 1_700_000_000_000}
	c.state = engine.NewState(table, &engine.Host{Observer: c}, 1)
	return c
}

func (*crowd) KeyChanged([]byte, uint64)       {}
func (*crowd) Flushed()                        {}
func (*crowd) Push(uint64, func(*resp.Writer)) {}

func (c *crowd) Wake(ticket uint64, reply []byte) {
	if c.listens {
		c.woken = append(c.woken, fmt.Sprintf("%d %q", ticket, reply))
	}
}

func (c *crowd) apply(op engine.Op) string {
	c.index++
	c.runner.Begin(c.state, c.index, c.now, 100)
	c.out.Reset()
	c.runner.Apply(c.state, 0, &op, &c.out, nil)
	c.steps += c.runner.Steps()
	return string(c.out.Bytes())
}

func (c *crowd) sendAs(client uint64, command string) string {
	return c.apply(engine.Op{Conn: client, Ticket: client, Args: enginetest.Bytes(strings.Fields(command))})
}

// send runs commands that are separated by semicolons, with n in place of each #. It returns the last reply.
func (c *crowd) send(commands string, n int) (reply string) {
	for command := range strings.SplitSeq(strings.ReplaceAll(commands, "#", fmt.Sprint(n)), ";") {
		if command != "" {
			c.clients++
			reply = c.sendAs(c.clients, command)
		}
	}
	return reply
}

func (c *crowd) parts() (encoded [][]byte) {
	for _, part := range c.state.Freeze().Parts {
		var buf bytes.Buffer
		w := rdb.NewWriter(&buf)
		part.Encode(w)
		_ = w.Flush() // a bytes.Buffer does not fail
		encoded = append(encoded, buf.Bytes())
	}
	return encoded
}

// reload rebuilds the State from what a snapshot holds of its clients.
func (c *crowd) reload(t *testing.T) {
	view, parts := c.state.Freeze(), c.parts()
	loader := engine.NewLoader(c.state.Table, c.state.Host, view.Seed, view.Clock)
	for i, part := range view.Parts {
		r := rdb.NewReader(bytes.NewReader(parts[i]))
		loader.Part(part.Name, r)
		if r.Err() != nil {
			t.Fatal(r.Err())
		}
	}
	for db := range view.DBs {
		for key, e := range view.DBs[db].All() {
			if err := loader.Key(db, []byte(key), e.Clone()); err != nil {
				t.Fatal(err)
			}
		}
	}
	c.state = loader.Finish()
}

// A scene is a command beside clients that it does not concern.
type scene struct{ name, first, bystander, command string }

func scenes() []scene {
	const (
		group    = "XGROUP CREATE s g 0 MKSTREAM"
		consumer = "XREADGROUP GROUP g c# NOACK BLOCK 0 STREAMS s >"
	)
	return []scene{
		{"CFG.SET beside watchers of other prefixes", "CFG.RETAIN s 10", "CFG.WATCH s 1 PREFIX p#/ BLOCK 0", "CFG.SET s p1x v"},
		{"XADD with consumers of one group", group, consumer, "XADD s MAXLEN 1 * f v;" + consumer},
		{"XADD beside readers of later IDs", "", "XREAD BLOCK 0 STREAMS s 9999999999999-#", "XADD s MAXLEN 1 * f v"},
		{"RPUSH with BLPOP waiters and an XREADGROUP", group + ";" + consumer, "BLPOP q 0", "RPUSH q v;BLPOP q 0"},
		{"SET beside BLPOP waiters", "", "BLPOP q 0", "SET q v"},
		{"SET beside watchers", "", "WATCH k", "SET k v"},
		{"FLUSHDB beside watched and awaited keys", "", "WATCH k#;BLPOP q# 0", "SET k v;FLUSHDB"},
		{"SWAPDB beside watched and awaited keys", "SET k v", "WATCH k#;BLPOP q# 0", "SWAPDB 0 1"},
		{"PUBLISH beside other channels and patterns", "PSUBSCRIBE p*", "SUBSCRIBE p#;PSUBSCRIBE p#/*", "PUBLISH p1x m"},
	}
}

func (s scene) gather(bystanders int) *crowd {
	c := newCrowd(engine.NewTable())
	c.send(s.first, 0)
	for i := range bystanders {
		c.send(s.bystander, i)
	}
	return c
}

func TestBystandersCostNothing(t *testing.T) {
	for _, s := range scenes() {
		var steps [2]int64
		for i, bystanders := range [...]int{30, 300} {
			c := s.gather(bystanders)
			waiting, before := c.state.Waiting(), c.steps
			for range 5 {
				if reply := c.send(s.command, 0); strings.HasPrefix(reply, "-") {
					t.Fatalf("%s: %s", s.name, reply)
				}
			}
			steps[i] = c.steps - before
			if c.state.Waiting() != waiting {
				t.Errorf("%s: %d wait, and %d did before", s.name, c.state.Waiting(), waiting)
			}
		}
		if steps[1] > steps[0]+steps[0]/4 { // trees get deeper
			t.Errorf("%s: %d steps, and %d beside ten times as many", s.name, steps[0], steps[1])
		}
	}
}

func BenchmarkBystanders(b *testing.B) {
	cpuNanos := func() int64 {
		var usage syscall.Rusage
		_ = syscall.Getrusage(syscall.RUSAGE_SELF, &usage) // it fails only for bad arguments
		return usage.Utime.Nano() + usage.Stime.Nano()
	}
	for _, s := range scenes() {
		for _, bystanders := range [...]int{300, 3000} {
			b.Run(fmt.Sprint(s.name, "/", bystanders), func(b *testing.B) {
				c := s.gather(bystanders)
				began := cpuNanos()
				for b.Loop() {
					c.send(s.command, 0)
				}
				b.ReportMetric(float64(cpuNanos()-began)/float64(b.N), "cpu-ns/op")
			})
		}
	}
}

// Level 1 tries every waiter at every change, and so shows what each is owed.
func TestPassingOverWaitersChangesNoReply(t *testing.T) {
	commands := strings.Split("CFG.SET c a# v|CFG.SET c b# v PX 3|CFG.SET c a#/# v|CFG.DEL c a PREFIX|CFG.RETAIN c 1|"+
		"CFG.WATCH c @ PREFIX a# BLOCK 0|CFG.WATCH c @ BLOCK 9 PREFIX b#|CFG.WATCH c @ PREFIX z BLOCK 20|CFG.WATCH c @ BLOCK 0|"+
		"CFG.WATCH c 0 PREFIX a BLOCK 0|CFG.WATCH c @0 PREFIX a BLOCK 30|"+
		"XADD s * f v|XADD t * f v|XGROUP CREATE s g# $ MKSTREAM|XGROUP CREATE t g# $ MKSTREAM|"+
		"XREADGROUP GROUP g# c# BLOCK 0 STREAMS s >|XREADGROUP NOACK BLOCK 0 GROUP g# c COUNT 1 STREAMS s t > >|"+
		"XREAD BLOCK 0 STREAMS s t $ $|XREAD BLOCK 0 STREAMS s s $ 17000000002#0|"+
		"BLPOP q r q 0|BLMOVE q r LEFT LEFT 0|BZPOPMIN q 0|RPUSH q x y|ZADD q 1 m|DEL q r|WATCH q c", "|")
	rare := strings.Split("DEL c|PEXPIRE c 2|COPY c d REPLACE|COPY d c REPLACE|SWAPDB 0 1|FLUSHDB|DEL s|XGROUP DESTROY s g#", "|")
	table := engine.NewTable()
	for seed := range uint64(6) {
		random := rand.New(rand.NewPCG(seed, 0))
		old, raised, reloaded := newCrowd(table.At(core.Level1)), newCrowd(table.At(core.Level1)), newCrowd(table.At(core.Level1))
		crowds := []*crowd{old, raised, reloaded}
		for step := range 400 {
			if step == int(seed)*20 {
				raised.state.Raise(core.Level2)
				reloaded.state.Raise(core.Level2)
			}
			command, n := commands[random.IntN(len(commands))], random.IntN(2)
			if random.IntN(20) == 0 {
				command = rare[random.IntN(len(rare))]
			}
			if random.IntN(10) == 0 {
				reloaded.reload(t)
			}
			command = strings.ReplaceAll(command, "@", fmt.Sprint(old.state.LastNumber()))
			for _, c := range crowds {
				c.now, c.listens, c.woken = c.now+1, true, nil
				reply := c.send(command, n)
				c.woken = append(c.woken, reply)
				if !slices.Equal(c.woken, old.woken) {
					t.Fatalf("seed %d, step %d, %s: got %q, want %q", seed, step, command, c.woken, old.woken)
				}
			}
			if raised.steps != reloaded.steps || raised.state.ClientBytes() != reloaded.state.ClientBytes() {
				t.Fatalf("seed %d, step %d, %s: a reloaded replica counts other steps or bytes", seed, step, command)
			}
		}
		if !slices.EqualFunc(raised.parts(), reloaded.parts(), bytes.Equal) {
			t.Errorf("seed %d: a reloaded replica has other clients", seed)
		}
		raised.state.DropOrigin(0)
		keys, evenDeleted := raised.state.AwaitedKeys()
		if left := raised.state.ClientBytes(); left != 0 || keys != 0 || evenDeleted != 0 {
			t.Errorf("seed %d: %d bytes and %d, %d keys remain of dropped clients", seed, left, keys, evenDeleted)
		}
	}
}

func TestIndexedPatternsMatchAsAllDo(t *testing.T) {
	random, table := rand.New(rand.NewPCG(1, 0)), engine.NewTable()
	word := func(letters string) string {
		text := make([]byte, 1+random.IntN(4))
		for i := range text {
			text[i] = letters[random.IntN(len(letters))]
		}
		return string(text)
	}
	all, indexed := newCrowd(table.At(core.Level1)), newCrowd(table)
	for range 300 {
		client, pattern := random.Uint64N(4), word(`aaabbb*?[]\`)
		change := [...]string{"PSUBSCRIBE ", "PSUBSCRIBE ", "PUNSUBSCRIBE "}[random.IntN(3)] + pattern
		for _, command := range [...]string{change, "PUBLISH " + word("aabb*") + " m"} {
			if got, want := indexed.sendAs(client, command), all.sendAs(client, command); got != want {
				t.Fatalf("%s: got %q, want %q", command, got, want)
			}
		}
	}
}
