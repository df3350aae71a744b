package scripting

import (
	"strconv"
	"strings"

	"github.com/redoubt-kv/redoubt/engine/internal/core"
	"github.com/redoubt-kv/redoubt/engine/internal/lua/number"
	"github.com/redoubt-kv/redoubt/engine/internal/lua/vm"
	"github.com/redoubt-kv/redoubt/engine/resp"
)

// decoder turns a command's reply, which is well formed, into Lua values. Unlike
// resp.Parse, it pays for each element before allocating it.
type decoder struct {
	*host
	rest         string
	elementSteps int
}

func (d *decoder) value() vm.Value {
	s := d.s
	s.Charge(d.elementSteps)
	line, rest, _ := strings.Cut(d.rest, "\r\n")
	kind, text := line[0], line[1:]
	d.rest = rest
	switch kind {
	case '+':
		return d.wrap("ok", s.Substring(text))
	case '-':
		return d.commandError(text)
	case '_':
		return vm.Nil
	case '#':
		return vm.Bool(text == "t")
	case ',':
		s.ChargeSlowNumeral(text)
		f, _ := number.Parse(text)
		return d.wrap("double", vm.Number(f))
	case '(':
		return d.wrap("big_number", s.Substring(text))
	}
	n, _ := strconv.Atoi(text)
	switch {
	case kind == ':':
		return vm.Number(n)
	case n < 0:
		return vm.Bool(false)
	case kind == '$' || kind == '=':
		d.rest = rest[n+len("\r\n"):]
		return d.text(kind, rest[:n])
	}
	return d.aggregate(kind, n)
}

func (d *decoder) text(kind byte, text string) vm.Value {
	if kind == '$' {
		return d.s.Substring(text)
	}
	format, text, _ := strings.Cut(text, ":")
	t := d.wrap("string", d.s.Substring(text))
	t.SetField(d.s, "format", d.s.Substring(format))
	return d.wrap("verbatim_string", t)
}

func (d *decoder) aggregate(kind byte, n int) vm.Value {
	s := d.s
	if kind != '%' && kind != '~' {
		t := s.NewList(n)
		s.Hold(t)
		for i := range n {
			t.SetItem(s, i+1, d.value())
		}
		s.Release()
		return t
	}
	t := s.NewTable(0, 0)
	s.Hold(t)
	defer s.Release()
	for range n {
		key, value := d.value(), vm.Value(vm.Bool(true))
		s.Hold(key)
		if kind == '%' {
			value = d.value()
		}
		s.Hold(value)
		t.Set(s, key, value)
		s.Release()
		s.Release()
	}
	if kind == '~' {
		return d.wrap("set", t)
	}
	return d.wrap("map", t)
}

const (
	// maxReplyDepth is where a reply is cut off, which is what ends a cycle.
	maxReplyDepth = 2000
	// elementBytes is the most that an element of a reply takes beside its text.
	elementBytes = 24
	// Prices in steps.
	resultSteps = 4
	tableSteps  = 10
)

// answer replies with what a script returned. It runs no Lua code and changes nothing.
// Replicas without the client go through it too, to count the same steps.
func (h *host) answer(v vm.Value) error {
	if t, ok := v.(*vm.Table); ok {
		if text, ok := h.errorIn(t); ok {
			return core.Error(strings.Clone(text))
		}
	}
	h.encode(h.c.Out, v, 0)
	return nil
}

// payForResult charges for bytes of the script's own reply. That is not the script's
// memory, but has a limit of the same size: a few tables can stand for a huge reply.
func (h *host) payForResult(bytes int) {
	if h.c.Level() == core.Level1 {
		h.s.Allocate(bytes)
		return
	}
	h.resultBytes += int64(bytes)
	if h.resultBytes > h.s.MemoryLimit() {
		h.s.OutOfMemory()
	}
	h.s.Charge(bytes / argumentBytesPerStep)
}

// textIn returns a field of t if it is a string, and pays for its place in a reply.
func (h *host) textIn(t *vm.Table, name string) (string, bool) {
	text, ok := t.Field(h.s, name).(vm.String)
	h.payForResult(len(text))
	return string(text), ok
}

func (h *host) errorIn(t *vm.Table) (string, bool) {
	text, ok := h.textIn(t, "err")
	return strings.TrimRight(h.s.CString(text), "\r\n"), ok
}

func (h *host) encode(out *resp.Writer, v vm.Value, depth int) {
	if out.Full() && h.c.Level() == core.Level1 {
		return
	}
	h.s.Charge(resultSteps)
	h.payForResult(elementBytes)
	switch v := v.(type) {
	case vm.String:
		h.payForResult(len(v))
		out.BulkString(string(v))
	case vm.Number:
		out.Int(number.Int64(float64(v)))
	case vm.Bool:
		switch {
		case h.resp3:
			out.Bool(bool(v))
		case bool(v):
			out.Int(1)
		default:
			out.Null()
		}
	case *vm.Table:
		h.s.Charge(tableSteps)
		if depth == maxReplyDepth {
			out.Error("ERR reached lua stack limit")
		} else if !h.encodeScalar(out, v) {
			h.encodeAggregate(out, v, depth+1)
		}
	default:
		out.Null()
	}
}

// encodeScalar writes a table that stands for a single value, if t is one.
func (h *host) encodeScalar(out *resp.Writer, t *vm.Table) bool {
	const formatLength = 3
	if text, ok := h.errorIn(t); ok {
		out.Error(text)
	} else if text, ok := h.textIn(t, "ok"); ok {
		out.Status(h.s.CString(text))
	} else if f, ok := t.Field(h.s, "double").(vm.Number); ok {
		out.Double(float64(f))
	} else if text, ok := h.textIn(t, "big_number"); ok {
		out.BigNumber(strings.ReplaceAll(strings.ReplaceAll(text, "\r", " "), "\n", " "))
	} else {
		verbatim, _ := t.Field(h.s, "verbatim_string").(*vm.Table)
		format, hasFormat := h.textIn(verbatim, "format")
		text, hasText := h.textIn(verbatim, "string")
		if !hasFormat || !hasText {
			return false
		}
		out.Verbatim((h.s.CString(format) + "   ")[:formatLength], text)
	}
	return true
}

func (h *host) encodeAggregate(out *resp.Writer, t *vm.Table, depth int) {
	s := h.s
	entries, isMap := t.Field(s, "map").(*vm.Table)
	if !isMap {
		entries, _ = t.Field(s, "set").(*vm.Table)
	}
	n := 0
	if entries == nil {
		for ; t.Item(s, n+1) != vm.Nil; n++ {
			s.Charge(1)
		}
		out.Array(n)
		for i := range n {
			h.encode(out, t.Item(s, i+1), depth)
		}
		return
	}
	for range entries.All(s) {
		n++
	}
	if isMap {
		out.Map(n)
	} else {
		out.Set(n)
	}
	for key, value := range entries.All(s) {
		if h.encode(out, key, depth); isMap {
			h.encode(out, value, depth)
		}
	}
}
