package strs

import (
	"bytes"
	"testing"

	"github.com/redoubt-kv/redoubt/engine/internal/acl"
	"github.com/redoubt-kv/redoubt/engine/internal/core"
	"github.com/redoubt-kv/redoubt/engine/resp"
)

// unobserved fails on everything but a change of a key.
type unobserved struct{ core.Observer }

func (unobserved) KeyChanged([]byte, uint64) {}

// repeater returns a function that applies command to one state.
func repeater(t testing.TB, command string) func() {
	var (
		state  = core.NewState(core.NewTable(Family(), acl.Family()), &core.Host{Observer: unobserved{}}, 1)
		runner core.Runner
		out    resp.Writer
	)
	apply := func(op *core.Op) {
		out.Reset()
		if runner.Apply(state, 0, op, &out, nil); out.Bytes()[0] == '-' {
			t.Fatalf("%s: %s", op.Args, out.Bytes())
		}
	}
	apply(&core.Op{Args: bytes.Fields([]byte("SET key 1000"))})
	op := &core.Op{Args: bytes.Fields([]byte(command))}
	return func() { apply(op) }
}

func TestOnlyTheValueIsAllocated(t *testing.T) {
	for command, want := range map[string]float64{
		"GET key": 0, "SET key value NX PX 100": 0, "SET key value": 1, "SET key value XX GET": 1, "INCR key": 1,
	} {
		if got := testing.AllocsPerRun(100, repeater(t, command)); got > want {
			t.Errorf("%s: %v allocations, want %v", command, got, want)
		}
	}
}

func BenchmarkCommands(b *testing.B) {
	for _, command := range []string{"GET key", "SET key value", "INCR key"} {
		b.Run(command, func(b *testing.B) {
			for apply := repeater(b, command); b.Loop(); {
				apply()
			}
		})
	}
}
