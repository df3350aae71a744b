package admin

import (
	"fmt"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/redoubt-kv/redoubt/api/internal/conn"
	"github.com/redoubt-kv/redoubt/api/internal/protocol"
	"github.com/redoubt-kv/redoubt/api/internal/settings"
	"github.com/redoubt-kv/redoubt/api/internal/stats"
	"github.com/redoubt-kv/redoubt/engine"
	"github.com/redoubt-kv/redoubt/engine/resp"
)

// StatisticsCommands declares the commands that show what the node's clients do.
func StatisticsCommands(d conn.Declarations) engine.Family {
	const (
		admin    = engine.Admin | engine.Loading | engine.Stale
		noScript = admin | engine.NoScript
	)
	return engine.Family{Group: "server", Commands: []*engine.Command{
		d.With(monitor, engine.Command{
			Name: "monitor", Arity: 1, Flags: noScript, Since: "1.0.0", Summary: "Watch the commands of this node's clients and their scripts.",
		}),
		{Name: "slowlog", Arity: -2, Since: "2.2.12", Summary: "Look at the slow commands of this node's clients.", Subcommands: []*engine.Command{
			d.With(slowLogGet, engine.Command{
				Name: "get", Arity: -2, Flags: admin, Since: "2.2.12", Syntax: "[count]", Summary: "Get the newest entries: 10, or with -1 all.",
			}),
			d.With(slowLogLen, engine.Command{Name: "len", Arity: 2, Flags: admin, Since: "2.2.12", Summary: "Count the entries."}),
			d.With(slowLogReset, engine.Command{Name: "reset", Arity: 2, Flags: admin, Since: "2.2.12", Summary: "Drop all entries."}),
			engine.HelpCommand("6.2.0"),
		}},
		{Name: "latency", Arity: -2, Since: "2.8.13", Summary: "Look at how long commands take on this node.", Subcommands: []*engine.Command{
			d.With(latencyLatest, engine.Command{
				Name: "latest", Arity: 2, Flags: noScript, Since: "2.8.13", Summary: "Get each event's last and worst spike.",
			}),
			d.With(latencyHistory, engine.Command{
				Name: "history", Arity: 3, Flags: noScript, Since: "2.8.13", Syntax: "event", Summary: "Get an event's recent spikes.",
			}),
			d.With(latencyGraph, engine.Command{
				Name: "graph", Arity: 3, Flags: noScript, Since: "2.8.13", Syntax: "event", Summary: "Draw an event's recent spikes.",
			}),
			d.With(latencyDoctor, engine.Command{
				Name: "doctor", Arity: 2, Flags: noScript, Since: "2.8.13", Summary: "Sum up the spikes in words.",
			}),
			d.With(latencyReset, engine.Command{
				Name: "reset", Arity: -2, Flags: noScript, Since: "2.8.13", Syntax: "[event [event ...]]", Summary: "Forget the spikes of some or all events.",
			}),
			d.With(latencyHistogram, engine.Command{
				Name: "histogram", Arity: -2, Flags: noScript, Since: "7.0.0", Syntax: "[command [command ...]]",
				Summary: "Get the distribution of commands' running times.",
			}),
			engine.HelpCommand("2.8.13"),
		}},
	}}
}

func monitor(c *conn.Conn, _ [][]byte) error {
	if c.InExec() {
		return engine.Errorf("MONITOR isn't allowed for DENY BLOCKING client")
	}
	started := c.StartMonitoring()
	if started { // as in Redis, a second MONITOR gets no reply
		c.Reply().OK()
	}
	return nil
}

func (a *Admin) resetStats(c *conn.Conn, _ [][]byte) error {
	c.Hub.Recorder.Refusals.ResetTotals()
	c.Hub.Recorder.Stats.Reset()
	inspectEach(GroupsOf(a.Node), func(state *engine.State) {
		state.Host.Hits.Store(0)
		state.Host.Misses.Store(0)
		state.Host.Expired.Store(0)
		state.Host.Evicted.Store(0)
	})
	return c.OKUnless(nil)
}

func writeInts(w *resp.Writer, all ...int64) {
	for _, n := range all {
		w.Int(n)
	}
}

