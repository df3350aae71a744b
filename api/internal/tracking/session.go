package tracking

import (
	"slices"

	"github.com/redoubt-kv/redoubt/api/internal/protocol"
	"github.com/redoubt-kv/redoubt/api/internal/request"
	"github.com/redoubt-kv/redoubt/engine"
	"github.com/redoubt-kv/redoubt/engine/resp"
)

// Receiver is a connection that invalidations can be sent to. Any goroutine may call its
// methods, and none of them waits.
type Receiver interface {
	ID() uint64
	IsGone() bool
	RESP3() bool
	// HasChannels reports whether it may have pub/sub subscriptions.
	HasChannels() bool
	Push(write func(*resp.Writer))
}

// Memory pays for a session's prefixes.
type Memory interface {
	// Reserve waits for that many bytes, and reports whether it got them.
	Reserve(bytes int) bool
	Free(bytes int)
}

// Session is one connection's tracking. It is off at first.
type Session struct {
	table  *Table
	self   Receiver
	memory Memory
	listen func(delta int)

	options Options
	// chosen says that CLIENT CACHING came just before this command or transaction.
	chosen bool
}

// NewSession returns the session of the connection self. listen hears 1 when it starts
// tracking, and -1 when it stops.
func NewSession(table *Table, self Receiver, memory Memory, listen func(delta int)) *Session {
	return &Session{table: table, self: self, memory: memory, listen: listen}
}

// Options returns those in force. The caller must not change them.
func (s *Session) Options() *Options { return &s.options }

// Configure is CLIENT TRACKING, given the arguments from ON or OFF on. find returns the
// connection with an ID, or nil.
func (s *Session) Configure(args [][]byte, find func(id int64) Receiver) error {
	o, err := parseOptions(args[1:], len(s.options.Prefixes), find)
	switch {
	case err != nil:
		return err
	case engine.Is(args[0], "off"):
		s.Stop()
		return nil
	case engine.Is(args[0], "on"):
		return s.start(o)
	}
	return engine.ErrSyntax
}

func (s *Session) start(o Options) error {
	if err := o.checkChange(s.options); err != nil {
		return err
	}
	if o.Broadcast && o.Prefixes == nil {
		o.Prefixes = []string{""}
	}
	o.On, o.Prefixes = true, slices.Compact(slices.Sorted(slices.Values(slices.Concat(o.Prefixes, s.options.Prefixes))))
	granted := s.memory.Reserve(o.prefixBytes() - s.options.prefixBytes())
	if !granted {
		return request.ErrNoMemory
	}
	if !s.options.On {
		s.listen(1)
	}
	s.options, s.chosen = o, false
	self, redirect := s.self, o.Redirect // the table calls from other goroutines, which may not read s
	s.table.Add(Client{ID: self.ID(), NoLoop: o.NoLoop, Prefixes: o.Prefixes, Invalidate: func(keys []string) { invalidate(self, redirect, keys) }})
	return nil
}

// Stop turns tracking off, if it is on.
func (s *Session) Stop() {
	if s.options.On {
		s.table.Remove(s.self.ID())
		s.listen(-1)
		s.memory.Free(s.options.prefixBytes())
		s.options, s.chosen = Options{}, false
	}
}

// Choose is CLIENT CACHING, given its argument. The choice holds until ForgetChoice.
func (s *Session) Choose(arg []byte) error {
	switch o, yes, no := &s.options, engine.Is(arg, "yes"), engine.Is(arg, "no"); {
	case !o.On:
		return engine.Errorf("CLIENT CACHING can be called only when the client is in tracking mode with OPTIN or OPTOUT mode enabled")
	case yes && !o.OptIn:
		return engine.Errorf("CLIENT CACHING YES is only valid when tracking is enabled in OPTIN mode.")
	case no && !o.OptOut:
		return engine.Errorf("CLIENT CACHING NO is only valid when tracking is enabled in OPTOUT mode.")
	case !yes && !no:
		return engine.ErrSyntax
	}
	s.chosen = true
	return nil
}

// ForgetChoice follows the command or transaction that Choose was for.
func (s *Session) ForgetChoice() { s.chosen = false }

// TracksNext reports whether the keys that the command at hand reads are to be recorded.
func (s *Session) TracksNext() bool {
	o := &s.options
	return o.On && !o.Broadcast && (!o.OptIn || s.chosen) && (!o.OptOut || !s.chosen)
}

// Invalidate tells the client to drop keys, or with nil everything.
func (s *Session) Invalidate(keys []string) { invalidate(s.self, s.options.Redirect, keys) }

// RecordCall is Table.RecordCall for the session's connection.
func (s *Session) RecordCall(call engine.Call) {
	var missed func(key []byte)
	if call.OnFork && call.InScript { // nobody knew, when the fork was made, which keys would be read
		missed = func(key []byte) { s.Invalidate([]string{string(key)}) }
	}
	s.table.RecordCall(s.self.ID(), call, missed)
}

// RecordCall records the keys that a call has read for a client that was added. then, unless
// nil, is called after each.
func (t *Table) RecordCall(id uint64, call engine.Call, then func(key []byte)) {
	if call.Cmd.Flags&engine.ReadOnly == 0 || call.Cmd.Group == "scripting" { // only what a script reads counts
		return
	}
	refs, _ := call.Cmd.KeysOf(call.Args)
	for _, ref := range refs {
		key := call.Args[ref.Index]
		t.Record(id, key)
		if then != nil {
			then(key)
		}
	}
}

// invalidate sends keys, or nil for all, from any goroutine. RESP2 can carry them
// only to another connection, as messages of a channel.
func invalidate(self, redirect Receiver, keys []string) {
	to := self
	if redirect != nil {
		to = redirect
	}
	switch {
	case to != self && to.IsGone():
		if self.RESP3() {
			self.Push(func(w *resp.Writer) {
				w.Push(2)
				w.BulkString("tracking-redir-broken")
				w.Int(int64(to.ID()))
			})
		}
	case to.RESP3() || redirect != nil && to.HasChannels():
		to.Push(func(w *resp.Writer) { writeInvalidation(w, keys) })
	}
}

func writeInvalidation(w *resp.Writer, keys []string) {
	if w.RESP3 {
		w.Push(2)
		w.BulkString("invalidate")
	} else {
		w.Push(3)
		w.BulkString("message")
		w.BulkString("__redis__:invalidate")
	}
	if keys == nil {
		w.Null()
	} else {
		protocol.WriteStrings(w, (*resp.Writer).Array, keys)
	}
}
