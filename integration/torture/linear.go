package torture

import (
	"fmt"
	"path/filepath"
	"slices"
	"sync"
	"time"

	"github.com/anishathalye/porcupine"

	"github.com/redoubt-kv/redoubt/integration/internal/cluster"
)

const (
	// The search is exponential in a key's open writes, so clients move on to a
	// new key before it can have more than this.
	maxOpenPerKey = 7
	maxOpsPerKey  = 200
	checkTimeout  = 30 * time.Second
	// maxBadKeys ends a workload's check, which one bug can fail on thousands of keys.
	maxBadKeys = 5
	// finalReads is how many keys' last values are read in one pipeline.
	finalReads = 256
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

	mu    sync.Mutex
	keys  []*keyHistory
	inUse [maxLanes]*keyHistory
}

func (l *linear) roles() []func(*client) {
	return []func(*client){l.writer, l.reader, func(c *client) {
		c.readOnly = true
		l.reader(c)
	}}
}

// current returns the key in use in a lane, with room for that many writes.
func (l *linear) current(lane, writes int) *keyHistory {
	l.mu.Lock()
	defer l.mu.Unlock()
	h := l.inUse[lane]
	if h == nil || h.unsettled+writes > maxOpenPerKey || len(h.events) > maxOpsPerKey {
		h = &keyHistory{key: fmt.Sprint(l.name, "-", len(l.keys))}
		l.keys, l.inUse[lane] = append(l.keys, h), h
	}
	h.unsettled += writes
	return h
}

// request is an operation that is about to be sent.
type request struct {
	operation
	history *keyHistory
	writes  bool
}

func (l *linear) writer(c *client) {
	if !c.connect() {
		return
	}
	var requests []request
	for _, lane := range c.pickLanes() {
		writes := c.burst()
		h := l.current(lane, writes)
		for range writes {
			requests = append(requests, request{l.write(c, h.key), h, true})
		}
		// A read in a pipeline of writes takes their path, through the log.
		if c.dice.IntN(4) == 0 {
			requests = append(requests, request{l.read(h.key), h, false})
		}
	}
	l.record(c, requests)
}

// reader never writes, so it goes on asking a node that can commit nothing.
func (l *linear) reader(c *client) {
	var requests []request
	for _, lane := range c.pickLanes() {
		h := l.current(lane, 0)
		requests = append(requests, request{l.read(h.key), h, false})
	}
	l.record(c, requests)
}

// record runs requests in one pipeline, and adds them to their keys' histories.
func (l *linear) record(c *client, requests []request) {
	groups := make([][][]string, len(requests))
	for i, q := range requests {
		groups[i] = q.commands
		if len(q.commands) > 1 {
			groups[i] = transaction(q.commands)
		}
	}
	results := c.operate(groups...)
	l.mu.Lock()
	defer l.mu.Unlock()
	for i, r := range results {
		q := requests[i]
		if q.writes && r.outcome != open {
			q.history.unsettled--
		}
		if r.outcome == acked || r.outcome == open && q.writes {
			r.reply = cluster.Reply{Text: r.reply.String()} // all that the check needs, and far smaller
			q.history.events = append(q.history.events, event{q.operation, r, c.id})
		}
	}
}

func (l *linear) check(c *client) {
	bad := 0
	for keys := range slices.Chunk(l.keys, finalReads) {
		var reads [][]string
		for _, h := range keys {
			reads = append(reads, l.read(h.key).commands[0])
		}
		for i, final := range c.pipeline(reads...) {
			if final.outcome != acked {
				final = c.insist(reads[i]...)
			}
			if !l.checkKey(c, keys[i], final) {
				bad++
			}
			if bad == maxBadKeys {
				return
			}
		}
	}
}

// checkKey reports whether a history that ends with the read final is linearizable.
func (l *linear) checkKey(c *client, h *keyHistory, final result) bool {
	if l.settle != nil {
		h.events = l.settle(h.events, final)
	}
	verdict, info := linearize(append(h.events, event{l.read(h.key), final, c.id}))
	if verdict == porcupine.Ok {
		return true
	}
	if verdict == porcupine.Unknown {
		c.violated("the checker timed out on %s", h.key)
	} else {
		c.violated("the history of %s is not linearizable", h.key)
	}
	if err := porcupine.VisualizePath(keyModel(), info, filepath.Join(c.rig.dir, h.key+".html")); err != nil {
		c.note("no picture of %s: %v", h.key, err)
	}
	return false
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
