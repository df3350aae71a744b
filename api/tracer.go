package api

import (
	"cmp"
	"errors"
	"strings"
	"time"

	"github.com/redoubt-kv/redoubt/api/internal/stats"
	"github.com/redoubt-kv/redoubt/engine"
)

// What a tracer holds back, at most. Beyond that, the commands of a script that is
// run again from the log are counted and shown twice.
const maxHeldCalls, maxHeldLineBytes = 1024, 64 << 10

// maxHeldErrorBytes is enough for an error's code. The rest may repeat a large argument.
const maxHeldErrorBytes = 64

// tracer follows the commands that the engine runs for a connection. It is called
// under the state machine's lock, perhaps on another goroutine, but never while
// the connection's own goroutine is at work. For a slow read, that goroutine calls it without the lock.
type tracer struct {
	conn  *conn
	began []time.Duration // of the commands in progress, outermost first
	// An operation on the read path may turn out to need the log, and start over.
	// So what happens inside it is held back until it ends.
	held  []outcome
	lines []byte // for monitors
	// innerError is the operation's last error so far, which a script may pass on.
	innerError     string
	beforeBlocking time.Duration
	blockedUntil   time.Time // when the timeout of the command that blocked last is over
}

// outcome is a finished command.
type outcome struct {
	cmd              *engine.Command
	took             time.Duration
	failed, rejected bool
	reply            string // the error to count, if any
}

func (s *Server) uptime() time.Duration { return time.Since(s.started) }

func (t *tracer) Begin(call engine.Call) {
	s := t.conn.server
	if s.monitors.Load() != nil && !call.Rejected && (call.Cmd.IsScript() || call.Cmd.WrapsAt != 0) {
		t.lines = t.conn.appendMonitorLine(t.lines, call) // ahead of what it calls
	}
	t.began = append(t.began, s.uptime())
}

func (t *tracer) End(call engine.Call, err error) {
	c, s, depth := t.conn, t.conn.server, len(t.began)-1
	took := s.uptime() - t.began[depth] + time.Duration(call.RemoteNanos)
	t.began = t.began[:depth]
	startsOver := err != nil && errors.Is(err, engine.ErrNeedsLog) || c.run.req.Postponed()
	// Keys that a fork will be read for are tracked before it is made, so no later change is missed.
	if c.caching.on && (!startsOver || call.TooSlow) && !call.Rejected && call.Cmd.Flags&engine.ReadOnly != 0 && c.run.steps[c.run.req.Started()-1].tracked {
		c.trackKeys(call)
	}
	if startsOver {
		t.held, t.lines, t.innerError = nil, nil, ""
		return
	}
	if s.monitors.Load() != nil && !call.Rejected && call.Cmd.Flags&(engine.Admin|engine.SkipMonitor) == 0 {
		t.lines = c.appendMonitorLine(t.lines, call)
	}
	switch {
	case call.Blocked:
		t.beforeBlocking = took // it is counted when it ends
		t.blockedUntil = time.Now().Add(cmp.Or(waitOf(call.TimeoutMillis), forever))
	case call.Rejected:
		t.hold(call, 0, err)
	case depth == 0 && t.innerError == "":
		c.account(call, took, err)
	default:
		c.noteIfSlow(call, took)
		t.hold(call, took, err)
	}
	if depth == 0 || len(t.held) >= maxHeldCalls || len(t.lines) >= maxHeldLineBytes {
		t.release()
	}
	if depth == 0 {
		t.innerError = ""
	}
}

func (t *tracer) hold(call engine.Call, took time.Duration, err error) {
	o := outcome{cmd: call.Cmd, took: took, failed: err != nil, rejected: call.Rejected}
	passedOn := o.failed && (call.Cmd.Group == "scripting" || call.Cmd.WrapsAt != 0) && t.innerError != "" && strings.HasPrefix(err.Error(), t.innerError)
	if o.failed && !passedOn {
		t.innerError = err.Error()
		o.reply = strings.Clone(t.innerError[:min(len(t.innerError), maxHeldErrorBytes)])
	}
	t.held = append(t.held, o)
}

func (t *tracer) release() {
	s := t.conn.server
	for _, o := range t.held {
		if o.rejected {
			s.stats.Rejected(o.cmd.ID)
		} else {
			s.stats.Ran(o.cmd.ID, o.took, o.failed)
		}
		if o.reply != "" {
			s.stats.Error(o.reply)
		}
	}
	clear(t.held)
	if t.held = t.held[:0]; t.lines != nil {
		s.feedMonitors(t.lines)
		t.lines = nil
	}
}

// account counts a command that has ended.
func (c *conn) account(call engine.Call, took time.Duration, err error) {
	if c.server.stats.Ran(call.Cmd.ID, took, err != nil); err != nil {
		c.server.stats.Error(err.Error())
	}
	c.noteIfSlow(call, took)
}

func (c *conn) noteIfSlow(call engine.Call, took time.Duration) {
	s := c.server
	if s.mirror.isSlow(took) && call.Cmd.Flags&engine.SkipSlowlog == 0 {
		s.slowLog.Add(engine.Redact(s.table, call.Args), took, c.addr, c.name)
	}
	if s.mirror.isSpike(took) {
		event := "command"
		if call.Cmd.Flags&engine.Fast != 0 {
			event = "fast-command"
		}
		s.spikes.Add(event, stats.Spike{Unix: time.Now().Unix(), Millis: took.Milliseconds()})
	}
}
