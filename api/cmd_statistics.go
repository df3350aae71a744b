package api

import (
	"fmt"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/redoubt-kv/redoubt/api/internal/stats"
	"github.com/redoubt-kv/redoubt/engine"
	"github.com/redoubt-kv/redoubt/engine/resp"
)

func statisticsCommands(d declarations) engine.Family {
	const (
		admin    = engine.Admin | engine.Loading | engine.Stale
		noScript = admin | engine.NoScript
	)
	return engine.Family{Group: "server", Commands: []*engine.Command{
		d.with((*conn).monitor, engine.Command{
			Name: "monitor", Arity: 1, Flags: noScript, Since: "1.0.0", Summary: "Watch the commands of this node's clients and their scripts.",
		}),
		{Name: "slowlog", Arity: -2, Since: "2.2.12", Summary: "Look at the slow commands of this node's clients.", Subcommands: []*engine.Command{
			d.with((*conn).slowLogGet, engine.Command{
				Name: "get", Arity: -2, Flags: admin, Since: "2.2.12", Syntax: "[count]", Summary: "Get the newest entries: 10, or with -1 all.",
			}),
			d.with((*conn).slowLogLen, engine.Command{Name: "len", Arity: 2, Flags: admin, Since: "2.2.12", Summary: "Count the entries."}),
			d.with((*conn).slowLogReset, engine.Command{Name: "reset", Arity: 2, Flags: admin, Since: "2.2.12", Summary: "Drop all entries."}),
			engine.HelpCommand("6.2.0"),
		}},
		{Name: "latency", Arity: -2, Since: "2.8.13", Summary: "Look at how long commands take on this node.", Subcommands: []*engine.Command{
			d.with((*conn).latencyLatest, engine.Command{
				Name: "latest", Arity: 2, Flags: noScript, Since: "2.8.13", Summary: "Get each event's last and worst spike.",
			}),
			d.with((*conn).latencyHistory, engine.Command{
				Name: "history", Arity: 3, Flags: noScript, Since: "2.8.13", Syntax: "event", Summary: "Get an event's recent spikes.",
			}),
			d.with((*conn).latencyGraph, engine.Command{
				Name: "graph", Arity: 3, Flags: noScript, Since: "2.8.13", Syntax: "event", Summary: "Draw an event's recent spikes.",
			}),
			d.with((*conn).latencyDoctor, engine.Command{
				Name: "doctor", Arity: 2, Flags: noScript, Since: "2.8.13", Summary: "Sum up the spikes in words.",
			}),
			d.with((*conn).latencyReset, engine.Command{
				Name: "reset", Arity: -2, Flags: noScript, Since: "2.8.13", Syntax: "[event [event ...]]", Summary: "Forget the spikes of some or all events.",
			}),
			d.with((*conn).latencyHistogram, engine.Command{
				Name: "histogram", Arity: -2, Flags: noScript, Since: "7.0.0", Syntax: "[command [command ...]]",
				Summary: "Get the distribution of commands' running times.",
			}),
			engine.HelpCommand("2.8.13"),
		}},
	}}
}

func (c *conn) resetStats([][]byte) error {
	c.server.refusals.ResetTotals()
	c.server.stats.Reset()
	c.server.node.FSM().Inspect(func(state *engine.State) {
		state.Host.Hits.Store(0)
		state.Host.Misses.Store(0)
		state.Host.Expired.Store(0)
		state.Host.Evicted.Store(0)
	})
	return c.okUnless(nil)
}

func writeInts(w *resp.Writer, all ...int64) {
	for _, n := range all {
		w.Int(n)
	}
}

