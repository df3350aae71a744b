package engine_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/redoubt-kv/redoubt/engine"
	"github.com/redoubt-kv/redoubt/engine/enginetest"
	"github.com/redoubt-kv/redoubt/engine/resp"
)

// replica applies operations that no command stands for. It is origin 1, and
// notes the blocked commands it is told to answer.
type replica struct {
	engine.Observer // what it does not expect panics

	t      *testing.T
	state  *engine.State
	runner engine.Runner
	woken  []string
}

func newReplica(t *testing.T) *replica {
	r := &replica{t: t}
	r.state = engine.NewState(engine.NewTable(), &engine.Host{Origin: 1, Observer: r}, 1)
	r.runner.Begin(r.state, 1, 1000, 0)
	return r
}

func (r *replica) KeyChanged([]byte, uint64) {}

func (r *replica) Wake(ticket uint64, reply []byte) {
	r.woken = append(r.woken, fmt.Sprintf("%d %s", ticket, reply))
}

func (r *replica) apply(origin uint64, op engine.Op, command, want string) {
	r.t.Helper()
	var out resp.Writer
	op.Args = enginetest.Bytes(strings.Fields(command))
	r.runner.Apply(r.state, origin, &op, &out, nil)
	if got := string(out.Bytes()); !strings.HasPrefix(got, want) || want == "" && got != "" {
		r.t.Errorf("%+v %s: got %q, want %q", op.Kind, command, got, want)
	}
}

func TestUnblock(t *testing.T) {
	r := newReplica(t)
	r.apply(1, engine.Op{Ticket: 7}, "BLPOP q 0", "")
	r.apply(1, engine.Op{Ticket: 8}, "BLPOP q 0", "")
	r.apply(2, engine.Op{Ticket: 7, Kind: engine.OpUnblock}, "", ":0")
	r.apply(1, engine.Op{Ticket: 7, Kind: engine.OpUnblock}, "", ":1")
	r.apply(1, engine.Op{Ticket: 7, Kind: engine.OpUnblock}, "", ":0")
	r.apply(1, engine.Op{Ticket: 8, Kind: engine.OpUnblockError}, "", ":1")
	r.apply(1, engine.Op{}, "RPUSH q x", ":1")
	r.apply(1, engine.Op{}, "LLEN q", ":1")
	const want = "7 *-1\r\n8 -UNBLOCKED client unblocked via CLIENT UNBLOCK\r\n"
	if got := strings.Join(r.woken, ""); got != want {
		t.Errorf("woken: got %q, want %q", got, want)
	}
}

func TestDropOrigin(t *testing.T) {
	r := newReplica(t)
	for origin := uint64(2); origin <= 3; origin++ {
		r.apply(origin, engine.Op{Conn: 1}, "SUBSCRIBE c", "*3")
		r.apply(origin, engine.Op{Ticket: 2}, "WATCH k", "+OK")
		r.apply(origin, engine.Op{Ticket: 3}, "BLPOP q 0", "")
	}
	r.state.DropOrigin(2)
	if r.state.HasClients(2) || !r.state.HasClients(3) {
		t.Error("not just origin 2 was dropped")
	}
	r.apply(1, engine.Op{}, "PUBLISH c m", ":1")
	r.apply(1, engine.Op{}, "RPUSH q x y", ":2")
	r.apply(1, engine.Op{}, "LLEN q", ":1")
	// Watches that were dropped count as changed, even if more are added.
	r.apply(2, engine.Op{Ticket: 2, Watching: true}, "WATCH other", "+OK")
	r.apply(2, engine.Op{Ticket: 2, Watching: true}, "EXEC", "*-1")
	r.apply(3, engine.Op{Ticket: 2, Watching: true}, "EXEC", "*0")
}
