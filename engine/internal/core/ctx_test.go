package core

import (
	"fmt"
	"math"
	"strings"
	"testing"

	"github.com/redoubt-kv/redoubt/engine/resp"
)

// allowAll is a Guard without users.
type allowAll struct {
	MeteredGuard
	Part
}

func (allowAll) CheckWithin(uint64, *Command, [][]byte, int64) (*Denial, int64) { return nil, 0 }

// unobserved fails on everything but a change of a key.
type unobserved struct{ Observer }

func (unobserved) KeyChanged([]byte, uint64) {}

// apply runs handler as a logged command on a state that holds "key", and returns the reply.
func apply(handler func(c *Ctx, key []byte)) string {
	table := NewTable(Family{
		Parts: []PartKind{{Name: GuardPart, New: func() Part { return allowAll{} }}},
		Commands: []*Command{{Name: "test", Arity: 2, Handler: func(c *Ctx, args [][]byte) error {
			handler(c, args[1])
			return nil
		}}},
	})
	s, key := NewState(table, &Host{Observer: unobserved{}}, 1), []byte("key")
	s.Insert(0, key, Entry{Str: "value", Deadline: 90_000, Access: Usage{}.Access(1000)})
	var runner Runner
	var out resp.Writer
	runner.Begin(s, 1, 61_000, 0)
	runner.Apply(s, 0, &Op{Args: [][]byte{[]byte("test"), key}}, &out, nil)
	return string(out.Bytes())
}

func TestWhatEachLookupCountsAs(t *testing.T) {
	for name, test := range map[string]struct {
		lookup      func(*Ctx, []byte) (Entry, bool)
		hits        int64
		idleSeconds uint64
	}{"Peek": {(*Ctx).Peek, 0, 60}, "Inspect": {(*Ctx).Inspect, 1, 60}, "Find": {(*Ctx).Find, 1, 0}} {
		got := apply(func(c *Ctx, key []byte) {
			test.lookup(c, key)
			e, _ := c.Keys().Get(key)
			c.Out.Status(fmt.Sprintf("%s %d %d", e.Str, c.Host.Hits.Load(), e.Usage(c.Now).IdleSeconds))
		})
		if want := fmt.Sprintf("+value %d %d\r\n", test.hits, test.idleSeconds); got != want {
			t.Errorf("%s: got %q, want %q", name, got, want)
		}
	}
}

func TestABudgetEndsACommandOnlyBeforeItsFirstChange(t *testing.T) {
	overspend := func(c *Ctx, _ []byte) {
		c.Visit(math.MaxInt32)
		c.Out.OK()
	}
	if got := apply(overspend); !strings.Contains(got, string(errOutOfSteps)) {
		t.Errorf("before a change: %q", got)
	}
	got := apply(func(c *Ctx, key []byte) {
		c.Delete(key)
		overspend(c, key)
	})
	if got != "+OK\r\n" {
		t.Errorf("after a change: %q", got)
	}
}
