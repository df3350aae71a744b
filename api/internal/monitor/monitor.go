// Package monitor formats commands as MONITOR shows them, and sends them to the clients of one
// node that asked for that.
//
// A List is safe for concurrent use. Feed takes no lock of its own and never waits, so the state
// machine may call it. Nothing else is locked while List.mu is held.
package monitor

import (
	"fmt"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/redoubt-kv/redoubt/api/internal/output"
	"github.com/redoubt-kv/redoubt/engine"
	"github.com/redoubt-kv/redoubt/engine/resp"
)

// maxShownBytes of a command's arguments are shown. Quoting can make them four times as long.
const maxShownBytes = 256 << 10

// List is a node's monitors. The zero value is empty.
type List struct {
	mu  sync.Mutex                       // orders the replacements of all
	all atomic.Pointer[[]*output.Output] // nil for none
}

// Any reports whether there is a monitor.
func (l *List) Any() bool { return l.all.Load() != nil }

// Add makes a connection a monitor.
func (l *List) Add(out *output.Output) {
	l.replace(func(all []*output.Output) []*output.Output { return append(all, out) })
}

// Remove undoes Add.
func (l *List) Remove(out *output.Output) {
	l.replace(func(all []*output.Output) []*output.Output {
		return slices.DeleteFunc(all, func(other *output.Output) bool { return other == out })
	})
}

// replace publishes what change makes of a copy of the list.
func (l *List) replace(change func([]*output.Output) []*output.Output) {
	l.mu.Lock()
	defer l.mu.Unlock()
	var all []*output.Output
	if old := l.all.Load(); old != nil {
		all = slices.Clone(*old)
	}
	all = change(all)
	if len(all) == 0 {
		l.all.Store(nil)
	} else {
		l.all.Store(&all)
	}
}

// Feed sends lines from AppendLine to every monitor.
func (l *List) Feed(lines []byte) {
	if all := l.all.Load(); all != nil {
		shared := resp.Shared{Text: lines}
		for _, out := range *all {
			out.Push(func(w *resp.Writer) { w.RawShared(&shared) })
		}
	}
}

// AppendLine appends the line for a call by the client at addr, without its secrets.
func AppendLine(b []byte, table *engine.Table, addr string, call engine.Call) []byte {
	now, source := time.Now().UnixMicro(), addr
	if call.InScript {
		source = "lua"
	}
	b = fmt.Appendf(b, "+%d.%06d [%d %s]", now/1e6, now%1e6, call.DB, source)
	args, left := engine.Redact(table, call.Args), maxShownBytes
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
