// Package fsmtest makes state machines and requests for tests, those of raftnode
// included, which may not import the engine.
package fsmtest

import (
	"bytes"
	"fmt"
	"slices"
	"sync"

	"github.com/redoubt-kv/redoubt/engine"
	"github.com/redoubt-kv/redoubt/engine/resp"
	"github.com/redoubt-kv/redoubt/fsm"
)

// Config returns a configuration whose listener is the Recorder.
func Config() (fsm.Config, *Recorder) {
	r := new(Recorder)
	return fsm.Config{Table: engine.NewTable(), Listener: r}, r
}

// Request returns a request of connection 1 for commands, each split at spaces.
// The ticket of each is its position, from 1.
func Request(commands ...string) *fsm.Request {
	req := new(fsm.Request)
	for i, command := range commands {
		req.Ops = append(req.Ops, engine.Op{Conn: 1, Ticket: uint64(i + 1), Args: bytes.Fields([]byte(command))})
	}
	return req
}

// Hold keeps f from applying entries while during runs.
func Hold(f *fsm.FSM, during func()) { f.Inspect(func(*engine.State) { during() }) }

// Corrupt runs a command on f alone, outside the log.
func Corrupt(f *fsm.FSM, command string) {
	f.Exclusively(func(s *engine.State) {
		var runner engine.Runner
		runner.Begin(s, f.Applied(), s.Clock(), 0)
		runner.Apply(s, 0, &Request(command).Ops[0], &resp.Writer{Discard: true}, nil)
	})
}

// Hook is a tracer that is called before each command of its request, in the midst of the entry.
type Hook func()

// Begin implements engine.Tracer.
func (h Hook) Begin(engine.Call) { h() }

// End implements engine.Tracer.
func (Hook) End(engine.Call, error) {}

// Replies returns the request's replies so far, on one line.
func Replies(req *fsm.Request) string { return oneLine(req.Out.Bytes()) }

func oneLine(replies []byte) string { return string(bytes.Join(bytes.Fields(replies), []byte(" "))) }

// Recorder is a fsm.Listener that keeps what clients would be told.
type Recorder struct {
	mu     sync.Mutex
	events []string
}

// Events returns what it has heard.
func (r *Recorder) Events() []string {
	r.mu.Lock()
	defer r.mu.Unlock()
	return slices.Clone(r.events)
}

func (r *Recorder) note(format string, args ...any) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.events = append(r.events, fmt.Sprintf(format, args...))
}

// Push implements fsm.Listener.
func (r *Recorder) Push(conn uint64, write func(*resp.Writer)) {
	var w resp.Writer
	write(&w)
	r.note("push %d %s", conn, oneLine(w.Bytes()))
}

// Wake implements fsm.Listener.
func (r *Recorder) Wake(ticket uint64, reply []byte) { r.note("wake %d %s", ticket, oneLine(reply)) }

// Dropped implements fsm.Listener.
func (r *Recorder) Dropped() { r.note("dropped") }

// Restored implements fsm.Listener.
func (r *Recorder) Restored(func(uint64) bool) { r.note("restored") }

// KeyChanged implements fsm.Listener.
func (*Recorder) KeyChanged([]byte, uint64) {}

// Flushed implements fsm.Listener.
func (*Recorder) Flushed() {}

// Panicked implements fsm.Listener, by failing the test.
func (*Recorder) Panicked(command string, cause any, stack []byte) {
	panic(fmt.Sprintf("%s panicked: %v\n%s", command, cause, stack))
}
