package api

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/redoubt-kv/redoubt/engine"
	"github.com/redoubt-kv/redoubt/engine/resp"
)

// maxMonitoredBytes of a command's arguments are shown. Quoting can make them four times as long.
const maxMonitoredBytes = 256 << 10

func (c *conn) monitor([][]byte) error {
	if c.txn.completing {
		return engine.Errorf("MONITOR isn't allowed for DENY BLOCKING client")
	}
	if !c.monitoring {
		c.monitoring = true
		c.server.changeMonitors(func(all []*conn) []*conn { return append(all, c) })
		c.reply().OK()
	}
	return nil
}

func (c *conn) stopMonitoring() {
	if c.monitoring {
		c.monitoring = false
		c.server.changeMonitors(func(all []*conn) []*conn { return slices.DeleteFunc(all, func(m *conn) bool { return m == c }) })
	}
}

// changeMonitors replaces the list with what change makes of a copy.
func (s *Server) changeMonitors(change func([]*conn) []*conn) {
	s.mu.Lock()
	defer s.mu.Unlock()
	var all []*conn
	if old := s.monitors.Load(); old != nil {
		all = slices.Clone(*old)
	}
	if all = change(all); len(all) == 0 {
		s.monitors.Store(nil)
	} else {
		s.monitors.Store(&all)
	}
}

func (s *Server) feedMonitors(lines []byte) {
	if monitors := s.monitors.Load(); monitors != nil {
		shared := resp.Shared{Text: lines}
		for _, m := range *monitors {
			m.push(func(w *resp.Writer) { w.RawShared(&shared) })
		}
	}
}

func (c *conn) appendMonitorLine(b []byte, call engine.Call) []byte {
	now, source := time.Now().UnixMicro(), c.addr
	if call.InScript {
		source = "lua"
	}
	b = fmt.Appendf(b, "+%d.%06d [%d %s]", now/1e6, now%1e6, call.DB, source)
	args, left := engine.Redact(c.server.table, call.Args), maxMonitoredBytes
	for len(args) > 0 && left > 0 {
		shown := args[0][:min(len(args[0]), left)]
		b = appendQuoted(append(b, ' '), shown)
		if more := len(args[0]) - len(shown); more > 0 {
			b = fmt.Appendf(b, ` "... (%d more bytes)"`, more)
		}
		args, left = args[1:], left-len(shown)-1
	}
	if len(args) > 0 {
		b = fmt.Appendf(b, ` "... (%d more arguments)"`, len(args))
	}
	return append(b, "\r\n"...)
}

// appendQuoted quotes text so that redis-cli would read it back.
func appendQuoted(b, text []byte) []byte {
	const special, letters, digits = "\\\"\n\r\t\a\b", `\"nrtab`, "0123456789abcdef"
	b = append(b, '"')
	for _, ch := range text {
		if i := strings.IndexByte(special, ch); i >= 0 {
			b = append(b, '\\', letters[i])
		} else if ch < ' ' || ch > '~' {
			b = append(b, '\\', 'x', digits[ch>>4], digits[ch&15])
		} else {
			b = append(b, ch)
		}
	}
	return append(b, '"')
}