func slowLogGet(c *conn.Conn, args [][]byte) (err error) {
	count := int64(10)
	if len(args) > 3 {
		return protocol.ErrSubcommandSyntax(args)
	} else if len(args) == 3 {
		count, err = engine.Int(args[2])
		if err != nil || count < -1 {
			return engine.Errorf("count should be greater than or equal to -1")
		}
	}
	if count == -1 {
		count = math.MaxInt64
	}
	w, entries := c.Reply(), c.Hub.Recorder.SlowLog.Latest(int(min(count, settings.MaxSlowLogEntries)))
	w.Array(len(entries))
	for _, e := range entries {
		w.Array(6)
		writeInts(w, e.ID, e.At.Unix(), e.Took.Microseconds())
		protocol.WriteStrings(w, (*resp.Writer).Array, e.Args)
		w.BulkString(e.Addr)
		w.BulkString(e.Name)
	}
	return nil
}

func slowLogLen(c *conn.Conn, _ [][]byte) error {
	c.Reply().Int(int64(c.Hub.Recorder.SlowLog.Len()))
	return nil
}

func slowLogReset(c *conn.Conn, _ [][]byte) error {
	c.Hub.Recorder.SlowLog.Reset()
	return c.OKUnless(nil)
}

func latencyLatest(c *conn.Conn, _ [][]byte) error {
	w, all := c.Reply(), c.Hub.Recorder.Spikes.All()
	w.Array(len(all))
	for _, series := range all {
		last := series.Spikes[len(series.Spikes)-1]
		w.Array(4)
		w.BulkString(series.Event)
		writeInts(w, last.Unix, last.Millis, series.WorstMillis)
	}
	return nil
}

func spikesOf(c *conn.Conn, event []byte) stats.Series {
	for _, series := range c.Hub.Recorder.Spikes.All() {
		if series.Event == string(event) {
			return series
		}
	}
	return stats.Series{}
}

func latencyHistory(c *conn.Conn, args [][]byte) error {
	w, spikes := c.Reply(), spikesOf(c, args[2]).Spikes
	w.Array(len(spikes))
	for _, spike := range spikes {
		w.Array(2)
		writeInts(w, spike.Unix, spike.Millis)
	}
	return nil
}

func latencyGraph(c *conn.Conn, args [][]byte) error {
	const width = 50
	series := spikesOf(c, args[2])
	if series.Spikes == nil {
		return engine.Errorf("No samples available for event '%s'", engine.Clip(args[2]))
	}
	text := fmt.Appendf(nil, "%s - all time high %d ms\n", series.Event, series.WorstMillis)
	for _, spike := range series.Spikes {
		bar := strings.Repeat("#", int(1+(width-1)*spike.Millis/series.WorstMillis))
		text = fmt.Appendf(text, "%6d s ago %6d ms %s\n", time.Now().Unix()-spike.Unix, spike.Millis, bar)
	}
	c.Reply().Verbatim("txt", string(text))
	return nil
}

func latencyDoctor(c *conn.Conn, _ [][]byte) error {
	var text string
	for _, series := range c.Hub.Recorder.Spikes.All() {
		text += fmt.Sprintf("%s: %d recent spikes, the worst ever %d ms.\n", series.Event, len(series.Spikes), series.WorstMillis)
	}
	switch {
	case text != "":
		text += "SLOWLOG GET shows the commands. A slow write holds up every node.\n"
	case !c.Hub.Settings.RecordsSpikes():
		text = "The latency monitor is off. Turn it on with CONFIG SET latency-monitor-threshold <milliseconds>.\n"
	default:
		text = "No command has reached latency-monitor-threshold on this node.\n"
	}
	c.Reply().Verbatim("txt", text)
	return nil
}

func latencyReset(c *conn.Conn, args [][]byte) error {
	c.Reply().Int(int64(c.Hub.Recorder.Spikes.Forget(func(event string) bool {
		return len(args) == 2 || slices.ContainsFunc(args[2:], func(arg []byte) bool { return string(arg) == event })
	})))
	return nil
}

func latencyHistogram(c *conn.Conn, args [][]byte) error {
	var commands []*engine.Command
	for _, cmd := range distinct(commandsNamed(c.Hub.TableInForce(), args)) {
		commands = append(append(commands, cmd), cmd.Subcommands...)
	}
	w := c.Reply()
	mark, shown := w.Len(), 0
	for _, cmd := range distinct(commands) {
		counters := c.Hub.Recorder.Stats.Command(cmd.ID)
		if counters.Calls == 0 {
			continue
		}
		shown++
		w.BulkString(cmd.FullName)
		w.Map(2)
		w.BulkString("calls")
		w.Int(counters.Calls)
		w.BulkString("histogram_usec")
		steps := counters.Distribution()
		w.Map(len(steps))
		for _, step := range steps {
			writeInts(w, step.Micros, step.Calls)
		}
	}
	w.HeaderAt(mark, (*resp.Writer).Map, shown)
	return nil
}
