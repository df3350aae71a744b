package fsm_test

import (
	"bytes"
	"slices"
	"strings"
	"testing"

	"github.com/redoubt-kv/redoubt/engine"
	"github.com/redoubt-kv/redoubt/engine/slot"
	"github.com/redoubt-kv/redoubt/fsm"
	"github.com/redoubt-kv/redoubt/fsm/fsmtest"
)

// assigned is one group of two shards and their control group. The key b is the first shard's, and a the second's.
type assigned struct {
	*fsm.FSM
	*fsmtest.Recorder
	t    *testing.T
	gaps int
}

func (g *assigned) MessagesLost() { g.gaps++ }

func newAssigned(t *testing.T, group int) *assigned {
	config, recorder := fsmtest.Config()
	g := &assigned{Recorder: recorder, t: t}
	config.Listener = g
	g.FSM = fsm.New(config, 1, 1)
	t.Cleanup(g.Close)
	for _, p := range []fsm.Proposal{fsm.Open(7), fsm.Raise(2), fsm.Assign(group, slot.Even(2)), fsm.Assign(2, slot.Even(3))} {
		g.commit(p)
	}
	return g
}

func (g *assigned) commit(p fsm.Proposal) {
	g.t.Helper()
	if err := g.Apply(g.Applied()+1, p.Stamp(1000+int64(g.Applied()))); err != nil {
		g.t.Fatal(err)
	}
}

func (g *assigned) expect(req *fsm.Request, prefix string) {
	g.t.Helper()
	g.commit(g.NewBatch([]*fsm.Submission{req.Submit(true)}).Proposal())
	if got := fsmtest.Replies(req); !strings.HasPrefix(got, prefix) {
		g.t.Fatalf("got %.200q, want %q", got, prefix)
	}
}

func (g *assigned) directive(build func(*engine.State) [][]byte) (req *fsm.Request) {
	g.Inspect(func(s *engine.State) { req = fsm.Directive(build(s)...) })
	return req
}

func (g *assigned) access() *fsm.Request {
	return g.directive(func(s *engine.State) [][]byte { return s.CatalogDirective(engine.AccessSection)() })
}

func (g *assigned) messagesAfter(number uint64) *fsm.Request {
	return g.directive(func(s *engine.State) [][]byte { return s.RelayDirective(number) })
}

// reload replaces the state with its own snapshot.
func (g *assigned) reload() {
	g.t.Helper()
	var file bytes.Buffer
	view := g.Freeze()
	if err := view.Write(&file); err != nil {
		g.t.Fatal(err)
	}
	if err := g.Restore(&file); err != nil || g.Freeze().Digest() != view.Digest() {
		g.t.Fatalf("the snapshot gives another state, or %v", err)
	}
}

func (g *assigned) pushes() []string {
	return slices.DeleteFunc(g.Events(), func(event string) bool { return !strings.HasPrefix(event, "push") })
}

func TestAGroupsOwnLogDecidesWhatItOwns(t *testing.T) {
	control, shard := newAssigned(t, 0), newAssigned(t, 1)
	shard.reload()
	shard.expect(fsmtest.Request("SET b 1", "SET a 1"), "+OK -WRONGSHARD")
	control.expect(fsmtest.Request("SET b 1"), "-WRONGSHARD")
	shard.expect(fsmtest.Request("CONFIG SET maxmemory 1"), "-CROSSSLOT")

	exec := fsmtest.Request("EXEC", "GET b")
	exec.Ops[0].Queued = [][][]byte{bytes.Fields([]byte("SET b 2")), bytes.Fields([]byte("SET f 2"))}
	shard.expect(exec, "-CROSSSLOT")
	if !strings.HasSuffix(fsmtest.Replies(exec), "$1 1") {
		t.Errorf("a part of the transaction has run: %s", fsmtest.Replies(exec))
	}
	read := fsmtest.Request("GET a")
	if needsLog := shard.Read(read, 0); needsLog || !strings.HasPrefix(fsmtest.Replies(read), "-WRONGSHARD") {
		t.Errorf("a read gives %q", fsmtest.Replies(read))
	}
}

func TestOnlyANewerCatalogCounts(t *testing.T) {
	control, shard := newAssigned(t, 0), newAssigned(t, 1)
	control.expect(fsmtest.Request("CONFIG SET maxmemory 1"), "+OK")
	older := control.access()
	control.reload()
	control.expect(fsmtest.Request("CONFIG SET maxmemory 0", "ACL SETUSER default -del"), "+OK +OK")
	shard.expect(control.access(), "+OK")
	shard.reload()
	shard.expect(older, "+OK")
	shard.expect(fsmtest.Request("SET b 1", "DEL b"), "+OK -NOPERM")

	// A recovery has lost those changes in the control group, whose catalog then prevails.
	recovered := newAssigned(t, 0)
	for recovered.Applied() < control.Applied() {
		recovered.commit(fsm.Tick())
	}
	recovered.commit(fsm.Recovered())
	shard.expect(recovered.access(), "+OK")
	shard.expect(fsmtest.Request("DEL b"), ":1")
}

func TestEachMessageIsRelayedOnce(t *testing.T) {
	control, shard := newAssigned(t, 0), newAssigned(t, 1)
	control.expect(fsmtest.Request("SUBSCRIBE news"), "*3")
	shard.expect(fsmtest.Request("PUBLISH news 1"), ":0")
	late := shard.messagesAfter(0)
	control.expect(shard.messagesAfter(0), "+OK")
	shard.expect(fsmtest.Request("PUBLISH news 2"), ":0")
	shard.reload()
	control.reload()
	control.expect(shard.messagesAfter(0), "+OK")
	control.expect(late, "+OK")
	want := []string{"push 1 *3 $7 message $4 news $1 1", "push 1 *3 $7 message $4 news $1 2"}
	if got := control.pushes(); !slices.Equal(got, want) || control.gaps != 0 {
		t.Errorf("got %q and %d gaps", got, control.gaps)
	}

	// After a recovery, the shard's numbers may have gone back.
	recovered := newAssigned(t, 1)
	control.commit(fsm.Recovered())
	control.expect(fsmtest.Request("SUBSCRIBE news"), "*3")
	recovered.expect(fsmtest.Request("PUBLISH news 3"), ":0")
	control.expect(recovered.messagesAfter(0), "+OK")
	if got := control.pushes(); len(got) != 3 || control.gaps != 0 {
		t.Errorf("got %q and %d gaps", got, control.gaps)
	}
}

func TestAFullOutboxDropsTheOldestAndSaysSo(t *testing.T) {
	control, shard := newAssigned(t, 0), newAssigned(t, 1)
	shard.commit(fsm.LimitMemory(128 << 20))
	large := "PUBLISH news " + strings.Repeat("x", 100<<10)
	for range 20 {
		shard.expect(fsmtest.Request(large), ":0")
	}
	shard.Inspect(func(s *engine.State) {
		if after, last := s.Outbox(); last != 20 || after == 0 || int64(last-after)*100<<10 > s.Shares().Clients {
			t.Errorf("the outbox has the messages after %d, up to %d", after, last)
		}
	})
	control.expect(shard.messagesAfter(0), "+OK")
	control.expect(shard.messagesAfter(0), "+OK")
	if control.gaps != 1 {
		t.Errorf("%d gaps were reported", control.gaps)
	}
}
