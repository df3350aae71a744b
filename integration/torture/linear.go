package torture

import (
	"fmt"
	"path/filepath"
	"sync"
	"time"

	"github.com/anishathalye/porcupine"
)

const (
	// The search is exponential in a key's open writes, so clients move on to a
	// new key before it can have more than this.
	maxOpenPerKey = 7
	maxOpsPerKey  = 200
	checkTimeout  = 30 * time.Second
)

// operation is a command on one key, with its sequential meaning.
type operation struct {
	commands [][]string // more than one make a transaction
	// apply returns the key's state after it, and its reply. A key starts as "".
	apply func(state string) (next, reply string)
}

// event is an operation that may have taken effect.
type event struct {
	operation
	result
	client int
}

type keyHistory struct {
	key       string
	events    []event
	unsettled int // writes that are open or in flight
}

// linear is a workload whose history porcupine checks, key by key.
type linear struct {
	name  string
	write func(c *client, key string) operation
	read  func(key string) operation
	// settle, if set, uses a key's final value to decide its open writes.
	settle func(events []event, final result) []event

	mu   sync.Mutex
	keys []*keyHistory
}

func (l *linear) roles() []func(*client) {
	return []func(*client){l.writer, l.reader, func(c *client) {
		c.readOnly = true
		l.reader(c)
	}}
}

// current returns the key in use, with room for that many writes.
func (l *linear) current(writes int) *keyHistory {
	l.mu.Lock()
	defer l.mu.Unlock()
	n := len(l.keys)
	if n == 0 || l.keys[n-1].unsettled+writes > maxOpenPerKey || len(l.keys[n-1].events) > maxOpsPerKey {
		l.keys = append(l.keys, &keyHistory{key: fmt.Sprint(l.name, "-", n)})
	}
	h := l.keys[len(l.keys)-1]
	h.unsettled += writes
	return h
}

func (l *linear) writer(c *client) {
	if !c.connect() {
		return
	}
	writes := c.depth()
	h := l.current(writes)
	var ops []operation
	for range writes {
		ops = append(ops, l.write(c, h.key))
	}
	// A read in a pipeline of writes takes their path, through the log.
	if c.dice.IntN(4) == 0 {
		ops = append(ops, l.read(h.key))
	}
	l.record(c, h, ops, writes)
}

// reader never writes, so it goes on asking a node that can commit nothing.
func (l *linear) reader(c *client) {
	h := l.current(0)
	l.record(c, h, []operation{l.read(h.key)}, 0)
}

// record runs ops, of which the first are writes.
func (l *linear) record(c *client, h *keyHistory, ops []operation, writes int) {
	var results []result
	var commands [][]string
	flush := func() {
		if len(commands) > 0 {
			results, commands = append(results, c.pipeline(commands...)...), nil
		}
	}
	for _, op := range ops {
		if len(op.commands) == 1 {
			commands = append(commands, op.commands[0])
		} else {
			flush()
			results = append(results, c.transact(op.commands...))
		}
	}
	flush()
	l.mu.Lock()
	defer l.mu.Unlock()
	for i, r := range results {
		if i < writes && r.outcome != open {
			h.unsettled--
		}
		if r.outcome == acked || r.outcome == open && i < writes {
			h.events = append(h.events, event{ops[i], r, c.id})
		}
	}
}

func (l *linear) check(c *client) {
	for _, h := range l.keys {
		read := l.read(h.key)
		final := c.insist(read.commands[0]...)
		if l.settle != nil {
			h.events = l.settle(h.events, final)
		}
		verdict, info := linearize(append(h.events, event{read, final, c.id}))
		if verdict == porcupine.Ok {
			continue
		}
		if verdict == porcupine.Unknown {
			c.violated("the checker timed out on %s", h.key)
		} else {
			c.violated("the history of %s is not linearizable", h.key)
		}
		if err := porcupine.VisualizePath(keyModel(), info, filepath.Join(c.rig.dir, h.key+".html")); err != nil {
			c.note("no picture of %s: %v", h.key, err)
		}
	}
}

func linearize(events []event) (porcupine.CheckResult, porcupine.LinearizationInfo) {
	history, rows, spare := make([]porcupine.Operation, len(events)), map[int]int{}, 0
	for i, e := range events {
		// Each client has a row in the picture, and so has each operation without an end.
		if e.ended == never {
			spare--
			e.client = spare
		}
		if _, ok := rows[e.client]; !ok {
			rows[e.client] = len(rows)
		}
		history[i] = porcupine.Operation{ClientId: rows[e.client], Input: e.operation, Output: e.result, Call: int64(e.sent), Return: int64(min(e.ended, 24*time.Hour))}
	}
	return porcupine.CheckOperationsVerbose(keyModel(), history, checkTimeout)
}

// keyModel accepts any reply of an open operation. As that has no end, it can
// also be placed after all others, which stands for its never taking effect.
func keyModel() porcupine.Model {
	return porcupine.Model{
		Init: func() any { return "" },
		Step: func(state, input, output any) (bool, any) {
			next, want := input.(operation).apply(state.(string))
			got := output.(result)
			return got.outcome == open || got.reply.String() == want, next
		},
		DescribeOperation: func(input, output any) string {
			if got := output.(result); got.outcome == acked {
				return fmt.Sprint(input.(operation).commands, " → ", got.reply)
			}
			return fmt.Sprint(input.(operation).commands, " → ?")
		},
	}
}

// reads returns an operation that changes nothing.
func reads(reply func(state string) string, args ...string) operation {
	return operation{[][]string{args}, func(state string) (string, string) { return state, reply(state) }}
}

// orNil is the reply of a string key.
func orNil(state string) string {
	if state == "" {
		return "(nil)"
	}
	return state
}

func get(key string) operation { return reads(orNil, "GET", key) }
