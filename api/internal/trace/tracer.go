package trace

import (
	"cmp"
	"errors"
	"strings"
	"sync/atomic"
	"time"

	"github.com/redoubt-kv/redoubt/api/internal/clients"
	"github.com/redoubt-kv/redoubt/api/internal/monitor"
	"github.com/redoubt-kv/redoubt/api/internal/protocol"
	"github.com/redoubt-kv/redoubt/api/internal/subscriptions"
	"github.com/redoubt-kv/redoubt/api/internal/tracking"
	"github.com/redoubt-kv/redoubt/engine"
	"github.com/redoubt-kv/redoubt/fsm"
)

// What a tracer holds back, at most. Beyond that, the commands of a script that is
// run again from the log are counted and shown twice.
const maxHeldCalls, maxHeldLineBytes = 1024, 64 << 10

// maxHeldErrorBytes is enough for an error's code. The rest may repeat a large argument.
const maxHeldErrorBytes = 64

// Config is what a tracer knows of its connection.
type Config struct {
	Client   *clients.Client
	Request  *fsm.Request
	Tracking *tracking.Session
	// IsTracked reports whether the client may cache what the running operation reads.
	IsTracked func() bool
}

// Tracer follows the commands that the engine runs for one connection, those inside its
// transactions and scripts too. It is an engine.Tracer.
type Tracer struct {
	config   Config
	recorder *Recorder

	began []time.Duration // of the commands in progress, outermost first
	// An operation on the read path may turn out to need the log, and start over.
	// So what happens inside it is held back until it ends.
	held  []outcome
	lines []byte // for monitors
	// innerError is the operation's last error so far, which a script may pass on.
	innerError string

	// Of the command that blocked last: when its timeout is over, and the work that it took.
	blockedUntil        time.Time
	nanosBeforeBlocking atomic.Int64
}

// outcome is a finished command.
type outcome struct {
	cmd              *engine.Command
	took             time.Duration
	failed, rejected bool
	reply            string // the error to count, if any
}

// NewTracer returns a tracer that records here.
func (r *Recorder) NewTracer(config Config) *Tracer { return &Tracer{config: config, recorder: r} }

// Begin implements engine.Tracer.
func (t *Tracer) Begin(call engine.Call) {
	if t.recorder.Monitors.Any() && !call.Rejected && (call.Cmd.IsScript() || call.Cmd.WrapsAt != 0) {
		t.addMonitorLine(call) // ahead of what it calls
	}
	t.began = append(t.began, t.recorder.Uptime())
}

// End implements engine.Tracer.
func (t *Tracer) End(call engine.Call, err error) {
	r, client, depth := t.recorder, t.config.Client, len(t.began)-1
	took := r.Uptime() - t.began[depth] + time.Duration(call.RemoteNanos)
	t.began = t.began[:depth]
	startsOver := err != nil && errors.Is(err, engine.ErrNeedsLog) || t.config.Request.Postponed()
	// Keys that a fork will be read for are tracked before it is made, so no later change is missed.
	hasRead := (!startsOver || call.TooSlow) && !call.Rejected && call.Cmd.Flags&engine.ReadOnly != 0
	if hasRead && t.config.Tracking.Options().On && t.config.IsTracked() {
		t.config.Tracking.RecordCall(call)
	}
	if startsOver {
		t.held, t.lines, t.innerError = nil, nil, ""
		return
	}
	if r.Monitors.Any() && !call.Rejected && call.Cmd.Flags&unmonitored == 0 {
		t.addMonitorLine(call)
	}
	switch {
	case call.Blocked:
		t.nanosBeforeBlocking.Store(int64(took)) // it is counted when it is served
		t.blockedUntil = time.Now().Add(cmp.Or(protocol.Millis(call.TimeoutMillis), protocol.Forever))
	case call.Rejected:
		t.hold(call, 0, err)
	case depth == 0 && t.innerError == "":
		r.Ran(client, call, took, err)
	default:
		r.noteIfSlow(client, call, took)
		t.hold(call, took, err)
	}
	if depth == 0 || len(t.held) >= maxHeldCalls || len(t.lines) >= maxHeldLineBytes {
		t.recordHeld()
	}
	if depth == 0 {
		t.innerError = ""
	}
}

// Denied hears of the calls that the engine refuses.
func (t *Tracer) Denied(d *engine.Denial) {
	t.recorder.Stats.Rejected(d.Cmd.ID)
	t.recorder.Stats.Error(d.Error())
	switch {
	case d.Context == "lua":
		t.innerError = d.Error()
	case d.Context == "toplevel" && d.Cmd.Flags&subscriptions.Changing != 0:
		t.config.Client.Kill() // its user lost the channel just after the connection had checked
	}
	t.recorder.Refused(t.config.Client, d)
}

// BlockedUntil returns when the timeout of the command that blocked last is over.
func (t *Tracer) BlockedUntil() time.Time { return t.blockedUntil }

// WhenServed returns what records a blocked call once another's write has served it, which no
// tracer hears of. That runs while the connection's goroutine is at work, so it uses only what is
// safe for concurrent use. table, unless nil, is where the call's keys are tracked.
func (t *Tracer) WhenServed(call engine.Call, table *tracking.Table) func(err error) {
	r, client, nanos := t.recorder, t.config.Client, &t.nanosBeforeBlocking
	return func(err error) {
		if err != nil { // which may be because the user has lost a permission meanwhile
			if denial := client.Login.User().Check(call.Cmd, call.Args); denial != nil {
				r.Refused(client, denial)
			}
		}
		if table != nil {
			table.RecordCall(client.ID(), call, nil)
		}
		r.Ran(client, call, time.Duration(nanos.Load()), err)
	}
}

func (t *Tracer) addMonitorLine(call engine.Call) {
	t.lines = monitor.AppendLine(t.lines, t.recorder.table, t.config.Client.Addr, call)
}

// hold keeps a command's outcome for recordHeld. An error that a script or a wrapper only passes
// on is counted once, for the command that raised it.
func (t *Tracer) hold(call engine.Call, took time.Duration, err error) {
	o := outcome{cmd: call.Cmd, took: took, failed: err != nil, rejected: call.Rejected}
	passedOn := o.failed && (call.Cmd.Group == "scripting" || call.Cmd.WrapsAt != 0) && t.innerError != "" && strings.HasPrefix(err.Error(), t.innerError)
	if o.failed && !passedOn {
		t.innerError = err.Error()
		o.reply = strings.Clone(t.innerError[:min(len(t.innerError), maxHeldErrorBytes)])
	}
	t.held = append(t.held, o)
}

func (t *Tracer) recordHeld() {
	r := t.recorder
	for _, o := range t.held {
		if o.rejected {
			r.Stats.Rejected(o.cmd.ID)
		} else {
			r.Stats.Ran(o.cmd.ID, o.took, o.failed)
		}
		if o.reply != "" {
			r.Stats.Error(o.reply)
		}
	}
	clear(t.held)
	t.held = t.held[:0]
	if t.lines != nil {
		r.Monitors.Feed(t.lines)
		t.lines = nil
	}
}