func (c *conn) slowLogGet(args [][]byte) (err error) {
	count := int64(10)
	if len(args) > 3 {
		return errSubcommandSyntax(args)
	} else if len(args) == 3 {
		if count, err = engine.Int(args[2]); err != nil || count < -1 {
			return engine.Errorf("count should be greater than or equal to -1")
		}
	}
	if count == -1 {
		count = math.MaxInt64
	}
	w, entries := c.reply(), c.server.slowLog.Latest(int(min(count, maxSlowLogEntries)))
	w.Array(len(entries))
	for _, e := range entries {
		w.Array(6)
		writeInts(w, e.ID, e.At.Unix(), e.Took.Microseconds())
		writeStrings(w, (*resp.Writer).Array, e.Args)
		w.BulkString(e.Addr)
		w.BulkString(e.Name)
	}
	return nil
}

func (c *conn) slowLogLen([][]byte) error {
	c.reply().Int(int64(c.server.slowLog.Len()))
	return nil
}

func (c *conn) slowLogReset([][]byte) error {
	c.server.slowLog.Reset()
	return c.okUnless(nil)
}

func (c *conn) latencyLatest([][]byte) error {
	w, all := c.reply(), c.server.spikes.All()
	w.Array(len(all))
	for _, series := range all {
		last := series.Spikes[len(series.Spikes)-1]
		w.Array(4)
		w.BulkString(series.Event)
		writeInts(w, last.Unix, last.Millis, series.WorstMillis)
	}
	return nil
}

func (s *Server) spikesOf(event []byte) stats.Series {
	for _, series := range s.spikes.All() {
		if series.Event == string(event) {
			return series
		}
	}
	return stats.Series{}
}

func (c *conn) latencyHistory(args [][]byte) error {
	w, spikes := c.reply(), c.server.spikesOf(args[2]).Spikes
	w.Array(len(spikes))
	for _, spike := range spikes {
		w.Array(2)
		writeInts(w, spike.Unix, spike.Millis)
	}
	return nil
}

func (c *conn) latencyGraph(args [][]byte) error {
	const width = 50
	series := c.server.spikesOf(args[2])
	if series.Spikes == nil {
		return engine.Errorf("No samples available for event '%s'", engine.Clip(args[2]))
	}
	text := fmt.Appendf(nil, "%s - all time high %d ms\n", series.Event, series.WorstMillis)
	for _, spike := range series.Spikes {
		bar := strings.Repeat("#", int(1+(width-1)*spike.Millis/series.WorstMillis))
		text = fmt.Appendf(text, "%6d s ago %6d ms %s\n", time.Now().Unix()-spike.Unix, spike.Millis, bar)
	}
	c.reply().Verbatim("txt", string(text))
	return nil
}

func (c *conn) latencyDoctor([][]byte) error {
	var text string
	for _, series := range c.server.spikes.All() {
		text += fmt.Sprintf("%s: %d recent spikes, the worst ever %d ms.\n", series.Event, len(series.Spikes), series.WorstMillis)
	}
	switch {
	case text != "":
		text += "SLOWLOG GET shows the commands. A slow write holds up every node.\n"
	case c.server.mirror.spikeMillis.Load() == 0:
		text = "The latency monitor is off. Turn it on with CONFIG SET latency-monitor-threshold <milliseconds>.\n"
	default:
		text = "No command has reached latency-monitor-threshold on this node.\n"
	}
	c.reply().Verbatim("txt", text)
	return nil
}

func (c *conn) latencyReset(args [][]byte) error {
	c.reply().Int(int64(c.server.spikes.Forget(func(event string) bool {
		return len(args) == 2 || slices.ContainsFunc(args[2:], func(arg []byte) bool { return string(arg) == event })
	})))
	return nil
}

func (c *conn) latencyHistogram(args [][]byte) error {
	var commands []*engine.Command
	for _, cmd := range distinct(c.server.commandsNamed(args)) {
		commands = append(append(commands, cmd), cmd.Subcommands...)
	}
	w := c.reply()
	mark, shown := w.Len(), 0
	for _, cmd := range distinct(commands) {
		counters := c.server.stats.Command(cmd.ID)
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
