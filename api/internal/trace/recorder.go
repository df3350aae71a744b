// Package trace records the commands of a node's clients: in the statistics, the slow log, the
// latency monitor and the ACL log, and for MONITOR. Each command counts once, on its client's
// node, although the engine may have to start it over.
//
// A Recorder is safe for concurrent use. A Tracer goes with its connection's request: whoever
// runs the request calls it, usually under the state machine's lock, while the connection's
// goroutine waits. The package has no lock of its own. Each log has one, under which nothing
// else is locked.
package trace

import (
	"strings"
	"time"

	"github.com/redoubt-kv/redoubt/api/internal/acllog"
	"github.com/redoubt-kv/redoubt/api/internal/clients"
	"github.com/redoubt-kv/redoubt/api/internal/monitor"
	"github.com/redoubt-kv/redoubt/api/internal/settings"
	"github.com/redoubt-kv/redoubt/api/internal/slowlog"
	"github.com/redoubt-kv/redoubt/api/internal/stats"
	"github.com/redoubt-kv/redoubt/engine"
	"github.com/redoubt-kv/redoubt/raftnode/histogram"
)

// unmonitored are the flags of the commands that MONITOR does not show when they end.
const unmonitored = engine.Admin | engine.SkipMonitor

// Recorder is one node's records.
type Recorder struct {
	Stats    *stats.Stats
	Spikes   stats.Spikes
	SlowLog  slowlog.Log
	Refusals acllog.Log
	Monitors monitor.List
	// ReadMicros and WriteMicros count how long the backend took to answer runs.
	ReadMicros, WriteMicros histogram.Histogram
	Started                 time.Time

	table    *engine.Table
	settings *settings.Mirror
}

// NewRecorder returns empty records of the table's commands.
func NewRecorder(table *engine.Table, settings *settings.Mirror) *Recorder {
	return &Recorder{Stats: stats.New(len(table.All)), Started: time.Now(), table: table, settings: settings}
}

// Uptime is the clock that commands are timed by. It is cheaper than time.Now.
func (r *Recorder) Uptime() time.Duration { return time.Since(r.Started) }

// Ran records a command that has ended, with its error reply if it had one.
func (r *Recorder) Ran(client *clients.Client, call engine.Call, took time.Duration, err error) {
	r.Stats.Ran(call.Cmd.ID, took, err != nil)
	if err != nil {
		r.Stats.Error(err.Error())
	}
	r.noteIfSlow(client, call, took)
}

func (r *Recorder) noteIfSlow(client *clients.Client, call engine.Call, took time.Duration) {
	if r.settings.IsSlow(took) && call.Cmd.Flags&engine.SkipSlowlog == 0 {
		r.SlowLog.Add(engine.Redact(r.table, call.Args), took, client.Addr, client.Name())
	}
	if r.settings.IsSpike(took) {
		event := "command"
		if call.Cmd.Flags&engine.Fast != 0 {
			event = "fast-command"
		}
		r.Spikes.Add(event, stats.Spike{Unix: time.Now().Unix(), Millis: took.Milliseconds()})
	}
}

// Show sends the monitors a command that the server has run itself.
func (r *Recorder) Show(client *clients.Client, call engine.Call) {
	if r.Monitors.Any() && call.Cmd.Flags&unmonitored == 0 {
		r.Monitors.Feed(monitor.AppendLine(nil, r.table, client.Addr, call))
	}
}

// Refused adds a denial to the ACL log, with the profile that the client has last published.
// Of an unseen client, or a user that is gone, only failed logins count.
func (r *Recorder) Refused(client *clients.Client, d *engine.Denial) {
	if d.User != "" && !client.Unseen || d.Reason == "auth" {
		event := acllog.Event{Reason: d.Reason, Context: d.Context, Object: d.Object, User: d.User}
		r.Refusals.Add(event, strings.TrimSuffix(client.Describe(), "\n"), time.Now())
	}
}
