package output

import (
	"io"
	"net"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/redoubt-kv/redoubt/api/internal/budget"
	"github.com/redoubt-kv/redoubt/engine/resp"
)

type fakeRun struct{ started int }

func (r *fakeRun) Started() int { return r.started }
func (r *fakeRun) Reset()       { r.started = 0 }

type fixture struct {
	*Output
	t         *testing.T
	run       fakeRun
	client    net.Conn
	budget    *budget.Budget
	overflows int
}

func newFixture(t *testing.T) *fixture {
	near, far := net.Pipe()
	t.Cleanup(func() { _ = far.Close() })
	f := &fixture{t: t, client: far, budget: budget.New(1<<30, nil)}
	f.Output = New(Config{
		Socket: near, Run: &f.run, Budget: f.budget, Account: f.budget.Open(0, func() {}),
		BytesOut: new(atomic.Int64), MaxPushBytes: 100, Overflow: func() { f.overflows++ },
	})
	return f
}

func (f *fixture) push(text string) { f.Push(func(w *resp.Writer) { w.Raw([]byte(text)) }) }

func (f *fixture) reply(position int, text string) {
	f.EmitPushes(position)
	f.Emit([]byte(text), false)
}

func (f *fixture) expect(want string) {
	f.t.Helper()
	if f.Pending() != len(want) {
		f.t.Fatalf("%d bytes were sent, want %q", f.Pending(), want)
	}
	got := make([]byte, len(want))
	if _, err := io.ReadFull(f.client, got); err != nil || string(got) != want {
		f.t.Fatalf("got %q (%v), want %q", got, err, want)
	}
	<-f.Drained()
}

func TestAPushFollowsTheRepliesOfTheOperationsThatHadBegun(t *testing.T) {
	f := newFixture(t)
	f.HoldPushes()
	for _, text := range []string{"a", "b", "c"} {
		f.push(text)
		f.run.started++
	}
	f.expect("")
	f.reply(0, "1")
	f.reply(1, "2")
	f.Flush()
	f.expect("a1b2c")
	f.push("d")
	f.expect("d")
}

func TestAPushThatOutlastsItsRunPrecedesTheNext(t *testing.T) {
	f := newFixture(t)
	f.HoldPushes()
	f.run.started = 2
	f.push("a")
	f.reply(0, "1")
	f.reply(1, "2")
	f.ResetRun()
	f.reply(0, "3")
	f.Flush()
	f.expect("12a3")
}

func TestNoFlushLetsAPushOvertakeTheReplyOfABlockedCommand(t *testing.T) {
	f := newFixture(t)
	f.run.started = 1
	f.HoldForReply()
	f.push("a")
	f.Flush()
	f.expect("")
	f.reply(0, "1")
	f.ReplyEmitted()
	f.Flush()
	f.expect("1a")
}

func TestHeldPushesCountTowardsTheLimit(t *testing.T) {
	f := newFixture(t)
	f.HoldPushes()
	f.push(strings.Repeat("a", 101))
	if f.overflows != 0 {
		t.Fatal("one message may be of any size")
	}
	f.push("b")
	if f.overflows != 1 || f.Backlog() != 101 {
		t.Errorf("%d overflows, and a backlog of %d", f.overflows, f.Backlog())
	}
}

func TestAllMemoryIsGivenBack(t *testing.T) {
	f := newFixture(t)
	before, _ := f.budget.Used()
	large := strings.Repeat("r", gatherBytes-10)
	f.HoldPushes()
	f.push("a")
	f.reply(0, large)
	f.Flush()
	f.expect("a" + large)
	if used, _ := f.budget.Used(); f.SpareBytes() < len(large) || used == before {
		t.Errorf("%d bytes are kept, and %d charged", f.SpareBytes(), used-before)
	}
	f.Trim()
	if used, _ := f.budget.Used(); used != before {
		t.Errorf("%d bytes stay charged", used-before)
	}
}
